"""The deviator's own states, as clients see them."""

from controller.mechanism.api.snapshot import State
from controller.mechanism.sequences.state_machine import Row, build_machine

_AT_REST = (State.UNINITIALIZED, State.IDLE)
_BUSY = (State.INITIALIZING, State.MOVING)

ROWS = (
    # After a fault of one axis, the other still moves. Before Initialize, a motor can be jogged.
    *(Row(source, "initialize", State.INITIALIZING) for source in (*_AT_REST, State.FAULT)),
    *(Row(source, "move", State.MOVING) for source in (*_AT_REST, State.FAULT, State.INITIALIZING)),
    *(Row(source, "stop", State.STOPPING) for source in _BUSY),
    *(Row(source, "trip", State.FAULT) for source in (*_AT_REST, *_BUSY, State.STOPPING)),
    *(Row(source, "rest", State.IDLE) for source in (*_BUSY, State.STOPPING, State.FAULT)),
    *(
        Row(source, "rest_unreferenced", State.UNINITIALIZED)
        for source in (State.IDLE, *_BUSY, State.STOPPING, State.FAULT)
    ),
)
_TRIGGERS = {row.dest: row.trigger for row in ROWS}


class Mode:
    def __init__(self, state: State = State.UNINITIALIZED) -> None:
        self.state = state

    def enter(self, state: State) -> None:
        if state is not self.state:
            _MACHINE.events[_TRIGGERS[state]].trigger(self)


_MACHINE = build_machine(Mode, ROWS, "state")
