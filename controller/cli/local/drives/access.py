"""How `m3 drives` and the doctor reach the drives while the controller is stopped."""

import contextlib
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import cast

import serial

from controller.durable import make_folder
from controller.runtime.scan.hardware import MOTORS, can_adapter
from controller.runtime.scan.terminals import terminals_bus, terminals_config
from controller.runtime.state.terminals_as_found import AsFound
from controller.settings.schema import Settings
from controller.settings.tables.hardware import DriveSettings
from drivers.canopen import conversation as canopen
from drivers.common.serial_port import PortError
from drivers.ethercat.relay import relay_closed
from drivers.ethercat.serial_session import SerialSession, TerminalPort
from drivers.ethercat.terminals import patiently
from drivers.faulhaber import wire
from drivers.faulhaber.upkeep import flash
from drivers.faulhaber.upkeep.conversation import Conversation, conversation


def wirings(settings: Settings) -> dict[str, DriveSettings]:
    return {motor: getattr(settings.drives, motor) for motor in MOTORS}


def sharing(settings: Settings, motor: str) -> list[str]:
    """The motors on this one's port, with itself."""
    drives = wirings(settings)
    return [other for other in drives if drives[other].port == drives[motor].port]


def node_problem(settings: Settings, motor: str) -> str | None:
    """On this motor's port."""
    return wire.node_problem({other: wirings(settings)[other].node for other in sharing(settings, motor)})


class SerialDrives:
    """RS-232 drives, on the computer's ports or on serial terminals."""

    def __init__(self, settings: Settings, session: SerialSession | None) -> None:
        self.settings, self._session = settings, session

    def talk_to(self, motor: str, *, alone: bool = False) -> contextlib.AbstractContextManager[Conversation]:
        """A drive that is alone on its line is addressed without a node, so its own does not matter."""
        if not alone and (problem := node_problem(self.settings, motor)):
            raise PortError(problem)
        return self.talk_to_node(motor, None if alone else self._node(motor))

    def talk_to_node(self, motor: str, node: int | None) -> contextlib.AbstractContextManager[Conversation]:
        """On this motor's port."""
        wiring = wirings(self.settings)[motor]
        if wiring.terminal:
            return self._talk_through(wiring.terminal, wiring.port, node)
        return conversation(wiring.port, wiring.baud, node)

    def is_set_up(self, motor: str) -> bool:
        """False behind a serial terminal whose lasting settings keep it from talking to a drive."""
        place = wirings(self.settings)[motor].terminal
        return not (place and self._session and self._session.bauds[place] is None)

    @contextlib.contextmanager
    def supplied(self) -> Iterator[None]:
        """A drive with one supply is silent while the relay is open, so close that if need be.

        Raises `OSError` if the relay cannot be closed, or does not stay so.
        """
        settings = self.settings
        firsts = list(dict.fromkeys(sharing(settings, motor)[0] for motor in MOTORS))
        if settings.ethercat.relay_channel is None or not any(map(self._silent, firsts)):
            yield
            return
        with relay_closed(self._session or terminals_bus(settings), terminals_config(settings)):
            with ThreadPoolExecutor(len(firsts)) as pool:
                list(pool.map(self._stop_at_their_start, firsts))
            yield

    @contextlib.contextmanager
    def _talk_through(self, place: tuple[int, int], url: str, node: int | None) -> Iterator[Conversation]:
        assert self._session
        try:
            port = cast("serial.Serial", TerminalPort(self._session, place))  # as pyserial's URL handlers are
            yield Conversation(port, url, node, tunable=self._session.bus.tunable)
        except OSError as error:
            raise PortError(str(error)) from error

    def _node(self, motor: str) -> int | None:
        return wirings(self.settings)[motor].node if len(sharing(self.settings, motor)) > 1 else None

    def _silent(self, motor: str) -> bool:
        with contextlib.suppress(PortError), self.talk_to(motor) as drive:
            return not drive.hail()
        return False  # The port may be a running controller's, and then so is the bus.

    def _stop_at_their_start(self, first: str) -> None:
        for motor in sharing(self.settings, first):
            # Whoever talks to the drive next meets the same error, and reports it.
            with contextlib.suppress(PortError), self.talk_to_node(motor, self._node(motor)) as drive:
                flash.await_start(drive)


@contextlib.contextmanager
def serial_drives(settings: Settings, as_found: AsFound | None = None) -> Iterator[SerialDrives]:
    """Without `as_found`, serial terminals keep their settings, their rate too.

    Raises `OSError` if there are some, and their bus does not start.
    """
    if not (places := [wiring.terminal for wiring in wirings(settings).values() if wiring.terminal]):
        yield SerialDrives(settings, None)
        return
    if as_found:
        make_folder(as_found.path.parent)
    with contextlib.closing(terminals_bus(settings, as_found, serial_only=True)) as bus:
        patiently(bus.open)
        yield SerialDrives(settings, SerialSession(bus, places))


@contextlib.contextmanager
def canopen_drives(settings: Settings) -> Iterator[canopen.Conversation]:
    """With the relay closed, if need be. Raises `OSError` or `StartError`, also if no drive answers."""
    first, nodes = settings.drives.pos, [wiring.node or 0 for wiring in wirings(settings).values()]
    with contextlib.ExitStack() as stack:
        bus = stack.enter_context(canopen.conversation(can_adapter(first), first.can_kbit_s))
        if settings.ethercat.relay_channel is not None and not all(map(bus.answers, nodes)):
            stack.enter_context(relay_closed(terminals_bus(settings), terminals_config(settings)))
            time.sleep(flash.BOOT_S)  # CiA 402 has them start with their motors off.
        if not any(map(bus.answers, nodes)):
            raise PortError(f"On {first.port}, {bus.why_silent()}")
        yield bus
