"""What follows from an axis's witnesses on arrival: all is well, another look, a fault, or a doubt."""

from enum import Enum, auto

from controller.mechanism.api.memory import Mismatch
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.rotation import ENCODER_RANGE, Rotation
from controller.mechanism.parts.tilt import THERMAL_MM_K, Tilt
from controller.mechanism.parts.witness import Finding

# The clutch's zero is known to 0.1°, so it can only tell a slip from a false count above this.
CLUTCH_TELLS_DEG = 0.3
# A season's warmth. The stop settles a smaller mismatch of the tilt at once, with no fault.
SEASON_MM = 30 * THERMAL_MM_K
# Of `repeat`: the stretch of the screw that passes even if the drives show no change of temperature.
UNFELT_STRETCH = 1.5
# A pulse further than this from the reference mark is interference.
STRAY_PULSE_MM = 1.0


class Verdict(Enum):
    ARRIVED = auto()
    SLIPPED = auto()
    """It has arrived, and the clutch has shown that POS's limiter, not the encoder, made the mismatch."""
    PRESS_FIRMLY = auto()
    """A weak preload leaves it open which flank the wheel is on."""
    LOOK_AGAIN = auto()
    """At a place that it knows: a spot for the rotation, the stop for the tilt."""
    MISMATCH = auto()


def anchor(train: Drivetrain) -> None:
    """With no spot yet, even a rough one shows a large false count in the first move."""
    if not (train.witness.known.spots or train.blind) and (train.referenced or isinstance(train, Rotation)):
        train.witness.learn(Finding(), train.position, train.gap, 0)


def agrees_at_rest(train: Drivetrain) -> bool:
    """For a reference from before a restart. If not, it is dropped, and what follows settles the matter."""
    finding = train.witness.last = _compare(train, train.way)
    if not (finding.agrees or train.blind or train.witness.known.doubt):
        train.forget_reference(differs(train, finding.miss))
    return train.referenced


def differs(train: Drivetrain, miss: float) -> str:
    return f"the {train.SENSOR} and the motor's count differed by {train.describe(miss)}"


def suspect(train: Drivetrain, size: float, why: str, *, jammed: bool = False) -> None:
    train.witness.note(mismatch=Mismatch(train.position, size, jammed))
    train.forget_reference(why)


def end_doubt(train: Drivetrain) -> None:
    witness = train.witness
    witness.forget_gears()
    witness.note(doubt="", mismatch=None)
    witness.last = None
    if isinstance(train, Tilt):
        train.note(drift_mm=0.0, resting_gap_mm=None, stretch_mm=0.0, learned_c=None)
        train.note(switch_mm=None, mark_mm=None, mark_confirmed=False)
    if not train.referenced and witness.known.lost_because:
        witness.note(former_zero=None)
    elif train.referenced and train.reading.valid and not train.blind:
        witness.learn(Finding(), train.position, train.gap, train.way, named=True)


def _compare(train: Drivetrain, way: int) -> Finding:
    finding = train.witness.compare(train.position, train.gap, way)
    if not train.blind:
        return finding
    return Finding(leeway=finding.leeway + (SEASON_MM if isinstance(train, Tilt) else 0.0))


