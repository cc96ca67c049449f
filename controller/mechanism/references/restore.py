"""What to store, and whether what was stored can still be trusted."""

from collections.abc import Iterable

from controller.mechanism.api.memory import DriveMemory, Memory
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.motor import Motor
from controller.settings.schema import CLUTCH_REFERENCE_KEYS, TILT_REFERENCE_KEYS, Settings

# A tenth of a motor turn: more than a rotor shifts at power-off, and nothing at the mirror.
HALL_TOLERANCE_COUNTS = 300


def number(settings: Settings, key: str) -> float:
    table, name = key.split(".")
    return float(getattr(getattr(settings, table), name))


def basis(settings: Settings, keys: Iterable[str]) -> tuple[float, ...]:
    return tuple(number(settings, key) for key in keys)


def remember(assembly: Assembly, *, clean: bool, lock_reason: str) -> Memory:
    pos, abl, tilt = (
        DriveMemory(motor.status.mark, motor.status.origin_counts, motor.status.position_counts.value)
        for motor in assembly.motors
    )
    return Memory(
        clean=clean,
        clutch_zero_deg=assembly.rotation.clutch_zero_deg,
        scale_zero_counts=assembly.tilt.zero_counts,
        pos=pos,
        abl=abl,
        tilt=tilt,
        encoder_counts=assembly.sensors.encoder_counts.value,
        scale_mark=assembly.sensors.scale_mark,
        scale_counts=assembly.sensors.scale_counts.value,
        tilt_basis=basis(assembly.settings, TILT_REFERENCE_KEYS),
        clutch_basis=basis(assembly.settings, CLUTCH_REFERENCE_KEYS),
        target=assembly.target,
        lock_reason=lock_reason,
        counters=assembly.counters,
    )


def doubt_about_clutch(assembly: Assembly, stored: Memory) -> str:
    """Why the stored zero of the clutch cannot be used. Empty if it can."""
    rotation = assembly.rotation
    moved_deg = rotation.position - rotation.angle_deg(stored.encoder_counts)
    settings_hold = stored.clutch_basis == basis(assembly.settings, CLUTCH_REFERENCE_KEYS)
    return (
        _doubt_about_file(stored, stored.clutch_zero_deg, settings_hold)
        or _doubt_about_drive(rotation.pos, stored.pos)
        or _doubt_about_drive(rotation.abl, stored.abl)
        or (f"the mirror has turned {moved_deg:+.2f}°" if abs(moved_deg) > rotation.windows.slip else "")
    )


def doubt_about_tilt(assembly: Assembly, stored: Memory) -> str:
    """Why the stored zero of the tilt cannot be used. Empty if it can."""
    tilt = assembly.tilt
    moved_mm = (tilt.reading.value - stored.scale_counts) * tilt.mm_per_count
    settings_hold = stored.tilt_basis == basis(assembly.settings, TILT_REFERENCE_KEYS)
    return (
        _doubt_about_file(stored, stored.scale_zero_counts, settings_hold)
        or ("the scale's counter was restarted" if assembly.sensors.scale_mark != stored.scale_mark else "")
        or _doubt_about_drive(tilt.lead, stored.tilt)
        or (f"the scale has moved {tilt.describe(moved_mm)}" if abs(moved_mm) > tilt.windows.slip / 4 else "")
    )


def _doubt_about_file(stored: Memory, zero: float | None, settings_hold: bool) -> str:
    if zero is None:
        return "none was known"
    if not stored.clean:
        return "the controller was cut off during a command"
    return "" if settings_hold else "its settings have changed"


def _doubt_about_drive(motor: Motor, stored: DriveMemory) -> str:
    if motor.status.mark != stored.mark:
        return f"the {motor.name} drive was restarted"
    if abs(motor.status.position_counts.value - stored.position_counts) > HALL_TOLERANCE_COUNTS:
        return f"the {motor.name} motor has turned"
    return ""
