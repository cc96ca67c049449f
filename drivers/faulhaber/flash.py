"""The drive's lasting memory. Only `m3 drives` comes here, and only when it is asked to."""

import time

from drivers.faulhaber import setup
from drivers.faulhaber.conversation import Conversation
from drivers.faulhaber.parameters import Values
from drivers.faulhaber.pyserial_port import PortError

# Neither time is published.
BOOT_S = 2.0
_SAVE_S = 5.0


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
    """A drive that was saved enabled is stopped as soon as it listens."""
    give_up_s = time.monotonic() + BOOT_S
    while time.monotonic() < give_up_s:
        if drive.hail(stopping=True):
            return
    drive.find(stopping=True)


def save(drive: Conversation) -> None:
    """`SAVE` stores the power stage's state too, so the drive must be seen to be off."""
    drive.tell("V0", "DI")
    if drive.number("CST") & setup.ENABLED:
        raise PortError(f"The drive on {drive.url} does not switch its motor off, so nothing was stored")
    reply = drive.ask("SAVE", _SAVE_S)
    if "done" not in reply:
        said = f"answers {reply!r}" if reply else "does not answer"
        raise PortError(f"The drive on {drive.url} {said} when told to store its parameters")