def judge_rotation(rotation: Rotation, *, named: bool, calibrated: bool, looked: set[Verdict]) -> Verdict:
    """`looked` has the further looks that this command has already taken."""
    witness, known = rotation.witness, rotation.witness.known
    inside = rotation.allows(rotation.on_count(rotation.position))
    finding = witness.last = _compare(rotation, int(inside))
    witness.note(
        parked=rotation.position, interrupted=False, blocked_way=known.blocked_way * _at_jam(rotation)
    )
    if known.doubt or rotation.blind:
        witness.note(mismatch=None, former_zero=None)
        return Verdict.ARRIVED
    if not inside:
        return Verdict.ARRIVED
    if not rotation.on_flank:
        enough = finding.spot or (not named and witness.seated_spots)
        clear = finding.agrees and finding.fits_curve and enough and not known.mismatch
        return Verdict.ARRIVED if clear or Verdict.PRESS_FIRMLY in looked else Verdict.PRESS_FIRMLY

    verdict, jammed = Verdict.ARRIVED, known.mismatch is not None and known.mismatch.jammed
    if not finding.agrees:
        if not (known.mismatch or calibrated):
            suspect(rotation, finding.miss, differs(rotation, finding.miss))
            return Verdict.MISMATCH
        if (_clutch_sides(rotation, finding.miss) or ("encoder" if jammed else "")) == "encoder":
            witness.forget_gears()
            finding, verdict = Finding(), Verdict.SLIPPED
        else:
            witness.note(doubt=_rotation_doubt(rotation, finding))
    elif jammed and not finding.spot:
        witness.forget_spots()  # a small slip would show only at the next known place
        finding = Finding()
    elif not finding.spot and Verdict.LOOK_AGAIN not in looked and witness.nearest_sure(rotation.position):
        could_hide = known.mismatch and abs(known.mismatch.size) <= 2 * finding.leeway
        if could_hide or not finding.fits_curve:
            return Verdict.LOOK_AGAIN
    if finding.agrees:
        witness.learn(finding, rotation.position, rotation.gap, 1, named=named)
    witness.note(mismatch=None, former_zero=None)
    return verdict


def _at_jam(rotation: Rotation) -> bool:
    return abs(rotation.position - rotation.witness.known.blocked_at) < rotation.windows.slip / 2


def _clutch_shift_deg(rotation: Rotation, less_deg: float) -> float | None:
    """The clutch shows where the wheel is against POS, but only within one of its periods."""
    former_deg, half_deg = rotation.witness.known.former_zero, rotation.period_deg / 2
    if former_deg is None or rotation.zero is None:
        return None
    return abs((rotation.zero - former_deg - less_deg + half_deg) % rotation.period_deg - half_deg)


def _clutch_sides(rotation: Rotation, miss_deg: float) -> str:
    """With `encoder` or `POS`; empty if it cannot tell."""
    from_pos, from_encoder = _clutch_shift_deg(rotation, 0.0), _clutch_shift_deg(rotation, miss_deg)
    if from_pos is None or from_encoder is None or from_pos + from_encoder < CLUTCH_TELLS_DEG:
        return ""
    if min(from_pos, from_encoder) > CLUTCH_TELLS_DEG / 2:
        return ""
    return "encoder" if from_encoder < from_pos else "POS"


def _rotation_doubt(rotation: Rotation, finding: Finding) -> str:
    config, miss_deg = rotation.settings, finding.miss
    shift_counts = config.encoder_direction * round(miss_deg / config.count_deg)
    zero_count = (config.encoder_zero_count + shift_counts) % ENCODER_RANGE
    if _clutch_sides(rotation, miss_deg) == "POS":
        cause = "ABL's count agrees with POS's, so most likely the encoder is wrong: check its coupling"
    else:
        cause = "Either the encoder is wrong, or the wheel has slipped: check its coupling and POS's limiter"
    within = rotation.describe(finding.leeway).lstrip("+")
    could_be_gears = not finding.spot and abs(miss_deg) < 2 * finding.leeway
    gears = " If the gears are only rougher than thought, raise rotation.flank_shift_deg." * could_be_gears
    return (
        f"The encoder reads {miss_deg:+.4f}° from where POS's count puts the mirror. {cause}. If the ports "
        f"are off on sky, rotation.encoder_zero_count = {zero_count} undoes the shift, to ±{within}.{gears}"
    )


def tilt_has_drifted(tilt: Tilt) -> float:
    """The drift at rest that warmth does not explain, if it would fail the next arrival; else 0."""
    excess_mm = tilt.drift_mm - tilt.thermal_mm
    checked = tilt.referenced and not (tilt.blind or tilt.witness.known.doubt)
    return excess_mm if checked and abs(excess_mm) > tilt.witness.gearing.repeat else 0.0


