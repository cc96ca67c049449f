"""What to store, and how a new core takes it up."""

from collections.abc import Iterable

from controller.mechanism.api.memory import Knowledge, Memory, TiltKnowledge
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.hall_count import HallCount
from controller.mechanism.parts.witness import Finding
from controller.settings.schema import CLUTCH_REFERENCE_KEYS, TILT_REFERENCE_KEYS, Settings
from drivers.protocols import COUNTS_PER_TURN

_CHANGED = "its settings have changed"


def number(settings: Settings, key: str) -> float:
    table, name = key.split(".")
    return float(getattr(getattr(settings, table), name))


def basis(settings: Settings, keys: Iterable[str]) -> tuple[float, ...]:
    return tuple(number(settings, key) for key in keys)


def remember(assembly: Assembly, *, clean: bool, lock_reason: str) -> Memory:
    rotation, tilt = assembly.trains
    pos, abl, tilt_drive = (motor.count.stored(clean=clean) for motor in assembly.motors)
    rotation_known, stage_known = (
        train.witness.known if clean else train.witness.known._replace(parked=None, way=0, interrupted=True)
        for train in assembly.trains
    )
    return Memory(
        clean=clean,
        clutch_zero_deg=rotation.zero,
        scale_zero_counts=None if tilt.blind else tilt.zero,
        pos=pos,
        abl=abl,
        tilt=tilt_drive,
        encoder_counts=assembly.sensors.encoder_counts.value,
        scale_mark=tilt.scale.mark,
        scale_counts=assembly.sensors.scale_counts.value,
        tilt_basis=basis(assembly.settings, TILT_REFERENCE_KEYS),
        clutch_basis=basis(assembly.settings, CLUTCH_REFERENCE_KEYS),
        target=assembly.target,
        lock_reason=lock_reason,
        counters=assembly.counters,
        rotation_known=rotation_known,
        stage_known=stage_known,
        tilt_known=tilt.known if clean else tilt.known._replace(resting_gap_mm=None),
        asked=assembly.asked,
        out_of_service=tuple(assembly.out_of_service.items()),
    )


def restored(settings: Settings, stored: Memory, *, in_force: bool = False) -> Assembly:
    """Unless they are `in_force`, the references wait until Initialize has checked them."""
    assembly = Assembly(settings, dict(stored.out_of_service))
    rotation, tilt = assembly.trains
    assembly.counters, assembly.asked = stored.counters, stored.asked
    for motor, drive in zip(assembly.motors, (stored.pos, stored.abl, stored.tilt), strict=True):
        motor.count = HallCount.resumed(drive)
    tilt.scale.mark, tilt.known = stored.scale_mark, stored.tilt_known
    rotation.witness.known, tilt.witness.known = stored.rotation_known, stored.stage_known
    rotation.zero, tilt.zero = stored.clutch_zero_deg, stored.scale_zero_counts
    assembly.target = stored.target and assembly.renamed(stored.target)

    if stored.clutch_basis and stored.clutch_basis != basis(settings, CLUTCH_REFERENCE_KEYS):
        _start_afresh(assembly, rotation)
    if stored.tilt_basis and stored.tilt_basis != basis(settings, TILT_REFERENCE_KEYS):
        _start_afresh(assembly, tilt)
        tilt.known = TiltKnowledge(stop_hall_mm=tilt.known.stop_hall_mm)
    if not in_force:
        if rotation.zero is not None:
            _set_aside(rotation, rotation.angle_deg(stored.encoder_counts))
        if tilt.zero is not None:
            from_stop_mm = (stored.scale_counts - tilt.zero) * tilt.mm_per_count
            _set_aside(tilt, tilt.homing.stop_mm + from_stop_mm)
    return assembly


def _start_afresh(assembly: Assembly, train: Drivetrain) -> None:
    """New settings make the same counts mean another place. Only a doubt outlives that."""
    train.zero, assembly.target = None, None
    train.witness.known = Knowledge(doubt=train.witness.known.doubt, lost_because=_CHANGED)


def _set_aside(train: Drivetrain, place: float) -> None:
    witness, count = train.witness, train.lead.count
    if not (witness.known.spots or train.blind):  # as in a file of version 1
        hall = (count.counts + count.carried) / COUNTS_PER_TURN / train.lead.spec.turns_per_unit
        witness.learn(Finding(), place, place - hall, 0)
    witness.note(former_zero=train.zero, lost_because="")
    train.zero = None


def take_up(train: Drivetrain) -> bool:
    """Put a stored reference into force, if nothing has happened to it."""
    known = train.witness.known
    if train.referenced or known.former_zero is None or known.lost_because:
        return False
    train.zero = known.former_zero
    train.witness.note(former_zero=None)
    return True
