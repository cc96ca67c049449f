"""CiA 402's state machine: the drive's state from its statusword, and the controlword that leads on."""

from enum import Enum, auto

DISABLE_VOLTAGE, QUICK_STOP, ENABLE_OPERATION = 0x00, 0x02, 0x0F
_SHUT_DOWN, _SWITCH_ON, _RESET_FAULT = 0x06, 0x07, 0x80


class State(Enum):
    DISABLED = auto()
    READY = auto()
    SWITCHED_ON = auto()
    ENABLED = auto()
    STOPPING = auto()
    """In a quick stop, or on its way to `FAULT`."""
    FAULT = auto()


DISABLED, READY, SWITCHED_ON, ENABLED, STOPPING, FAULT = State
_STATES = {
    0x21: READY,
    0x23: SWITCHED_ON,
    0x27: ENABLED,
    **dict.fromkeys((0x07, 0x0F, 0x2F), STOPPING),
    **dict.fromkeys((0x08, 0x28), FAULT),
}
_WAY_ON = {DISABLED: _SHUT_DOWN, READY: _SWITCH_ON, SWITCHED_ON: ENABLE_OPERATION, ENABLED: ENABLE_OPERATION}
POWERED = (SWITCHED_ON, ENABLED, STOPPING)
"""In these the power stage may be on."""


def state_of(statusword: int) -> State:
    return _STATES.get(statusword & 0x6F, DISABLED)


def controlword(state: State, last: int, *, on: bool) -> int:
    """The next step towards `ENABLED`, or towards `DISABLED`."""
    if state is FAULT:
        return DISABLE_VOLTAGE if last == _RESET_FAULT else _RESET_FAULT  # a reset is a rising edge
    return _WAY_ON.get(state, DISABLE_VOLTAGE) if on else DISABLE_VOLTAGE
