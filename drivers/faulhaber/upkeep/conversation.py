"""A slow, blocking talk with one drive, for the commands that run while the controller does not."""

import contextlib
import termios
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import serial

from drivers.common.serial_port import PortError, open_serial, write_now
from drivers.faulhaber import wire
from drivers.faulhaber.outbox import DRAIN_S

_WAIT_S = 0.3
_REPLY_BYTES = 30
# For a device server or a busy computer to pass a line on, and for the drive to complain of it.
_QUIET_S = 0.03
_TRIES = 3


def _is_answer(reply: str) -> bool:
    """Neither an acknowledgement nor one of the drive's unasked letters."""
    return wire.could_be_type(reply) or reply.lstrip("-")[:1].isdigit()


class Identity(NamedTuple):
    type: str
    serial_number: str
    version: str
    baud: int
    """The rate that it answered at."""
    round_trip_s: float
    """Of the quickest query."""


class Conversation:
    def __init__(self, port: serial.Serial, url: str, node: int | None, *, tunable: bool) -> None:
        self.url, self.node, self.tunable = url, node, tunable
        self.round_trip_s = _WAIT_S
        """Of the quickest query."""
        self._port = port

    @property
    def baud(self) -> int:
        return int(self._port.baudrate)

    def identify(self) -> Identity:
        """Try the port's rate, then the others. It changes nothing in the drive, and raises `PortError`."""
        return Identity(self.find(), self.steady("GSER"), self.ask("VER"), self.baud, self.round_trip_s)

    def find(self, *, stopping: bool = False) -> str:
        """Try the port's rate, then the others, and return the drive's type."""
        first = self.baud
        others = [baud for baud in wire.BAUD_RATES if baud != first and self.tunable]
        for baud in (first, *others, first):
            self.tune(baud)
            if drive_type := self.hail(stopping=stopping):
                return drive_type
        who = "No drive answers" if self.node is None else f"Node {self.node} does not answer"
        rates = " at any baud rate" if others else f" at {first} baud" * self.url.startswith("ethercat:")
        raise PortError(
            f"{who} on {self.url}{rates}; check the drive's power, its node, and that the cable is crossed"
        )

    def hail(self, *, stopping: bool = False, wait_s: float = _WAIT_S) -> str:
        """The drive's type, if it answers at this rate."""
        # This ends whatever half line the drive holds. A lone CR would have that obeyed, even a stray `M`.
        self.tell("GN")
        for command in ("V0", "DI") if stopping else ():
            self._send(wire.encode((command,), None))  # Without a node, every drive on the line obeys.
        time.sleep(_QUIET_S)
        return self.ask("GTYP", wait_s, wire.could_be_type)

    def tune(self, baud: int) -> None:
        if baud != self.baud:
            time.sleep(_QUIET_S)  # The adapter must have sent everything at the old rate.
            self._port.baudrate = baud

    def tell(self, *commands: str) -> None:
        for command in commands:
            self._send(wire.encode((command,), self.node))

    def ask(self, query: str, wait_s: float = _WAIT_S, fits: Callable[[str], bool] = _is_answer) -> str:
        """Empty if nothing answers."""
        self._port.reset_input_buffer()
        splitter, started_s = wire.ReplySplitter(), time.monotonic()
        limit_s = wait_s + _REPLY_BYTES * wire.BITS_PER_BYTE / self.baud
        write_now(self._port, wire.encode((query,), self.node))
        while (waited_s := time.monotonic() - started_s) < limit_s:
            data = self._port.read(256)
            for reply in splitter.feed(data):
                if fits(reply):
                    self.round_trip_s = min(self.round_trip_s, waited_s)
                    return reply.strip()
            if not data:
                time.sleep(0.0005)
        return ""

    def number(self, query: str) -> int:
        return int(self.steady(query, lambda reply: wire.number(reply) is not None))

    def steady(self, query: str, fits: Callable[[str], bool] = _is_answer) -> str:
        """Replies have no checksum, so one counts once it has come twice in a row."""
        before = ""
        for _ in range(2 * _TRIES):
            if not (reply := self.ask(query, fits=fits)):
                self.hail()  # A late answer must not be taken for the next query's.
            elif reply == before:
                return reply
            before = reply
        raise PortError(f"The drive on {self.url} gives no steady answer to {query}; check its cable")

    def _send(self, data: bytes) -> None:
        """One line at a time, so that the smallest input buffer has room."""
        write_now(self._port, data)
        time.sleep(len(data) * wire.BITS_PER_BYTE / self.baud + DRAIN_S)


@contextlib.contextmanager
def conversation(url: str, baud: int, node: int | None) -> Iterator[Conversation]:
    """Whatever goes wrong with the port inside the block is a `PortError`."""
    with open_serial(url, baud) as port:
        try:
            # Behind a plain socket, the rate is the device server's business.
            yield Conversation(port, url, node, tunable=not url.lower().startswith("socket:"))
        except PortError:
            raise
        except (OSError, termios.error) as error:
            raise PortError(f"{url} failed ({error}); check its adapter and cable") from error
