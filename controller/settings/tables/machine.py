"""The settings that describe the mechanism. A key's suffix is its unit."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.settings.tables.base import NOT_A_TRUTH_VALUE, Section

Direction = Annotated[Literal[1, -1], NOT_A_TRUTH_VALUE]


class RotationSettings(Section):
    """The turn about the optical axis. Angles are at the mirror."""

    min_deg: float = Field(-2.7, ge=-360, le=360)
    """Lower soft limit."""
    max_deg: float = Field(272.7, ge=-360, le=720)
    """Upper soft limit. A target plus its preload offset must stay below it."""
    speed_deg_s: float = Field(2.8, ge=0.1, le=20)
    """Travel speed."""
    acceleration_deg_s2: float = Field(2.8, ge=0.1, le=50)
    """Acceleration and gentle braking."""
    jerk_deg_s3: float = Field(2.8, ge=0.1, le=500)
    """Rate of change of the acceleration."""
    quick_stop_deg_s2: float = Field(11.0, ge=1, le=100)
    """Braking at a switch or a fault, and the drives' own ramp."""
    jog_speed_deg_s: float = Field(0.2, ge=0.01, le=0.5)
    """Speed of a jog in manual mode."""
    sequence: Literal["overlapped", "published"] = "overlapped"
    """Whether the preload is released and restored during the travel, or before and after it."""
    preload_offset_deg: float = Field(2.5, ge=0, le=2.5)
    """How far ABL stays ahead of POS after a move. 2.5 pulls hardest; 1.5 spares the pinions."""
    gain_per_s: float = Field(10.0, ge=1, le=30)
    """The position loop's highest gain. A slow drive or serial line lowers it by itself."""
    following_error_deg: float = Field(0.6, ge=0.1, le=3)
    """A motor this far from its setpoint is a fault."""
    slip_deg: float = Field(0.45, ge=0.1, le=3)
    """POS's Hall count this far from the encoder is a fault. It must exceed all backlash."""
    flank_shift_deg: float = Field(0.04, ge=0.01, le=3)
    """The error that POS's gearhead is allowed on the first visit to a place."""
    repeat_arcsec: float = Field(27.0, ge=1, le=3600)
    """How well the encoder and POS's Hall count must agree on a later visit."""
    settle_counts: int = Field(1, ge=0, le=100)
    """A move aims to end within this many encoder counts of its target."""
    hold_counts: int = Field(10, ge=1, le=1000)
    """InPosition stays true within this many counts."""
    focus_arcsec: float = Field(23.0, gt=0, le=3600)
    """A focus is named within this angle."""
    travel_current_ma: int = Field(450, ge=100, le=2500)
    """Current limit while the motors ramp or travel. The measured friction of cold grease is added."""
    slow_current_ma: int = Field(270, ge=100, le=2500)
    """Current limit while they crawl or jog, plus that friction."""
    limiter_current_ma: int = Field(290, ge=100, le=2500)
    """The current at which a stalled motor with warm grease slips its torque limiter."""
    gear_ratio: float = Field(9600.0, ge=100, le=100_000)
    """Motor turns for one turn of the mirror."""
    wheel_ratio: float = Field(6.0, ge=1, le=100)
    """Turns of a pinion for one turn of the mirror. A gearhead's error repeats with each."""
    max_motor_rpm: int = Field(4500, ge=100, le=30_000)
    """The gearheads' top input speed. No command exceeds it."""
    pos_direction: Direction = 1
    """1 if a positive speed of POS raises the angle, else -1."""
    abl_direction: Direction = 1
    """The same for ABL."""
    encoder_direction: Direction = 1
    """1 if the encoder counts up as the angle rises, else -1."""
    encoder_counts_per_turn: int = Field(786_432, ge=1000, le=2**27)
    """Encoder counts for one turn of the mirror."""
    encoder_zero_count: int = Field(0, ge=0, lt=2**29)
    """What the encoder reads at 0°."""

    @property
    def top_speed_deg_s(self) -> float:
        return self.max_motor_rpm * 6 / self.gear_ratio

    @property
    def count_deg(self) -> float:
        return 360 / self.encoder_counts_per_turn


class ClutchSettings(Section):
    """The magnetic clutch, and the search for its zero."""

    period_deg: float = Field(10.0, ge=4, le=60)
    """One period of the clutch, at the mirror."""
    sweep_speed_deg_s: float = Field(1.5, ge=0.1, le=3)
    """ABL's speed during the search, at the mirror."""
    amplitude_ma: float = Field(105.0, ge=10, le=1000)
    """ABL's current at the clutch's strongest pull. Calibration accepts half to twice this."""


