"""The deviator's own states, as clients see them."""

from controller.mechanism.api.snapshot import State
from controller.mechanism.sequences.state_machine import Row, build_machine

_AT_REST = (State.UNINITIALIZED, State.IDLE)
_BUSY = (State.INITIALIZING, State.MOVING)

ROWS = (
    *(Row(source, "initialize", State.INITIALIZING) for source in _AT_REST),
    *(Row(source, "move", State.MOVING) for source in (State.IDLE, State.MOVING)),
    Row(State.UNINITIALIZED, "move", State.MOVING),  # a jog
    *(Row(source, "stop", State.STOPPING) for source in _BUSY),
    *(Row(source, "trip", State.FAULT) for source in (*_AT_REST, *_BUSY, State.STOPPING)),
    *(Row(source, "rest", State.IDLE) for source in (*_BUSY, State.STOPPING, State.FAULT)),
    *(
        Row(source, "rest_unreferenced", State.UNINITIALIZED)
        for source in (State.IDLE, *_BUSY, State.STOPPING)
    ),
    Row(State.FAULT, "rest_unreferenced", State.UNINITIALIZED),
)


class Mode:
    def __init__(self, state: State = State.UNINITIALIZED) -> None:
        self.state = state

    def fire(self, trigger: str) -> None:
        _MACHINE.events[trigger].trigger(self)

    def rest(self, *, referenced: bool) -> None:
        if self.state is not (State.IDLE if referenced else State.UNINITIALIZED):
            self.fire("rest" if referenced else "rest_unreferenced")


_MACHINE = build_machine(Mode, ROWS, "state")
