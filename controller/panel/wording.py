"""The machine's state, and why a command would be refused, in an observer's words."""

import math
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from controller.client import Alarm, Outcome, State, Status
from controller.model.methods import METHODS
from controller.panel.link import Link

_BUSY = {
    State.UNINITIALIZED: "Initialize first",
    State.INITIALIZING: "Wait: initializing",
    State.IDLE: "",
    State.MOVING: "Wait: moving",
    State.STOPPING: "Wait: stopping",
    State.FAULT: "Recover first",
}
_AT_REST = (State.UNINITIALIZED, State.IDLE)
# The core decides. These tables only foretell its answer, and a test compares the two.
_ALLOWED_STATES = {
    "GoTo": (State.IDLE, State.MOVING),
    "MoveTo": (State.IDLE, State.MOVING),
    **dict.fromkeys(("Recover", "RecoverTo"), (*_AT_REST, State.MOVING, State.STOPPING, State.FAULT)),
    "Initialize": _AT_REST,
    "InitializeFull": _AT_REST,
    "Calibrate": (State.IDLE,),
    "Jog": (*_AT_REST, State.FAULT),
    "Teach": (State.IDLE,),
    "Reset": (*_AT_REST, State.STOPPING, State.FAULT),
    "SetManual": (*_AT_REST, State.FAULT),
    **dict.fromkeys(
        ("LoadRemoteConfiguration", "EndDoubt", "TakeOutOfService", "ReturnToService"),
        (*_AT_REST, State.FAULT),
    ),
}
_AUTOMATIC = ("GoTo", "MoveTo", "Initialize", "InitializeFull", "Recover", "RecoverTo")
_MOTIONS = (*_AUTOMATIC, "Calibrate", "Jog")


class Summary(NamedTuple):
    tone: Literal["good", "busy", "warning", "fault", "lost"]
    """Each has a symbol as well as a colour."""
    headline: str
    detail: str


def title(name: str) -> str:
    """`nasmyth_a` is Nasmyth A. A name with capitals of its own keeps them."""
    *words, last = name.replace("_", " ").split() or [name]
    return _capital(" ".join([*words, last.upper() if len(last) == 1 else last]))


def degrees(angle_deg: float | None, decimals: int = 3) -> str:
    return "unknown" if angle_deg is None else f"{angle_deg:z.{decimals}f}°"


def clock(time: datetime, *, seconds: bool = True) -> str:
    """In UTC."""
    return f"{time.astimezone(UTC):%d %b %H:%M{':%S' if seconds else ''}}"


def faults(status: Status) -> list[Alarm]:
    """The active ones, oldest first."""
    return [alarm for alarm in status.alarms if alarm.severity == "fault"]


def way_out(status: Status) -> str:
    """The method that ends a fault. Where nothing may move, a reset is as far as one can get."""
    return "Reset" if status.inhibited or status.manual else "Recover"


def destination(status: Status | None) -> str:
    """The second line of the Recover button."""
    return f"and go to {title(status.recovery_focus)}" if status and status.recovery_focus else "It may move"


def rank(alarm: Alarm) -> str:
    return alarm.severity.title() if alarm.needs_person else "Notice"


def obstacle(link: Link, method: str) -> str:
    """Why the server would refuse this method now; empty if it would not."""
    if not link.live or link.status is None:
        return "No link"
    if link.role < (needed := METHODS[f"M3.{method}"].role):
        return f"Log in as {needed.label}"
    return state_obstacle(link.status, method)


def state_obstacle(status: Status, method: str) -> str:
    if method in _MOTIONS and status.inhibited:
        return "Locked" if status.lock_reason else "Inhibit input is open"
    if method in _AUTOMATIC and status.manual:
        return "Manual mode is on"
    if method == "Jog" and not status.manual:
        return "Needs manual mode"
    if method in _AUTOMATIC and status.state is State.FAULT and _lame_axis(status):
        return ""  # The other axis moves, once a reset has been tried.
    state = State.MOVING if status.state is State.INITIALIZING and _recovering(status) else status.state
    return "" if state in _ALLOWED_STATES.get(method, State) else _BUSY[status.state]


