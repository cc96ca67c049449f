"""What the core keeps across a restart."""

from typing import NamedTuple

from controller.mechanism.api.snapshot import Counters


class DriveMemory(NamedTuple):
    mark: int = 0
    origin_counts: int = 0
    position_counts: int = 0
    carried_counts: int = 0
    """Added to the drive's count, so that it runs on over the drive's restarts."""
    standing: bool = False
    """The motor was off and still at this count. Nothing can turn it back through its gearhead."""


class Target(NamedTuple):
    name: str
    """Empty for a free move."""
    rotation_deg: float
    stage_mm: float
    offset_deg: float


class Goal(NamedTuple):
    """Where a move is to go. An axis with None stays."""

    name: str
    rotation_deg: float | None
    stage_mm: float | None
    offset_deg: float


class Spot(NamedTuple):
    """The first arrival at a place. Later ones are checked against it, and never change it."""

    place: float
    gap: float
    """The sensor less the Hall count."""
    way: int
    """The side of the play that the axis stood on: 1, -1, or 0 if that is not known."""
    named: bool = False


class GearCurve(NamedTuple):
    """The gap's ripple and slope, as the sums of a least-squares fit to what the axis showed in travel."""

    normal: tuple[float, ...] = ()
    moments: tuple[float, ...] = ()
    samples: int = 0
    misfit: float = 0.0
    """The widest swing that the fit has left unexplained."""
    length: float = 0.0
    """The travel that the slope is as good as."""


class Mismatch(NamedTuple):
    place: float
    size: float
    jammed: bool = False
    """POS pushed with a force that slips its limiter."""


class Knowledge(NamedTuple):
    """What an axis has learned of its witnesses. Degrees at the mirror, or millimetres."""

    spots: tuple[Spot, ...] = ()
    curve: GearCurve = GearCurve()
    origin: float = 0.0
    """Added to every spot's gap."""
    play: float | None = None
    """The backlash, once it is measured."""
    doubt: str = ""
    mismatch: Mismatch | None = None
    """The last one, until it is settled or has become a doubt."""
    checked: tuple[float, float] | None = None
    """At the last arrival: how far the sensor was from the other witnesses, and the limit for that."""
    parked: float | None = None
    """Where it arrived, until one of its motors is next switched on."""
    way: int = 0
    interrupted: bool = False
    """The controller was cut off during a command, and the axis has not arrived since."""
    former_zero: float | None = None
    """A reference that must be found again. The new one is compared with it."""
    lost_because: str = ""
    blocked_at: float = 0.0
    blocked_way: int = 0
    """Not 0 from a jam until the wheel has passed that place, or has left it."""


class TiltKnowledge(NamedTuple):
    """What only the tilt has: a stop, a switch, a reference mark, and a screw that warmth stretches."""

    stop_moved_mm: float = 0.0
    crept_by_scale_mm: float = 0.0
    """The sum of the stop's shifts that were each too small to matter, by the scale and by the Hall count."""
    crept_by_hall_mm: float = 0.0
    unproven_mm: float = 0.0
    """How far the stop has moved by the Hall count, over the homings that the scale could not check."""
    proven_c: int | None = None
    stop_hall_mm: float | None = None
    """Only a hint of where to slow down, so it outlives a lost count."""
    switch_mm: float | None = None
    mark_mm: float | None = None
    mark_confirmed: bool = False
    drift_mm: float = 0.0
    """How far the scale has moved with the motor off, since the last homing."""
    resting_gap_mm: float | None = None
    stretch_mm: float = 0.0
    """Of the screw's whole length, since the spots were taken."""
    homed_c: int | None = None
    learned_c: int | None = None


class Memory(NamedTuple):
    """A reference counts only while the devices still show these marks, and its witnesses agree."""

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
    rotation_known: Knowledge = Knowledge()
    stage_known: Knowledge = Knowledge()
    tilt_known: TiltKnowledge = TiltKnowledge()
    asked: Goal | None = None
    """Where `Recover` goes."""
    out_of_service: tuple[tuple[str, str], ...] = ()
    """Each part, with the reason."""
