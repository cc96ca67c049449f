"""How `m3 drives` and the doctor reach the drives while the controller is stopped."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from controller.runtime.scan.hardware import MOTORS
from controller.runtime.scan.terminals import terminals_bus, terminals_config
from controller.settings.hardware import DriveSettings
from controller.settings.schema import Settings
from drivers.ethercat.relay import relay_closed
from drivers.faulhaber import PortError, flash
from drivers.faulhaber.conversation import Conversation, conversation


def wirings(settings: Settings) -> dict[str, DriveSettings]:
    return {motor: getattr(settings.drives, motor) for motor in MOTORS}


def sharing(settings: Settings, motor: str) -> list[str]:
    """The motors on this one's port, with itself."""
    drives = wirings(settings)
    return [other for other in drives if drives[other].port == drives[motor].port]


def talk_to(
    settings: Settings, motor: str, *, alone: bool = False
) -> contextlib.AbstractContextManager[Conversation]:
    """A drive that is alone on its line is addressed without a node, so its own does not matter."""
    wiring, shared = wirings(settings)[motor], len(sharing(settings, motor)) > 1
    if shared and not alone and not wiring.node:
        raise PortError(f"It shares its port, so drives.{motor}.node must be 1 to 255")
    return conversation(wiring.port, wiring.baud, wiring.node if shared and not alone else None)


@contextlib.contextmanager
def supplied(settings: Settings) -> Iterator[None]:
    """A drive with one supply is silent while the relay is open, so close that if need be.

    Raises `OSError` if the relay cannot be closed, or does not stay so.
    """
    firsts = list(dict.fromkeys(sharing(settings, motor)[0] for motor in MOTORS))
    if settings.ethercat.relay_channel is None or not any(_silent(settings, motor) for motor in firsts):
        yield
        return
    with relay_closed(terminals_bus(settings), terminals_config(settings)):
        with ThreadPoolExecutor(len(firsts)) as pool:
            list(pool.map(lambda motor: _stop_at_their_start(settings, motor), firsts))
        yield


def _silent(settings: Settings, motor: str) -> bool:
    with contextlib.suppress(PortError), talk_to(settings, motor) as drive:
        return not drive.hail()
    return False  # The port may be a running controller's, and then so is the bus.


def _stop_at_their_start(settings: Settings, first: str) -> None:
    for motor in sharing(settings, first):
        wiring = wirings(settings)[motor]
        node = wiring.node if len(sharing(settings, first)) > 1 else None
        # Whoever talks to the drive next meets the same error, and reports it.
        with contextlib.suppress(PortError), conversation(wiring.port, wiring.baud, node) as drive:
            flash.await_start(drive)
