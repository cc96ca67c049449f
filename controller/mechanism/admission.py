"""Which command is allowed when. What it then asks for is checked by `planning` and `dispatch`."""

from enum import Flag, auto
from typing import NamedTuple

from controller.mechanism.api import commands
from controller.mechanism.api.commands import Command, Refused
from controller.mechanism.api.snapshot import State
from controller.mechanism.dispatch import UNINITIALIZED, Dispatch
from controller.mechanism.executive import Executive
from controller.mechanism.sequences.errand import Errand


class While(Flag):
    """What the deviator is doing."""

    IDLE = auto()
    NOT_READY = auto()
    """At rest, with a fault or without a reference."""
    RECOVERING = auto()
    """A Recover waits for its reset."""
    STOPPING = auto()
    ON_ITS_WAY = auto()
    """To a goal, which a new one may replace."""
    BUSY = auto()
    """With Initialize, Calibrate or a jog."""

    AT_REST = IDLE | NOT_READY
    NO_COMMAND_MOVES = AT_REST | RECOVERING | STOPPING
    ALWAYS = NO_COMMAND_MOVES | ON_ITS_WAY | BUSY


class Rule(NamedTuple):
    allowed: While
    moves: bool = False
    """So a lock and the inhibit input refuse it."""
    manual: bool | None = None
    """Whether manual mode must be on, or off."""


_TRAVEL = Rule(While.AT_REST | While.ON_ITS_WAY, moves=True, manual=False)
_JOG = Rule(While.AT_REST, moves=True, manual=True)
RULES: dict[type[Command], Rule] = {
    commands.Stop: Rule(While.ALWAYS),
    commands.Lock: Rule(While.ALWAYS),
    commands.Unlock: Rule(While.ALWAYS),
    commands.GoTo: _TRAVEL,
    commands.MoveTo: _TRAVEL,
    commands.Recover: Rule(While.NO_COMMAND_MOVES | While.ON_ITS_WAY, moves=True, manual=False),
    commands.Initialize: Rule(While.AT_REST, moves=True, manual=False),
    commands.Calibrate: Rule(While.IDLE, moves=True),
    commands.Jog: _JOG,
    commands.StepTest: _JOG,
    commands.Reset: Rule(While.NO_COMMAND_MOVES),
    commands.Teach: Rule(While.IDLE),
    commands.SetManual: Rule(While.AT_REST),
    commands.Configure: Rule(While.AT_REST),
    commands.EndDoubt: Rule(While.AT_REST),
    commands.TakeOutOfService: Rule(While.AT_REST),
    commands.ReturnToService: Rule(While.AT_REST),
}


def _rule(command: Command, *, locked: bool) -> Rule:
    if isinstance(command, commands.GoTo) and command.recover:
        return RULES[commands.Recover]
    if isinstance(command, commands.Unlock) and not locked:
        return Rule(While.AT_REST)  # with no lock to lift, it would only hide the running command
    return RULES[type(command)]


def admit(
    command: Command, executive: Executive, dispatch: Dispatch, *, locked: bool, inhibit: str, manual: bool
) -> None:
    """Raises `Refused`, with the reason."""
    rule = _rule(command, locked=locked)
    if rule.moves and inhibit:
        raise Refused(f"Motion is inhibited: {inhibit}.")
    if rule.manual not in (None, manual):
        raise Refused("Manual mode is on. Switch it off first." if manual else "Switch manual mode on first.")
    if (doing := _doing(executive, dispatch)) in rule.allowed:
        return
    if doing is While.RECOVERING:
        raise Refused("The deviator is recovering. Wait, or stop it first.")
    if executive.state is State.FAULT and (rule.moves or doing is While.NOT_READY):
        dispatch.refuse_for(executive.alarms.faults[0])
    if doing is While.NOT_READY:
        raise Refused(UNINITIALIZED)
    if doing is While.STOPPING:
        raise Refused("The mirror is still stopping. Try again in a moment.")
    busy = "deviator is initializing" if executive.state is State.INITIALIZING else "mirror is moving"
    raise Refused(f"The {busy}. Wait, or stop it first.")


def _doing(executive: Executive, dispatch: Dispatch) -> While:
    if activity := executive.activity:
        return While.ON_ITS_WAY if isinstance(activity, Errand) and activity.goal else While.BUSY
    if dispatch.recovery:
        return While.RECOVERING
    if executive.stopping:
        return While.STOPPING
    return While.IDLE if executive.state is State.IDLE else While.NOT_READY