def judge_tilt(assembly: Assembly, *, named: bool, homed: bool, looked: set[Verdict]) -> Verdict:
    tilt = assembly.tilt
    witness, place = tilt.witness, tilt.position
    before = witness.known.mismatch
    again = before is not None and witness.same_place(before.place, place)
    finding = _compare(tilt, tilt.way)
    if not (finding.agrees or tilt.blind) and (homed or again):
        finding = _allow_for_stretch(tilt, finding)
    if (off_mark := _check_mark(assembly)) and finding.agrees:
        finding = off_mark
    witness.last = finding

    if not (witness.known.doubt or tilt.blind):
        if finding.agrees and (finding.fits_curve or again or Verdict.LOOK_AGAIN in looked):
            witness.learn(finding, place, tilt.gap, tilt.way, named=named)
            if tilt.known.learned_c is None:
                tilt.note(learned_c=tilt.temperature_c)
            if again:
                witness.note(mismatch=None)
        elif before and again and abs(finding.miss - before.size) <= finding.leeway:
            witness.note(doubt=_tilt_doubt(tilt, finding.miss, by_mark=finding is off_mark), mismatch=None)
        else:
            suspect(tilt, finding.miss, differs(tilt, finding.miss))
            small = finding.agrees or abs(finding.miss) <= finding.leeway + SEASON_MM
            return Verdict.LOOK_AGAIN if small and Verdict.LOOK_AGAIN not in looked else Verdict.MISMATCH
    witness.note(parked=place, interrupted=False)
    if tilt.known.resting_gap_mm is None and not tilt.blind:
        tilt.note(resting_gap_mm=place - tilt.lead.hall)
    return Verdict.ARRIVED


def _allow_for_stretch(tilt: Tilt, finding: Finding) -> Finding:
    """Homing has just confirmed the scale at the stop. A warmer screw is longer from there on."""
    before_mm, share = tilt.known.stretch_mm, tilt.along_screw(tilt.position)
    stretch_mm = before_mm + finding.miss / share
    if abs(stretch_mm) <= UNFELT_STRETCH * tilt.witness.gearing.repeat + tilt.warmth_mm(tilt.known.learned_c):
        tilt.note(stretch_mm=stretch_mm)
        if (stretched := _compare(tilt, tilt.way)).agrees:
            return stretched
        tilt.note(stretch_mm=before_mm)
    return finding


def _check_mark(assembly: Assembly) -> Finding | None:
    """An objection from the scale's reference mark, if it has given a pulse since the last arrival."""
    tilt, sensors = assembly.tilt, assembly.sensors
    new, tilt.scale.pulses = sensors.scale_pulses != tilt.scale.pulses, sensors.scale_pulses
    if not new or sensors.scale_pulse_counts is None or tilt.zero is None or tilt.blind:
        return None
    pulse_mm = tilt.homing.stop_mm + (sensors.scale_pulse_counts - tilt.zero) * tilt.mm_per_count
    known, leeway_mm = tilt.known, tilt.witness.gearing.repeat + tilt.warmth_mm(tilt.known.learned_c)
    if known.mark_mm is not None and abs(pulse_mm - known.mark_mm) <= leeway_mm:
        tilt.note(mark_confirmed=True)
    elif known.mark_mm is None or not known.mark_confirmed:
        tilt.note(mark_mm=pulse_mm)
    elif abs(pulse_mm - known.mark_mm) < STRAY_PULSE_MM:
        return Finding(pulse_mm - known.mark_mm, leeway_mm, agrees=False)
    return None


def _tilt_doubt(tilt: Tilt, miss_mm: float, *, by_mark: bool) -> str:
    if by_mark:
        return (
            f"Even after a homing, the scale's reference mark is {tilt.describe(miss_mm)} from its place. "
            f"Most likely the stop has moved: check it for dirt. homing.stop_mm = "
            f"{tilt.homing.stop_mm - miss_mm:.4f} undoes the shift."
        )
    return (
        f"Even after a homing, the scale reads {tilt.describe(miss_mm)} from where the motor's count puts "
        f"the stage, at {tilt.position:.2f} mm. Most likely the scale miscounts: check its glass and its "
        "head, and then the limiter. If the ports are off on sky, teach them again."
    )
