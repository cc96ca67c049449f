"""Checks of a command's arguments. Each returns what the core needs, or refuses with the reason."""

from pydantic import ValidationError

from controller.mechanism.api.commands import GoTo, MoveTo, Refused
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.sequences.move import Move
from controller.settings.machine import NamedPosition
from controller.settings.schema import Settings

MAX_REASON_LENGTH = 200
# Further than this outside the soft limits is behind the hard stops.
BEYOND_DEG = 5.0


def plan_move(assembly: Assembly, command: GoTo | MoveTo) -> Move:
    settings, angle_deg = assembly.settings, assembly.rotation.position
    if not settings.rotation.min_deg - BEYOND_DEG <= angle_deg <= settings.rotation.max_deg + BEYOND_DEG:
        raise Refused(
            f"The encoder reads {angle_deg:.1f}°, which cannot be. Check rotation.encoder_zero_count."
        )
    if isinstance(command, GoTo):
        name = settings.find_position(command.name)
        if name is None:
            raise Refused(
                f"There is no position {command.name[:50]!r}. Choose from: {', '.join(settings.positions)}."
            )
        position = settings.positions[name]
        return Move(
            assembly, name, position.rotation_deg, assembly.stages_mm[name], settings.offset_deg(position)
        )

    rotation_deg, tilt_deg = command.rotation_deg, command.tilt_deg
    if rotation_deg is None and tilt_deg is None:
        raise Refused("Give a rotation, a tilt, or both.")
    offset_deg, linkage = settings.rotation.preload_offset_deg, assembly.tilt.linkage
    _check_angle("rotation", rotation_deg, settings.rotation.min_deg, settings.rotation.max_deg - offset_deg)
    _check_angle("tilt", tilt_deg, *map(linkage.tilt_deg, assembly.tilt.travel))
    return Move(
        assembly, "", rotation_deg, None if tilt_deg is None else linkage.stage_mm(tilt_deg), offset_deg
    )


def _check_angle(axis: str, angle_deg: float | None, low_deg: float, high_deg: float) -> None:
    # Asking whether it is inside also refuses NaN.
    if angle_deg is not None and not low_deg <= angle_deg <= high_deg:
        raise Refused(f"A {axis} of {angle_deg:g}° is outside the travel, {low_deg:.5g}° to {high_deg:.5g}°.")


def lock_reason(reason: str) -> str:
    reason = " ".join(reason.split())
    if not (0 < len(reason) <= MAX_REASON_LENGTH and reason.isprintable()):
        raise Refused(f"A lock needs a reason: one line of text, of at most {MAX_REASON_LENGTH} characters.")
    return reason


def taught(assembly: Assembly, settings: Settings, name: str) -> tuple[str, Settings]:
    """The name as it is spelled in the settings, and the settings with the present position under it."""
    name = settings.find_position(name) or name.strip()
    old = settings.positions.get(name)
    any_rotation = old is not None and old.rotation_deg is None
    position = NamedPosition(
        tilt_deg=round(assembly.tilt.linkage.tilt_deg(assembly.tilt.position), 6),
        rotation_deg=None if any_rotation else round(assembly.rotation.position, 6),
        preload_offset_deg=old.preload_offset_deg if old else None,
    )
    try:
        return name, Settings(**{**dict(settings), "positions": {**settings.positions, name: position}})
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise Refused(f"This position cannot be taught: {cause}.") from None
