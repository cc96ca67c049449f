"""The base of every state machine that runs over many scans.

A subclass gives its table as `ROWS`. Each scan calls `during_<phase>` if there is one, then takes the first
row of the phase whose guard holds, which calls `enter_<phase>`. No phase outlasts `limit_s`.
"""

from collections.abc import Iterable
from enum import Enum
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeVar

from transitions import Machine, State

from controller.mechanism.api.alarms import COMMAND_TIMED_OUT, STEP_REFUSED, Alarm
from controller.motion.blocks import Block

if TYPE_CHECKING:
    from controller.mechanism.parts.drivetrain import Drivetrain

DEFAULT_LIMIT_S = 5.0
# For drives to boot, be found at another baud rate, and be set up.
DEVICES_LIMIT_S = 15.0
B = TypeVar("B", bound=Block)


class Row(NamedTuple):
    source: Enum
    trigger: str
    """In a `StateMachine`, also the name of the guard."""
    dest: Enum


class Fault(Exception):
    """Ends the running command. The `culprit`, or else both axes, stop quickly; another axis gently."""

    def __init__(self, alarm: Alarm, culprit: "Drivetrain | None" = None) -> None:
        super().__init__(alarm, culprit)
        self.alarm, self.culprit = alarm, culprit


def start(block: B) -> B:
    """Start a block. If its axis refuses, no other axis may go on without it."""
    if block.start().error:
        raise Fault(STEP_REFUSED(block=type(block).__name__, detail=block.error_id))
    return block


def build_machine(owner: type, rows: Iterable[Row], attribute: str) -> Machine:
    """One machine serves all instances of `owner`, so that starting a command costs the scan nothing."""
    rows = list(rows)
    states = dict.fromkeys(state for row in rows for state in (row.source, row.dest))
    hooks = {state: f"enter_{state.name.lower()}" for state in states}
    return Machine(
        model=None,
        states=[
            State(state, on_enter=hook if hasattr(owner, hook) else None) for state, hook in hooks.items()
        ],
        transitions=[{"trigger": row.trigger, "source": row.source, "dest": row.dest} for row in rows],
        initial=rows[0].source,
        auto_transitions=False,
        model_attribute=attribute,
    )


class StateMachine:
    TITLE: ClassVar[str]
    ROWS: ClassVar[tuple[Row, ...]]
    """The first row's source is the start. A phase that no row leaves is the end."""
    _machine: ClassVar[Machine]

    def __init_subclass__(cls) -> None:
        if "ROWS" in vars(cls):
            cls._machine = build_machine(cls, cls.ROWS, "phase")

    def __init__(self) -> None:
        self.phase = self.ROWS[0].source
        self._prepare(self.phase)

    def _prepare(self, phase: Enum) -> None:
        self.phase_s = 0.0
        self.limit_s = DEFAULT_LIMIT_S
        self._rows = [row for row in self.ROWS if row.source is phase]
        self._during = getattr(type(self), f"during_{phase.name.lower()}", None)

    @property
    def finished(self) -> bool:
        return not self._rows

    @property
    def description(self) -> str:
        return self.phase.name.lower().replace("_", " ")

    @property
    def remaining_s(self) -> float:
        raise NotImplementedError

    def always(self) -> bool:
        return True

    def scan(self, dt_s: float) -> None:
        self.phase_s += dt_s
        if self._during:
            self._during(self, dt_s)
        for row in self._rows:
            # Guards are asked here because firing a trigger costs ten times as much, in every scan.
            if getattr(self, row.trigger)():
                self._prepare(row.dest)
                self._machine.events[row.trigger].trigger(self)
                return
        if self.phase_s > self.limit_s and self._rows:
            raise self.overdue()

    def overdue(self) -> Fault:
        return Fault(COMMAND_TIMED_OUT(step=f"{self.TITLE}: {self.description}", limit_s=self.limit_s))
