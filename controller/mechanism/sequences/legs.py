"""The moves that nobody asked for: where Initialize parks, and the detours that question a witness."""

from collections.abc import Collection

from controller.mechanism.api.memory import Goal
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.rotation import FIRM, Rotation
from controller.mechanism.references.verdicts import Verdict

# Of the clutch's period: just enough to be sure of the flank.
FIRM_SHARE = FIRM[0] + 0.03
# Past the place of a jam: further than all backlash.
PAST_JAM_DEG = 0.5
# A known place this near settles a mismatch in a few seconds, and gives its size best.
ON_THE_WAY_DEG = 1.5


def lowest_stage_mm(assembly: Assembly) -> float:
    return min(assembly.stages_mm.values())


def parking(assembly: Assembly, trains: Collection[Drivetrain]) -> list[Goal]:
    """The rotation returns to where it was. After a homing, the tilt goes to the lowest named position."""
    held, (rotation, tilt) = assembly.target, assembly.trains
    goal = Goal("", rotation.position, None, assembly.settings.rotation.preload_offset_deg)
    if held and abs(held.rotation_deg - rotation.position) <= rotation.windows.slip:
        goal = Goal(*held)
    elif held:
        goal = goal._replace(stage_mm=held.stage_mm)
    if tilt in trains and not tilt.referenced:
        goal = goal._replace(name="", stage_mm=lowest_stage_mm(assembly))
    if not rotation.allows(rotation.position):
        return [goal._replace(rotation_deg=None)]
    known = rotation.witness.known
    past_deg = known.blocked_at + known.blocked_way * PAST_JAM_DEG
    at_jam = known.blocked_way and abs(rotation.position - known.blocked_at) < PAST_JAM_DEG
    if at_jam and rotation in trains and rotation.allows(past_deg):
        return [goal._replace(name="", rotation_deg=past_deg), goal]
    return [goal]


def on_the_way(rotation: Rotation) -> list[Goal]:
    """A first look, if a mismatch waits to be settled."""
    mismatch, spot = rotation.witness.known.mismatch, rotation.witness.nearest(rotation.position)
    if mismatch and not mismatch.jammed and spot and abs(spot.place - rotation.position) <= ON_THE_WAY_DEG:
        return [Goal("", spot.place, None, FIRM_SHARE * rotation.period_deg)]
    return []


def after(
    rotation: Rotation, reached: Goal, of_rotation: Verdict | None, of_tilt: Verdict | None
) -> list[Goal]:
    """What the verdicts on an arrival call for. It ends where it began."""
    if not rotation.allows(reached.rotation_deg or 0.0):
        reached = reached._replace(rotation_deg=None)
    if of_rotation is Verdict.PRESS_FIRMLY:
        return [reached._replace(offset_deg=FIRM_SHARE * rotation.period_deg), reached]
    if of_rotation is Verdict.LOOK_AGAIN and (spot := rotation.witness.nearest(rotation.position)):
        return [reached._replace(name="", rotation_deg=spot.place), reached]
    return [reached] if of_tilt is Verdict.LOOK_AGAIN or Verdict.MISMATCH in (of_rotation, of_tilt) else []
