"""The simulator's errors, apart so that naming them costs no heavy import."""


class SimulatorError(Exception):
    """A request that the simulator cannot follow. The message names the cause; nothing has changed."""


class NotRunningError(SimulatorError):
    """No simulator answers in the state folder."""