def out_of_reach(status: Status, name: str) -> str:
    """Why a fault keeps the mirror from this position; empty if none does."""
    if name in status.reachable_foci:
        return ""
    return f"Needs the {axis}" if (axis := _lame_axis(status)) else _BUSY[State.FAULT]


def impairments(status: Status) -> list[str]:
    """The axes and parts that cannot be relied on. That may last through moves, so it is on every view."""
    found = [f"{_capital(axis)} in doubt" for axis in _doubted(status)]
    if axis := _lame_axis(status):
        found.append(f"{_capital(axis)} has a fault")
    if parts := ", ".join(part.replace("_", " ") for part in status.out_of_service):
        found.append(f"Out of service: {parts}")
    return found


def summary(link: Link) -> Summary:
    status = link.status
    if status is None or not link.live:
        detail = link.problem or f"Waiting for {link.client.url}."
        return Summary("lost", "No link to the controller", detail)
    if status.state is State.FAULT:
        cause = next((alarm.message for alarm in faults(status)), "The motors are switched off.")
        if status.focus and status.in_position:
            return Summary("warning", f"At {title(status.focus)}", f"In position, despite a fault. {cause}")
        return Summary("fault", "Fault", f"Trying to recover. {cause}" if _recovering(status) else cause)
    if status.state is State.STOPPING:
        return Summary("busy", "Stopping", "Braking, then switching the motors off.")
    if status.state is State.UNINITIALIZED:
        return Summary("warning", "Not initialized", _interruption(status) or "The motors are off.")
    return _at_rest(status) if status.state is State.IDLE else _under_way(status)


def progress(status: Status | None) -> float | None:
    """From 0 to 1, while a motion runs."""
    if status and status.command and status.state in (State.INITIALIZING, State.MOVING):
        return status.command.progress
    return None


def _under_way(status: Status) -> Summary:
    where = f" to {title(status.requested_focus)}" if status.requested_focus else ""
    if status.state is State.MOVING:
        headline = f"Moving{where}"
    else:
        headline = f"Recovering{where}" if _recovering(status) else "Initializing"
    parts = [_capital(status.phase)]
    if (command := status.command) and command.outcome is Outcome.RUNNING:
        # By the observer's watch, which a fast simulator outruns.
        left_s = math.ceil(command.remaining_s / (status.time_scale or 1.0))
        parts += [f"{command.progress:.0%}", f"{max(left_s, 1)} s left"]
    return Summary("busy", headline, " · ".join(parts))


def _at_rest(status: Status) -> Summary:
    if status.focus and status.in_position:
        return Summary("good", f"At {title(status.focus)}", "In position, with the motors off.")
    if status.focus and (axes := _doubted(status)):
        detail = f"Not in position: the {' and the '.join(axes)} may be off. Check on sky."
        return Summary("warning", f"Near {title(status.focus)}", detail)
    if status.focus and _arrived(status) and status.out_of_service:
        detail = "Not in position: with a part out of service, nothing vouches for it. Check on sky."
        return Summary("warning", f"Near {title(status.focus)}", detail)
    if status.focus:
        detail = f"Not held in position. Press {title(status.focus)} before observing."
        return Summary("warning", f"Near {title(status.focus)}", detail)
    cause = "At a free position." if status.in_position else _interruption(status)
    return Summary("warning", "Not at a focus", f"{cause} Choose a focus before observing.".strip())


def _recovering(status: Status) -> bool:
    """In a fault or while initializing: only a recovery runs then under the name of a move."""
    command = status.command
    return bool(command and command.outcome is Outcome.RUNNING and command.name in ("Recover", "GoTo"))


def _lame_axis(status: Status) -> str:
    """The one with a fault, if the other has none."""
    if status.rotation_available == status.tilt_available:
        return ""
    return "tilt" if status.rotation_available else "rotation"


def _doubted(status: Status) -> list[str]:
    return [
        axis for axis, doubt in (("rotation", status.rotation_doubt), ("tilt", status.tilt_doubt)) if doubt
    ]


def _arrived(status: Status) -> bool:
    lost = any(alarm.name == "PositionLost" for alarm in status.alarms)
    return status.focus == status.requested_focus and not lost and not _interruption(status)


def _interruption(status: Status) -> str:
    command = status.command
    return command.message if command and command.outcome in (Outcome.ABORTED, Outcome.FAILED) else ""


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