class TiltSettings(Section):
    """The stage that tilts the mirror. Positions are on the scale."""

    min_mm: float = Field(-34.5, ge=-200, le=200)
    """Lower soft limit."""
    max_mm: float = Field(43.5, ge=-200, le=200)
    """Upper soft limit."""
    speed_mm_s: float = Field(1.55, ge=0.05, le=10)
    """Travel speed."""
    acceleration_mm_s2: float = Field(2.0, ge=0.1, le=50)
    """Acceleration and gentle braking."""
    jerk_mm_s3: float = Field(3.0, ge=0.1, le=500)
    """Rate of change of the acceleration."""
    quick_stop_mm_s2: float = Field(10.0, ge=1, le=100)
    """Braking at a switch or a fault, and the drive's own ramp."""
    jog_speed_mm_s: float = Field(0.15, ge=0.01, le=0.19)
    """Speed of a jog in manual mode."""
    gain_per_s: float = Field(10.0, ge=1, le=30)
    """The position loop's highest gain. A slow drive or serial line lowers it by itself."""
    following_error_mm: float = Field(0.3, ge=0.02, le=1)
    """The stage this far from its setpoint is a fault."""
    slip_mm: float = Field(0.08, ge=0.02, le=1)
    """The Hall count this far from the scale is a fault."""
    repeat_um: float = Field(6.5, ge=0.5, le=1000)
    """How well the scale and the Hall count must agree at a place visited before."""
    settle_um: float = Field(0.5, ge=0.1, le=100)
    """A move aims to end within this distance of its target."""
    hold_um: float = Field(3.0, gt=0, le=1000)
    """InPosition stays true within this distance."""
    focus_um: float = Field(5.6, gt=0, le=1000)
    """A focus is named within this distance."""
    travel_current_ma: int = Field(1500, ge=100, le=4000)
    """Current limit, except while homing or jogging."""
    limiter_current_ma: int = Field(2500, ge=100, le=6000)
    """The current at which the stalled motor slips its torque limiter."""
    motor_turns_per_mm: float = Field(43.0, ge=1, le=1000)
    """The gearhead's ratio over the screw's lead."""
    max_motor_rpm: int = Field(4000, ge=100, le=30_000)
    """The gearhead's top input speed. No command exceeds it."""
    motor_direction: Direction = 1
    """1 if a positive speed moves toward Nasmyth, else -1."""
    scale_direction: Direction = 1
    """1 if the scale counts up toward Nasmyth, else -1."""
    scale_count_um: float = Field(0.1, ge=0.001, le=1)
    """One count of the scale."""
    linkage_mm: tuple[float, ...] = (-35.39, -34.0, -32.56, 0.0, 40.86, 42.54, 44.21, 44.92)
    """Stage positions, ascending, at which the mirror's tilt is known."""
    linkage_deg: tuple[float, ...] = (-1.0, 0.0, 1.0, 20.41, 44.0, 45.0, 46.0, 46.42)
    """The tilt at each of them."""

    @property
    def top_speed_mm_s(self) -> float:
        return self.max_motor_rpm / 60 / self.motor_turns_per_mm

    @model_validator(mode="after")
    def _check_linkage(self) -> Self:
        if not 2 <= len(self.linkage_mm) == len(self.linkage_deg) <= 200:
            raise ValueError("linkage_mm and linkage_deg need the same number of values, from 2 to 200")
        for key, values in (("linkage_mm", self.linkage_mm), ("linkage_deg", self.linkage_deg)):
            if any(low >= high for low, high in pairwise(values)):
                raise ValueError(f"{key} must ascend")
        return self


class HomingSettings(Section):
    """How the tilt finds its zero, at the hard stop beyond the Cassegrain switch."""

    stop_mm: float = Field(-36.0, ge=-200, le=200)
    """Where contact with the hard stop begins."""
    switch_to_stop_mm: float = Field(1.0, ge=0.5, le=5)
    """From the switch to the stop."""
    tolerance_mm: float = Field(0.3, ge=0.02, le=1)
    """How far switch_to_stop_mm may be wrong before a homing fails."""
    seek_speed_mm_s: float = Field(1.5, ge=0.05, le=10)
    """Speed toward the switch. At 0.19 or less even a dead switch ends in a gentle contact, but slowly."""
    approach_speed_mm_s: float = Field(0.15, ge=0.01, le=0.19)
    """Speed from the switch to the stop."""
    touch_speed_mm_s: float = Field(0.012, ge=0.002, le=0.05)
    """The least speed of the measured contacts. It is raised to keep the screw from sticking."""
    current_ma: int = Field(1300, ge=100, le=4000)
    """Current limit while homing or jogging."""


class NamedPosition(Section):
    """A focus, or any other place worth a name."""

    tilt_deg: float
    """The mirror's tilt."""
    rotation_deg: float | None = None
    """The rotation. Without it, the mirror stays at the angle that it has."""
    preload_offset_deg: float | None = Field(None, ge=0, le=2.5)
    """Replaces rotation.preload_offset_deg."""
    hold_arcsec: float | None = Field(None, gt=0, le=36_000)
    """Replaces the rotation's hold window."""
    hold_um: float | None = Field(None, gt=0, le=1000)
    """Replaces the tilt's hold window, which is 200 µm with no rotation and under 1° of tilt."""
