"""What the core can be asked, and how it answers."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from controller.settings.schema import Settings


@dataclass(frozen=True)
class Initialize:
    full: bool = False
    """Find both references again, even if they still hold."""


@dataclass(frozen=True)
class GoTo:
    name: str
    recover: bool = False
    """First reset, and find what was lost, as `Recover` does."""


@dataclass(frozen=True)
class Recover:
    """Reset, find only what was lost, and go where the mirror was last asked to go."""


@dataclass(frozen=True)
class MoveTo:
    """An axis that is not named stays, or stops."""

    rotation_deg: float | None = None
    tilt_deg: float | None = None


@dataclass(frozen=True)
class Calibrate:
    """Find the clutch's zero again."""


@dataclass(frozen=True)
class Stop:
    """Never refused. It is done when all motors are off."""


@dataclass(frozen=True)
class Reset:
    """Clear the latched alarms. It fails if a cause remains."""


@dataclass(frozen=True)
class Lock:
    reason: str


@dataclass(frozen=True)
class Unlock:
    pass


@dataclass(frozen=True)
class SetManual:
    on: bool


@dataclass(frozen=True)
class Jog:
    motor: str
    """`pos`, `abl`, `tilt`, or `rotation` for POS and ABL together."""
    distance: float
    """By the Hall count: degrees at the mirror, or millimetres."""


@dataclass(frozen=True)
class StepTest:
    """A jog of one motor, whose speed steps up and down on the way."""

    motor: str
    distance: float


@dataclass(frozen=True)
class Teach:
    """Put the present position into the current settings. The server stores them."""

    name: str


@dataclass(frozen=True)
class EndDoubt:
    """Believe an axis's sensor as it now reads, and learn anew how its witnesses differ."""

    axis: str
    """`rotation` or `tilt`."""
    reason: str
    """What was checked."""


PARTS = (
    "encoder",
    "scale",
    "rotation_low_switch",
    "rotation_high_switch",
    "tilt_low_switch",
    "tilt_high_switch",
)
"""What the mechanism can do without."""


@dataclass(frozen=True)
class TakeOutOfService:
    part: str
    """One of `PARTS`."""
    reason: str


@dataclass(frozen=True)
class ReturnToService:
    part: str


@dataclass(frozen=True)
class Configure:
    """Replace the current settings, at rest only."""

    settings: Settings


Command = (
    Initialize
    | GoTo
    | MoveTo
    | Calibrate
    | Stop
    | Reset
    | Lock
    | Unlock
    | SetManual
    | Jog
    | StepTest
    | Teach
    | Configure
    | Recover
    | EndDoubt
    | TakeOutOfService
    | ReturnToService
)


class Reply(NamedTuple):
    accepted: bool
    command_id: int
    """0 if refused."""
    reason: str


class Outcome(IntEnum):
    NONE = 0
    RUNNING = 1
    DONE = 2
    ABORTED = 3
    FAILED = 4


class CommandRecord(NamedTuple):
    id: int = 0
    name: str = ""
    """The command's class name."""
    outcome: Outcome = Outcome.NONE
    message: str = ""
    progress: float = 0.0
    """From 0 to 1."""
    remaining_s: float = 0.0
    duration_s: float = 0.0
    """So far, in the machine's seconds."""


class Refused(Exception):
    """The command was not started. Nothing changed, so nothing needs a reset."""
