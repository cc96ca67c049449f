"""What the core shows of itself. None stands for unknown or stale."""

from enum import IntEnum
from typing import NamedTuple

from controller.mechanism.api.alarms import Alarm
from controller.mechanism.api.commands import CommandRecord


class State(IntEnum):
    UNINITIALIZED = 0
    INITIALIZING = 1
    IDLE = 2
    MOVING = 3
    STOPPING = 4
    FAULT = 5


class DriveView(NamedTuple):
    ready: bool
    powered: bool
    axis_state: str
    """The PLCopen state, such as `DiscreteMotion`."""
    position: float | None
    """By the Hall count and the settings, from an arbitrary zero: degrees at the mirror, or millimetres."""
    following_error: float
    speed_rpm: float | None
    demand_rpm: int
    current_ma: float | None
    current_limit_ma: int
    temperature_c: float | None
    cycle_s: float
    link_errors: int
    identity: str
    friction_ma: float | None = None
    """Measured: what the motor draws when it turns slowly; for the tilt, with its screw."""
    response_s: float | None = None
    """Measured: how long the motor takes to follow a change of speed."""


class AxisView(NamedTuple):
    """Degrees at the mirror for the rotation, millimetres for the tilt."""

    position: float | None
    target: float | None
    following_error: float
    speed: float
    low_switch: bool | None
    high_switch: bool | None
    phase: str
    """Lower-case words, such as `travelling` or `seeking switch`; `idle` at rest."""
    referenced: bool
    """The clutch's zero is known, or the tilt is homed."""
    raw_counts: int | None
    """The encoder's or the scale's own count, valid before homing too."""
    wild_samples: int
    noise: float | None = None
    """Measured: the sensor's shake at rest, as one standard deviation."""
    residual: float | None = None
    """Position less target, while the mirror holds one."""
    available: bool = True
    """No fault keeps this axis from moving. It may be so while the other axis has one."""
    doubt: str = ""
    """Why its position is in doubt, until an engineer ends that."""
    disagreement: float | None = None
    """At the last arrival: the sensor less what the Hall count and the earlier arrivals gave."""
    uncertainty: float | None = None
    """The largest disagreement that would have passed there. Without its sensor: how far off it may be."""


class ClutchCurve(NamedTuple):
    """The last calibration, accepted or not. Angles are the clutch's, from its fitted zero."""

    forward_deg: tuple[float, ...]
    forward_ma: tuple[float, ...]
    forward_fit_ma: tuple[float, ...]
    backward_deg: tuple[float, ...]
    backward_ma: tuple[float, ...]
    backward_fit_ma: tuple[float, ...]
    amplitude_ma: float
    friction_ma: float
    backlash_deg: float
    """The shift between the two directions: all backlash and wind-up between the two motors."""
    residual_ma: float
    zero_error_deg: float = 0.0
    """One standard deviation of the zero, at the mirror."""


class HomingResult(NamedTuple):
    """The last homing."""

    shift_um: float | None
    """From the zero before it, if the scale's count was unbroken."""
    switch_to_stop_mm: float | None
    """None while the switch is out of service."""
    friction_ma: float
    error_um: float = 0.0
    """One standard deviation of the zero."""


class StepResponse(NamedTuple):
    """The last step test, as the mean of its steps up and down."""

    motor: str
    step_rpm: float
    shares: tuple[float, ...]
    """The speed in each scan after a step: 0 is the speed before it, 1 the one asked for."""
    share_error: float
    lag_s: float
    """The distance that the motor fell behind, over the step. The serial line's delay is part of it."""
    lag_error_s: float
    limited: float
    """The share of the time in which the motor was at its current limit."""


class Counters(NamedTuple):
    moves: int = 0
    homings: int = 0
    calibrations: int = 0
    faults: int = 0
    rotation_deg: float = 0.0
    tilt_mm: float = 0.0
    powered_s: float = 0.0


class Snapshot(NamedTuple):
    state: State
    phase: str
    """What the mechanism is doing, in a few words; `idle` at rest."""
    focus: str
    requested_focus: str
    in_position: bool
    rotation: AxisView
    stage: AxisView
    tilt_deg: float | None
    tilt_target_deg: float | None
    preload_offset_deg: float | None
    """How far ABL is ahead of the clutch's zero, at the mirror."""
    preloaded: bool
    pos: DriveView
    abl: DriveView
    tilt: DriveView
    bus_up: bool
    bus_errors: int
    command: CommandRecord
    """The newest accepted command other than Stop."""
    alarms: tuple[Alarm, ...]
    lock_reason: str
    """Empty unless locked."""
    inhibited: bool
    """By the lock or by the input."""
    manual: bool
    counters: Counters
    clutch_curve: ClutchCurve | None
    """The same object until the next calibration."""
    homing: HomingResult | None
    step_response: StepResponse | None = None
    reachable_foci: tuple[str, ...] = ()
    """The named positions that need no axis with a fault."""
    recovery_focus: str = ""
    """Where `Recover` would go; empty if the last move asked for had no name, or there was none."""
    out_of_service: tuple[str, ...] = ()
    """Each is one of `commands.PARTS`."""
    preload_share: float | None = None
    """At the end of the last turn: the current that the preload took, over the expected one."""
