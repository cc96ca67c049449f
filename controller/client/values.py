"""What the client returns. Durations are the machine's seconds; times are the wall clock's, in UTC."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any, Literal


class State(StrEnum):
    """In the order of the server's enumeration."""

    UNINITIALIZED = "uninitialized"
    INITIALIZING = "initializing"
    IDLE = "idle"
    MOVING = "moving"
    STOPPING = "stopping"
    FAULT = "fault"


class Outcome(StrEnum):
    """In the order of the server's enumeration, which has None before them."""

    RUNNING = "running"
    DONE = "done"
    ABORTED = "aborted"
    FAILED = "failed"


@dataclass(frozen=True, kw_only=True)
class Command:
    """An accepted command, as it stood when it was read."""

    id: int
    """0 if the server did the work at once, so that there is nothing to follow."""
    name: str
    outcome: Outcome
    message: str = ""
    """What it is doing, or why it ended as it did."""
    note: str = ""
    """What the server said on accepting it, such as the settings that need a restart."""
    progress: float = 0.0
    """From 0 to 1."""
    remaining_s: float = 0.0
    duration_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Alarm:
    name: str
    severity: Literal["fault", "warning"]
    message: str
    remedy: str
    active: bool
    acknowledged: bool
    since: datetime
    needs_person: bool = True
    """False for a notice, such as a lock. It asks for no acknowledgement, and counts as acknowledged."""


@dataclass(frozen=True, kw_only=True)
class Status:
    state: State
    phase: str
    """What the mechanism is doing, in a few words."""
    focus: str | None
    """Where the sensors find the mirror; None while it moves, or away from any named position."""
    requested_focus: str | None
    in_position: bool
    """At the last target beyond doubt, preloaded, and unpowered. It may be so in a fault."""
    rotation_deg: float | None
    tilt_deg: float | None
    """None until homed."""
    stage_mm: float | None
    preloaded: bool
    command: Command | None
    """The newest accepted command other than Stop."""
    alarms: tuple[Alarm, ...]
    """The active ones."""
    lock_reason: str | None
    inhibited: bool
    """By the lock or by the inhibit input."""
    manual: bool
    positions: tuple[str, ...]
    """The names that `goto` knows."""
    simulated: bool
    time_scale: float
    scan_count: int
    scan_missed: int
    rotation_doubt: str | None = None
    """Why the axis's position is in doubt, until `end_doubt`."""
    tilt_doubt: str | None = None
    out_of_service: tuple[str, ...] = ()
    rotation_available: bool = True
    """No fault keeps the axis from moving, though the state may be `FAULT`."""
    tilt_available: bool = True
    reachable_foci: tuple[str, ...] = ()
    """The positions that need no axis with a fault."""
    recovery_focus: str | None = None
    """Where `recover` goes, if that has a name."""


@dataclass(frozen=True, kw_only=True)
class Sample:
    """One value of a variable."""

    path: str
    time: datetime
    value: Any
    """None unless the quality is good."""
    quality: str
    """`Good`, or the name of another OPC UA status."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The stored values of a number in one interval. The first three figures are None if none was good."""

    start: datetime
    low: float | None
    high: float | None
    mean: float | None
    """Of the values, however long each held."""
    last: float | None
    """It holds until the next summary. None if its quality is not good."""
    exact: bool
    """False if only coarser figures are left: those of the minute, hour or day around the interval."""


@dataclass(frozen=True, kw_only=True)
class Event:
    """A change of an alarm, or the audit of a command."""

    id: bytes
    time: datetime
    type: str
    """The NodeId of its OPC UA event type."""
    source: str
    severity: int
    """From 1 to 1000."""
    message: str
    fields: dict[str, Any]
    """The further fields that were asked for and that it has."""


@dataclass(frozen=True, kw_only=True)
class RecordedFault:
    file: str
    """The recording's name, in the state folder's `recordings`."""
    name: str
    """The alarm's, or `Crash`."""
    time: datetime
    """When the recording was saved: within about 5 s of the fault."""


@dataclass(frozen=True, kw_only=True)
class FaultExcerpt:
    """The seconds around a fault."""

    faults: dict[str, str]
    """The message of each fault that came, by its name. The first cause is first."""
    state: State
    """Just before the fault."""
    goal: str | None
    """The named position, if the last command was to go to one."""
    curves: dict[str, list[float | None]]
    """`time_s` from the fault, and values at those times, such as `pos_rpm`. docs/recorder.md lists them."""


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """One direction of a calibration. Angles are the clutch's, from its fitted zero."""

    angle_deg: tuple[float, ...]
    current_ma: tuple[float, ...]
    fit_ma: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class ClutchCurve:
    forward: Sweep
    backward: Sweep
    amplitude_ma: float
    friction_ma: float
    backlash_deg: float
    """The shift between the two directions."""
    residual_ma: float
    zero_error_deg: float | None = None
    """One standard deviation of the zero, at the mirror. None in an acceptance run that lacks it."""


@dataclass(frozen=True, kw_only=True)
class Homing:
    shift_um: float | None
    """From the zero before it, if the scale's count was unbroken."""
    switch_to_stop_mm: float
    """NaN if the switch was out of service."""
    friction_ma: float
    zero_error_um: float | None = None
    """One standard deviation of the zero. None in an acceptance run that lacks it."""
