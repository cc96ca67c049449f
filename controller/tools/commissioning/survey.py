"""What the jogs of one axis showed."""

from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from controller.mechanism.parts.rotation import ENCODER_RANGE
from controller.settings.schema import Settings

# Between a soft limit and its hard stop, with room to spare.
OVERRUN_DEG = 3.0


class Axis(NamedTuple):
    name: str
    """Also the motor to jog, and the table of the settings."""
    node: str
    drive: str
    """The one that positions."""
    position: str
    travel: tuple[float, float]
    unit: str
    take_up: float
    """A first jog, not measured: longer than all backlash, shorter than the way from a switch to its stop."""
    step: float
    steps: int
    play: float
    """The most that backlash can hide of one step."""
    per_count: float
    """What one count of the sensor stands for, as configured, with its sign."""
    wrap_counts: int


def axes(settings: Settings) -> tuple[Axis, Axis]:
    rotation, tilt = settings.rotation, settings.tilt
    return (
        Axis(
            name="rotation",
            node="M3.Rotation",
            drive="M3.Drives.Pos",
            position="M3.Rotation.Angle",
            travel=(rotation.min_deg, rotation.max_deg),
            unit="°",
            take_up=0.5,
            # If ABL runs against POS, these steps twist the clutch through one period, and so past its peak.
            step=1.0,
            steps=max(3, round(settings.clutch.period_deg / 2)),
            play=0.3,
            per_count=rotation.encoder_direction * rotation.count_deg,
            wrap_counts=ENCODER_RANGE,
        ),
        Axis(
            name="tilt",
            node="M3.Tilt",
            drive="M3.Drives.Tilt",
            position="M3.Tilt.Stage",
            travel=(tilt.min_mm, tilt.max_mm),
            unit=" mm",
            take_up=0.25,
            step=0.5,
            steps=3,
            play=0.02,
            per_count=tilt.scale_direction * tilt.scale_count_um / 1000,
            wrap_counts=2**32,
        ),
    )


class Step(NamedTuple):
    """One jog, in the axis' unit as configured."""

    motor: float
    """By the Hall count."""
    sensor: float
    abl_readings: tuple[tuple[float, float], ...] = ()
    """ABL's place by its Hall count, and its current in mA, while it ran at the jog's speed."""


@dataclass
class Survey:
    axis: Axis
    out: list[Step] = field(default_factory=list)
    back: list[Step] = field(default_factory=list)
    again: list[Step] = field(default_factory=list)
    """Further passes, only for more readings of ABL's current."""
    abl_alone: list[Step] = field(default_factory=list)
    cut_short: Step | None = None
    """From the start to a limit switch, if the motor ran the wrong way into one."""
    motor_right: bool | None = None
    """Whether it went the way that the jog asked for. Neither the motor nor its sensor can tell."""
    witness: str = ""
    """What showed that."""

    @property
    def ratios(self) -> list[float]:
        """The sensor's travel over the motor's, for each step."""
        return [step.sensor / step.motor for step in self.out + self.back]

    @property
    def ratio(self) -> float | None:
        """The median, since the wheel crosses its backlash in some steps. None without a whole pass."""
        return median(self.ratios) if len(self.out) == self.axis.steps else None
