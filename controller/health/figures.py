"""The figures that show wear, each with the limit at which the mechanism stops doing its job."""

from collections.abc import Callable
from dataclasses import dataclass

from controller.settings import units
from controller.settings.schema import Settings
from controller.settings.units import Unit

# The core's own thresholds, by its names. A test keeps them equal: importing them would load numpy.
LAST_RESORT, ENOUGH, AMPLITUDE_FACTOR = 0.7, 0.4, 2.0
WARM_FRICTION_MA, COLDEST_GREASE, FOLLOWED = 55.0, 3.5, 0.8

LONGEST_CHANGE_S = 120.0
"""The requirement on a change of focus."""
# A sound machine needs up to half of this. Speeds that leave less were chosen with no regard to the above.
_LEAST_SPARE_S = 15.0
# A screw at rest takes about this many times its running current to start.
_BREAKAWAY = 1.5


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    unit: Unit
    meaning: str
    limit: Callable[[Settings], float | None]
    """None if these settings give it none."""
    consequence: str
    """Of reaching the limit."""
    advice: str
    ideal: Callable[[Settings], float] = lambda _: 0.0
    """The far end of the way to the limit."""
    event: str = "move"
    """What gives one value."""
    least_values: int = 7
    """No verdict rests on fewer."""

    @property
    def path(self) -> str:
        return f"M3.Health.{self.name}"

    def span(self, settings: Settings) -> tuple[float, float]:
        """The range of its values."""
        return 0.0, max(2 * self.ideal(settings), self.limit(settings) or 0.0) or 100.0


def travel_s(settings: Settings, rotation_deg: float, stage_mm: float) -> float:
    """At full speed, with both axes at once."""
    return max(abs(rotation_deg) / settings.rotation.speed_deg_s, abs(stage_mm) / settings.tilt.speed_mm_s)


def _spare_s(settings: Settings) -> float | None:
    rotation, tilt = settings.rotation, settings.tilt
    spare_s = LONGEST_CHANGE_S - travel_s(
        settings, rotation.max_deg - rotation.min_deg, tilt.max_mm - tilt.min_mm
    )
    return spare_s if spare_s >= _LEAST_SPARE_S else None


def _rotation_friction(motor: str, parts: str) -> Figure:
    return Figure(
        f"{motor.title()}Friction",
        f"Friction of the {motor} motor",
        units.MILLIAMPERE,
        "The current that turning takes, less what the controller adds to its limit for cold grease.",
        lambda settings: max(settings.rotation.slow_current_ma - settings.clutch.amplitude_ma, 0.0) or None,
        "too little current is left to hold against the clutch, and a move ends in a fault",
        f"Check and grease {parts}.",
    )


POS_FRICTION = _rotation_friction("POS", "the wheel's bearing and the POS gearhead")
ABL_FRICTION = _rotation_friction("ABL", "the ABL gearhead")
TILT_FRICTION = Figure(
    "TiltFriction",
    "Friction of the tilt",
    units.MILLIAMPERE,
    "The current that the motor takes to drive the screw.",
    lambda settings: settings.homing.current_ma / _BREAKAWAY,
    "homing takes the screw's start for the hard stop, and fails",
    "Clean and grease the tilt's screw.",
)
BACKLASH = Figure(
    "Backlash",
    "Backlash of the rotation",
    units.DEGREE,
    "How far the wheel falls behind the POS motor, in a long turn toward higher angles.",
    lambda settings: settings.rotation.slip_deg,
    "it looks like a slipping drive, and a move ends in a fault",
    "Check the POS gearhead and its pinion.",
)
PRELOAD = Figure(
    "Preload",
    "Preload",
    units.PERCENT,
    "How hard the clutch presses the wheel after a move, by ABL's current. A sound one gives 100 % or more.",
    lambda _: 100 * ENOUGH,
    "the wheel may be loose, and a move ends in a fault",
    "Check the clutch and ABL's torque limiter.",
    ideal=lambda _: 100.0,
)
CLUTCH_PEAK = Figure(
    "ClutchPeak",
    "Peak of the clutch",
    units.MILLIAMPERE,
    "The current that the clutch's greatest torque takes.",
    lambda settings: settings.clutch.amplitude_ma / AMPLITUDE_FACTOR,
    "calibration fails",
    "Check the clutch and ABL's torque limiter.",
    ideal=lambda settings: settings.clutch.amplitude_ma,
    event="calibration",
    least_values=3,  # each is a fit to hundreds of readings, and they are rare
)
HOMING_SHIFT = Figure(
    "HomingShift",
    "Shift of the tilt's zero",
    units.MICROMETRE,
    "How far a homing finds the hard stop from the zero before it.",
    lambda settings: settings.tilt.focus_um,
    "a homing after a power cut may miss the tilt's requirement",
    "Clean the hard stop, and check that it is tight.",
    event="homing",
    least_values=3,  # likewise
)
ROTATION_RESIDUAL = Figure(
    "RotationResidual",
    "Miss of the rotation",
    units.ARCSECOND,
    "How far from its target a move ends.",
    lambda settings: LAST_RESORT * settings.rotation.hold_counts * settings.rotation.count_deg * 3600,
    "a move ends in a fault",
    "Look for vibration, and for a gearhead or a bearing that sticks.",
)
TILT_RESIDUAL = Figure(
    "TiltResidual",
    "Miss of the tilt",
    units.MICROMETRE,
    "How far from its target a move ends.",
    lambda settings: LAST_RESORT * settings.tilt.hold_um,
    "a move ends in a fault",
    "Look for vibration, and grease the tilt's screw.",
)
DISAGREEMENT = Figure(
    "Disagreement",
    "Encoder against motor",
    units.PERCENT,
    "How far the encoder and the motor's own count differ after a move, of what is allowed there.",
    lambda _: 100.0,
    "a move ends in a fault, and the rotation is in doubt",
    "Check the encoder's coupling, and the POS gearhead for wear. Then check a port on sky.",
)
EXTRA_TIME = Figure(
    "ExtraTime",
    "Extra time of a move",
    units.SECOND,
    "A move's duration, less the time that its distance takes at full speed.",
    _spare_s,
    f"the longest move takes over {LONGEST_CHANGE_S:g} s",
    "Look for an axis that sticks, and so needs several tries to land.",
)

FIGURES = (
    POS_FRICTION,
    ABL_FRICTION,
    TILT_FRICTION,
    BACKLASH,
    PRELOAD,
    CLUTCH_PEAK,
    HOMING_SHIFT,
    EXTRA_TIME,
    ROTATION_RESIDUAL,
    TILT_RESIDUAL,
    DISAGREEMENT,
)
