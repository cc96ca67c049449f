"""The base of every state machine that runs over many scans.

A subclass gives its table as `ROWS`, and marks its actions with `on_entry` and `each_scan`. A scan runs the
phase's action, and then takes the first row whose guard holds. No phase outlasts `limit_s`. A table that
names a wrong guard, or has a row or an action that could never run, is refused at import.
"""

from collections.abc import Callable
from enum import Enum
from typing import Any, ClassVar, NamedTuple, TypeVar

from controller.mechanism.api.alarms import COMMAND_TIMED_OUT, STEP_REFUSED, Alarm
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.motion.blocks import Block

DEFAULT_LIMIT_S = 5.0
# For drives to boot, be found at another baud rate, and be set up.
DEVICES_LIMIT_S = 15.0
B = TypeVar("B", bound=Block)
F = TypeVar("F", bound=Callable[..., None])


class Row(NamedTuple):
    source: Enum
    guard: str
    """The name of a method."""
    dest: Enum


class Fault(Exception):
    """Ends the running command. The `culprit`, or else both axes, stop quickly; another axis gently."""

    def __init__(self, alarm: Alarm, culprit: Drivetrain | None = None) -> None:
        super().__init__(alarm, culprit)
        self.alarm, self.culprit = alarm, culprit


def start(block: B) -> B:
    """Start a block. If its axis refuses, no other axis may go on without it."""
    if block.start().error:
        raise Fault(STEP_REFUSED(block=type(block).__name__, detail=block.error_id))
    return block


def on_entry(*phases: Enum) -> Callable[[F], F]:
    """The method runs once, as each of these phases begins. It replaces that of a base class."""
    return _marker("entry_of", phases)


def each_scan(*phases: Enum) -> Callable[[F], F]:
    """The method runs in every scan of these phases, before the guards, and is given `dt_s`."""
    return _marker("scans_of", phases)


def _marker(kind: str, phases: tuple[Enum, ...]) -> Callable[[F], F]:
    def mark(method: F) -> F:
        vars(method)[kind] = phases
        return method

    return mark


class _Phase(NamedTuple):
    on_entry: Callable[[Any], None] | None
    each_scan: Callable[[Any, float], None] | None
    exits: tuple[tuple[Callable[[Any], bool], Enum], ...]


class StateMachine:
    TITLE: ClassVar[str]
    ROWS: ClassVar[tuple[Row, ...]] = ()
    """The first row's source is the start. A phase that no row leaves is the end."""
    _table: ClassVar[dict[Enum, _Phase]]

    def __init_subclass__(cls) -> None:
        if cls.ROWS:
            cls._table = _compile(cls)

    def __init__(self) -> None:
        self._begin(self.ROWS[0].source)

    def _begin(self, phase: Enum) -> None:
        self.phase, self._now = phase, self._table[phase]
        self.phase_s, self.limit_s = 0.0, DEFAULT_LIMIT_S
        self.finished = not self._now.exits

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
        _, action, exits = self._now
        if action:
            action(self, dt_s)
        for guard, dest in exits:
            if guard(self):
                self._begin(dest)
                if self._now.on_entry:
                    self._now.on_entry(self)
                return
        if self.phase_s > self.limit_s and exits:
            raise self.overdue()

    def overdue(self) -> Fault:
        return Fault(COMMAND_TIMED_OUT(step=f"{self.TITLE}: {self.description}", limit_s=self.limit_s))


def _compile(machine: type[StateMachine]) -> dict[Enum, _Phase]:
    rows, entered = machine.ROWS, {row.dest for row in machine.ROWS}
    phases = entered | {rows[0].source}
    for number, row in enumerate(rows):
        before = {earlier.guard for earlier in rows[:number] if earlier.source is row.source}
        if not callable(getattr(machine, row.guard, None)):
            raise TypeError(f"{machine.__name__} has no guard {row.guard!r}")
        if row.source not in phases or before & {"always", row.guard}:
            raise TypeError(f"{machine.__name__} can never leave {row.source.name} by {row.guard!r}")
    entries, scans = _actions(machine, "entry_of", entered), _actions(machine, "scans_of", phases)
    return {
        phase: _Phase(
            entries.get(phase),
            scans.get(phase),
            tuple((getattr(machine, row.guard), row.dest) for row in rows if row.source is phase),
        )
        for phase in phases
    }


def _actions(machine: type, kind: str, phases: set[Enum]) -> dict[Enum, Any]:
    actions: dict[Enum, Any] = {}
    for owner in reversed(machine.__mro__):
        own: dict[Enum, Any] = {}
        for name, method in vars(owner).items():
            for phase in getattr(method, kind, ()):
                if phase in own or phase not in phases:
                    raise TypeError(f"{owner.__name__}.{name} could never run in {phase.name}")
                own[phase] = getattr(machine, name)
        actions |= own
    return actions
