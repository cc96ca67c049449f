"""From what the jogs showed to the settings that are wrong."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from controller.settings.schema import Settings
from controller.tools.commissioning.clutch import Verdict, weigh
from controller.tools.commissioning.survey import Survey

Values = dict[str, float]

# The tilt's gearhead ratio is rounded, by up to 1 %.
_SCALE_TOLERANCE = {"rotation": 0.01, "tilt": 0.02}
# With ABL against POS, the clutch throws the wheel across its backlash in most steps.
_ROUGH_TOLERANCE = 0.2
_USUAL_COUNTS_UM = (0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0)
# No sensor is configured this wrongly, so it is not following the motor.
_LEAST_RATIO = 0.003
_SENSORS = {"rotation": "encoder", "tilt": "scale"}


@dataclass(frozen=True)
class Finding:
    name: str
    result: Literal["ok", "unchecked", "wrong", "failed"]
    """Wrong is a setting; failed is the mechanism, or a check that could not go on."""
    detail: str
    enter: Values = field(default_factory=dict)
    """The right values, by key."""
    or_enter: Values = field(default_factory=dict)
    """The other reading of the same evidence, if nothing showed which way the mirror went."""

    @property
    def bad(self) -> bool:
        return self.result in ("wrong", "failed")


def judge(survey: Survey, settings: Settings) -> Iterator[Finding]:
    """Nothing, for an axis that was not jogged far enough to tell."""
    axis, ratio = survey.axis, survey.ratio
    if step := survey.cut_short:
        clear = abs(step.motor) > 2 * axis.play and step.sensor != 0
        yield _directions(survey, settings, step.sensor * step.motor > 0 if clear else None, None)
        detail = f"The {axis.name} stands on a limit switch. Correct its direction, and run this again."
        yield Finding(f"{axis.name} scale", "unchecked", detail)
    elif ratio is not None:
        if broken := _sensor_trouble(survey, ratio):
            yield Finding(f"{axis.name} {_SENSORS[axis.name]}", "failed", broken)
            return
        abl_agrees = None
        if axis.name == "rotation":
            abl_agrees, finding = abl_against_pos(survey, settings)
            yield finding
        yield _directions(survey, settings, ratio > 0, abl_agrees)
        yield _scale(survey, settings, abs(ratio), rough=axis.name == "rotation" and not abl_agrees)


def _sensor_trouble(survey: Survey, ratio: float) -> str:
    axis, sensor = survey.axis, _SENSORS[survey.axis.name]
    # A fifth of a step is far more than any error of the sensor or the gears.
    scatter = (axis.play / axis.step + 0.2) * abs(ratio)
    if all(abs(each) < _LEAST_RATIO for each in survey.ratios):
        return (
            f"The motor turned, but the {sensor} did not count. "
            f"Check the torque limiter, the couplings, and the {sensor}'s cable."
        )
    if any(abs(each - ratio) > scatter for each in survey.ratios):
        low, high = (pick(survey.ratios) * axis.step for pick in (min, max))
        coding = "ethercat.encoder_coding, " if axis.name == "rotation" else ""
        return (
            f"For equal jogs of {axis.step:g}{axis.unit}, the {sensor} showed {low:.3g} to {high:.3g}"
            f"{axis.unit}. Check {coding}the torque limiter, the couplings, and the {sensor}'s cable."
        )
    return ""


def abl_against_pos(survey: Survey, settings: Settings) -> tuple[bool | None, Finding]:
    """Whether they turn the same way; None if that is not known."""
    name, (verdict, both, alone) = "clutch", weigh(survey, settings.clutch)
    if verdict is Verdict.APART:
        detail = f"ABL's current swings by {both} when both motors are jogged: they turn apart."
        return False, Finding(name, "ok", detail)
    if not survey.abl_alone:
        return None, Finding(name, "unchecked", "Not reached.")
    slower = "For more readings, lower rotation.jog_speed_deg_s, or a simulator's --speed."
    if not (both and alone):
        return None, Finding(name, "unchecked", f"Too few readings of ABL's current came. {slower}")
    detail = f"ABL's current swings by {alone} when it turns alone, and by {both} with POS."
    if verdict is Verdict.TOGETHER:
        return True, Finding(name, "ok", detail)
    if verdict is Verdict.NO_CLUTCH:
        advice = "It does not feel the clutch: check its torque limiter, and clutch.period_deg."
        return None, Finding(name, "failed", f"{detail} {advice}")
    return None, Finding(name, "unchecked", f"{detail} That does not tell which way ABL turns. {slower}")


def _directions(
    survey: Survey, settings: Settings, sensor_agrees: bool | None, abl_agrees: bool | None
) -> Finding:
    """Each device is compared with the positioning motor, and only a witness tells which way that went."""
    rotation, tilt = settings.rotation, settings.tilt
    devices = {
        "rotation": (
            ("POS", "rotation.pos_direction", rotation.pos_direction, True),
            ("ABL", "rotation.abl_direction", rotation.abl_direction, abl_agrees),
            ("the encoder", "rotation.encoder_direction", rotation.encoder_direction, sensor_agrees),
        ),
        "tilt": (
            ("the motor", "tilt.motor_direction", tilt.motor_direction, True),
            ("the scale", "tilt.scale_direction", tilt.scale_direction, sensor_agrees),
        ),
    }[survey.axis.name]

    def reversed_if(motor_right: bool) -> tuple[str, Values]:
        wrong = [device for device in devices if device[3] == (not motor_right)]
        return _listed([label for label, *_ in wrong]), {key: -value for _, key, value, _ in wrong}

    name = f"{survey.axis.name} directions"
    everything = _listed([label for label, *_, agrees in devices if agrees is not None])
    if survey.motor_right is not None:
        labels, values = reversed_if(survey.motor_right)
        if values:
            return Finding(name, "wrong", f"Reversed, by {survey.witness}: {labels}.", values)
        return Finding(name, "ok", f"Right, by {survey.witness}: {everything}.")
    (labels, values), (others, other_values) = sorted(
        map(reversed_if, (True, False)), key=lambda each: len(each[1])
    )
    if not values:
        detail = f"They agree ({everything}), but all may be reversed: nobody said which way the mirror went."
        return Finding(name, "unchecked", detail)
    detail = (
        f"Reversed: {labels}; or else {others}. To learn which, run this again and say which way it goes."
    )
    return Finding(name, "wrong", detail, values, other_values)


def _listed(labels: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(labels[:-1]), *labels[-1:])))


def _scale(survey: Survey, settings: Settings, ratio: float, *, rough: bool) -> Finding:
    axis, name = survey.axis, f"{survey.axis.name} scale"
    detail = f"The {_SENSORS[axis.name]} shows {ratio:.4f}{axis.unit} for 1{axis.unit} of the motor."
    tolerance = _ROUGH_TOLERANCE if rough else _SCALE_TOLERANCE[axis.name]
    if abs(ratio - 1) <= tolerance:
        if rough:
            return Finding(name, "unchecked", f"{detail} That is rough until ABL is known to turn with POS.")
        return Finding(name, "ok", detail)
    if axis.name == "tilt":
        key, gearing = "tilt.scale_count_um", "tilt.motor_turns_per_mm"
        measured = float(f"{settings.tilt.scale_count_um / ratio:.3g}")
        usual: tuple[float, ...] = _USUAL_COUNTS_UM
    else:
        key, gearing = "rotation.encoder_counts_per_turn", "rotation.gear_ratio"
        measured = round(settings.rotation.encoder_counts_per_turn * ratio)
        # A whole number of bits a turn, behind the 6:1 gear.
        usual = tuple(6 * 2**bits for bits in range(8, 25))
    for value in usual:
        if abs(value / measured - 1) <= tolerance:
            return Finding(
                name, "wrong", f"{detail} The value assumes that {gearing} is right.", {key: value}
            )
    doubt = f"The value is unusual, and good to {tolerance:.0%} only: check {gearing} and the data sheets."
    return Finding(name, "wrong", f"{detail} {doubt}", {key: measured})
