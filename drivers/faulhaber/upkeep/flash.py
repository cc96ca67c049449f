"""The drive's lasting memory. Only `m3 drives` comes here, and only when it is asked to."""

import itertools
import time

from drivers.common.serial_port import PortError
from drivers.faulhaber import setup
from drivers.faulhaber.upkeep.conversation import Conversation
from drivers.faulhaber.upkeep.parameters import Values

# Neither time is published.
BOOT_S = 2.0
_SAVE_S = 5.0
_FACTORY_BAUD = 9600
# Long enough for most answers. A longer wait at one rate would leave a motor running at the other.
_BRIEF_S = 0.05
_TRIES = 3


def bears_mark(values: Values) -> bool:
    """Whether the controller has set this drive up since its start, so that it no longer shows its flash.

    The controller switches the range limits on, and keeps the one behind the motor next to the drive's 0.
    """
    return bool(values["APL"]) and (values["LL+"] == 1 or values["LL-"] == -1) and values["ANSW"] == 0


def restart(drive: Conversation) -> None:
    """Back to what the flash holds."""
    drive.tell("V0", "DI", "RESET")
    await_start(drive)


def await_start(drive: Conversation) -> None:
    """A drive that was saved enabled is stopped as soon as it listens, at either of its likely rates."""
    first, give_up_s = drive.baud, time.monotonic() + BOOT_S
    for baud in itertools.cycle((first, _FACTORY_BAUD if drive.tunable else first)):
        drive.tune(baud)
        if drive.hail(stopping=True, wait_s=_BRIEF_S):
            break
        if time.monotonic() > give_up_s:
            drive.tune(first)
            drive.find(stopping=True)
            break
    # What answered may have been its banner, and then it has not heard the stop.
    _switch_off(drive)


def _switch_off(drive: Conversation) -> None:
    for _ in range(_TRIES):
        drive.tell("V0", "DI")
        if not drive.number("CST") & setup.ENABLED:
            return
    raise PortError(f"The drive on {drive.url} does not switch its motor off; cut its power")


def save(drive: Conversation) -> None:
    """`SAVE` stores the power stage's state too, so the drive must be seen to be off."""
    _switch_off(drive)
    reply = drive.ask("SAVE", _SAVE_S)
    if "done" not in reply:
        said = f"answers {reply!r}" if reply else "does not answer"
        raise PortError(f"The drive on {drive.url} {said} when told to store its parameters")
