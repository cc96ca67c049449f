"""What the core keeps across a restart, and across the start of a recording."""

from typing import NamedTuple

from controller.mechanism.api.alarms import Alarm
from controller.mechanism.api.snapshot import Counters


class DriveMemory(NamedTuple):
    mark: int = 0
    origin_counts: int = 0
    position_counts: int = 0


class Target(NamedTuple):
    name: str
    """Empty for a free move."""
    rotation_deg: float
    stage_mm: float
    offset_deg: float


class Memory(NamedTuple):
    """The references count only if `clean`, and if the devices still show these marks and counts."""

    clean: bool = False
    """False from before any motion until the motors are off again."""
    clutch_zero_deg: float | None = None
    """ABL's Hall angle minus POS's, at the mirror, where the clutch carries no torque."""
    scale_zero_counts: float | None = None
    """The scale's count where contact with the homing stop begins."""
    pos: DriveMemory = DriveMemory()
    abl: DriveMemory = DriveMemory()
    tilt: DriveMemory = DriveMemory()
    encoder_counts: int = 0
    scale_mark: int = 0
    scale_counts: int = 0
    tilt_basis: tuple[float, ...] = ()
    """The settings that the tilt's reference rests on."""
    clutch_basis: tuple[float, ...] = ()
    target: Target | None = None
    """Where the last move arrived, if the mirror is still there."""
    lock_reason: str = ""
    counters: Counters = Counters()


class Checkpoint(NamedTuple):
    """The whole of a core at rest: one built from this gives the same outputs from then on."""

    memory: Memory
    stored: Memory
    """The stored state, while Initialize has not yet checked it."""
    next_command_id: int
    manual: bool
    requested_focus: str
    alarms: tuple[Alarm, ...]
    numbers: dict[str, float]
    """Filters and timers, by name."""
