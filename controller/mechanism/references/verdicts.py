"""What follows from an axis's witnesses on arrival: all is well, another look, a fault, or a doubt."""

from enum import Enum, auto

from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.parts.tilt import THERMAL_MM_K, Tilt
from controller.mechanism.parts.witness import Finding

# A season's warmth. The stop settles a smaller mismatch of the tilt at once, with no fault.
SEASON_MM = 30 * THERMAL_MM_K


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
    finding = train.witness.record(compare(train, train.way))
    if not (finding.agrees or train.blind or train.witness.known.doubt):
        train.forget_reference(differs(train, finding.miss))
    return train.referenced


def differs(train: Drivetrain, miss: float) -> str:
    return f"the {train.SENSOR} and the motor's count differed by {train.describe(miss)}"


def end_doubt(train: Drivetrain) -> None:
    witness = train.witness
    witness.forget_gears()
    witness.note(doubt="", mismatch=None, checked=None)
    if isinstance(train, Tilt):
        train.note(drift_mm=0.0, resting_gap_mm=None, stretch_mm=0.0, learned_c=None)
        train.note(switch_mm=None, mark_mm=None, mark_confirmed=False)
    if not train.referenced and witness.known.lost_because:
        witness.note(former_zero=None)
    elif train.referenced and train.reading.valid and not train.blind:
        witness.learn(Finding(), train.position, train.gap, train.way, named=True)


def compare(train: Drivetrain, way: int) -> Finding:
    finding = train.witness.compare(train.position, train.gap, way)
    if not train.blind:
        return finding
    return Finding(leeway=finding.leeway + (SEASON_MM if isinstance(train, Tilt) else 0.0))
