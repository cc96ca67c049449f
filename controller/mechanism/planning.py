"""Checks of a command's arguments. Each returns what the core needs, or refuses with the reason."""

from collections.abc import Collection

from pydantic import ValidationError

from controller.mechanism.api.commands import PARTS, GoTo, MoveTo, Refused
from controller.mechanism.api.memory import Goal
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.settings.schema import Settings, name_key
from controller.settings.tables.machine import NamedPosition

MAX_REASON_LENGTH = 200


def goal_of(assembly: Assembly, command: GoTo | MoveTo) -> Goal:
    settings = assembly.settings
    if isinstance(command, GoTo):
        name = settings.find_position(command.name)
        if name is None:
            raise Refused(
                f"There is no position {command.name[:50]!r}. Choose from: {', '.join(settings.positions)}."
            )
        return _named(assembly, name)

    rotation_deg, tilt_deg = command.rotation_deg, command.tilt_deg
    if rotation_deg is None and tilt_deg is None:
        raise Refused("Give a rotation, a tilt, or both.")
    offset_deg, linkage = settings.rotation.preload_offset_deg, assembly.tilt.linkage
    _check_angle("rotation", rotation_deg, settings.rotation.min_deg, settings.rotation.max_deg - offset_deg)
    _check_angle("tilt", tilt_deg, *map(linkage.tilt_deg, assembly.tilt.travel))
    return Goal("", rotation_deg, None if tilt_deg is None else linkage.stage_mm(tilt_deg), offset_deg)


def _named(assembly: Assembly, name: str) -> Goal:
    position = assembly.settings.positions[name]
    return Goal(name, position.rotation_deg, assembly.stages_mm[name], assembly.settings.offset_deg(position))


def completed(assembly: Assembly, goal: Goal) -> Goal:
    """An axis that stays keeps its old target, so that it cannot wander by a count with each move."""
    held, (rotation, tilt) = assembly.target, assembly.trains
    near = held and abs(held.rotation_deg - rotation.position) <= rotation.windows.slip
    if held and near and goal.rotation_deg is None and rotation.allows(held.rotation_deg):
        goal = goal._replace(rotation_deg=held.rotation_deg)
    if held and goal.stage_mm is None and tilt.allows(held.stage_mm):
        goal = goal._replace(stage_mm=held.stage_mm)
    return goal


def recovery_goal(assembly: Assembly) -> Goal | None:
    """The last goal, as the settings now have it. None if there was none, or they no longer allow it."""
    if (asked := assembly.asked) is None or asked.name:
        return _named(assembly, asked.name) if asked and asked.name in assembly.stages_mm else None
    rotation, tilt = assembly.trains
    offset_deg = assembly.settings.rotation.preload_offset_deg
    angles_deg = () if asked.rotation_deg is None else (asked.rotation_deg, asked.rotation_deg + offset_deg)
    inside = all(map(rotation.allows, angles_deg)) and (asked.stage_mm is None or tilt.allows(asked.stage_mm))
    return asked._replace(offset_deg=offset_deg) if inside else None


def needed(assembly: Assembly, goal: Goal) -> list[Drivetrain]:
    """The axes that would have to move."""
    places = zip(assembly.trains, (goal.rotation_deg, goal.stage_mm), strict=True)
    return [train for train, place in places if place is not None and not train.stands_at(place)]


def reachable(assembly: Assembly, usable: Collection[Drivetrain]) -> tuple[str, ...]:
    if len(usable) == len(assembly.trains):
        return tuple(assembly.stages_mm)
    return tuple(
        name
        for name in assembly.stages_mm
        if usable and all(train in usable for train in needed(assembly, _named(assembly, name)))
    )


def axis(assembly: Assembly, name: str) -> Drivetrain:
    for train in assembly.trains:
        if name_key(name) == train.NAME:
            return train
    raise Refused(f"There is no axis {name[:50]!r}. Choose from: rotation, tilt.")


def part(name: str) -> str:
    if name_key(name) not in PARTS:
        raise Refused(f"The mirror cannot do without {name[:50]!r}. Choose from: {', '.join(PARTS)}.")
    return name_key(name)


def _check_angle(axis: str, angle_deg: float | None, low_deg: float, high_deg: float) -> None:
    # Asking whether it is inside also refuses NaN.
    if angle_deg is not None and not low_deg <= angle_deg <= high_deg:
        raise Refused(f"A {axis} of {angle_deg:g}° is outside the travel, {low_deg:.5g}° to {high_deg:.5g}°.")


def reason_for(act: str, reason: str) -> str:
    reason = " ".join(reason.split())
    if not (0 < len(reason) <= MAX_REASON_LENGTH and reason.isprintable()):
        raise Refused(f"{act} needs a reason: one line of text, of at most {MAX_REASON_LENGTH} characters.")
    return reason


def taught(assembly: Assembly, settings: Settings, name: str) -> tuple[str, Settings]:
    """The name as it is spelled in the settings, and the settings with the present position under it."""
    name = settings.find_position(name) or name.strip()
    old = settings.positions.get(name)
    any_rotation = old is not None and old.rotation_deg is None
    rotation, tilt = assembly.trains
    kept = old.model_dump() if old else {}
    position = NamedPosition(
        **kept
        | {
            "tilt_deg": round(tilt.linkage.tilt_deg(tilt.position), 6),
            "rotation_deg": None if any_rotation else round(rotation.position, 6),
        }
    )
    for train in (tilt,) if any_rotation else assembly.trains:
        if train.blind or not train.reading.valid:
            raise Refused(f"This position cannot be taught without the {train.SENSOR}.")
    if not (any_rotation or rotation.on_flank or rotation.preloaded(settings.offset_deg(position))):
        raise Refused(
            "This position cannot be taught: the mirror is not preloaded, so it may stand anywhere in its "
            "backlash. Move it there first, with `m3 move`."
        )
    try:
        return name, Settings(**{**dict(settings), "positions": {**settings.positions, name: position}})
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise Refused(f"This position cannot be taught: {cause}.") from None
