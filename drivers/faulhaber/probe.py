"""Find out who is on a port, and at which rate, with queries alone."""

import time
from typing import NamedTuple

import serial

from drivers.faulhaber import wire
from drivers.faulhaber.serial_port import PortError, open_serial

_WAIT_S = 0.3


class Identity(NamedTuple):
    type: str
    serial_number: str
    version: str
    baud: int
    """The rate that it answered at."""
    round_trip_s: float
    """Of the quickest query."""


def probe(url: str, baud: int, node: int | None = None) -> Identity:
    """Try `baud`, then the other rates. It blocks, changes nothing in the drive, and raises `PortError`."""
    # Behind a plain socket, the rate is the device server's business.
    others = () if url.lower().startswith("socket:") else wire.BAUD_RATES
    with open_serial(url, baud) as port:
        try:
            for rate in (baud, *(other for other in others if other != baud), baud):
                port.baudrate = rate
                if identity := _identify(port, node):
                    return identity
        except (OSError, ValueError) as error:
            raise PortError(f"{url} failed ({error}); check its adapter and cable") from error
    who = "No drive answers" if node is None else f"Node {node} does not answer"
    rates = " at any baud rate" if others else ""
    raise PortError(
        f"{who} on {url}{rates}; check the drive's power, its node, and that the cable is crossed"
    )


def _identify(port: serial.Serial, node: int | None) -> Identity | None:
    # A lone CR ends the garbage of the wrong rates. The drive may complain of that.
    port.write(b"\r")
    time.sleep(0.03 + 20 * wire.BITS_PER_BYTE / port.baudrate)
    port.reset_input_buffer()
    drive_type, type_s = _ask(port, "GTYP", node)
    if not wire.could_be_type(drive_type):
        return None
    serial_number, serial_s = _ask(port, "GSER", node)
    version, version_s = _ask(port, "VER", node)
    if not serial_number:
        return None
    return Identity(drive_type, serial_number, version, port.baudrate, min(type_s, serial_s, version_s))


def _ask(port: serial.Serial, query: str, node: int | None) -> tuple[str, float]:
    splitter, started_s = wire.ReplySplitter(), time.monotonic()
    limit_s = _WAIT_S + 30 * wire.BITS_PER_BYTE / port.baudrate
    port.write(wire.encode((query,), node))
    while (waited_s := time.monotonic() - started_s) < limit_s:
        data = port.read(256)
        for reply in splitter.feed(data):
            # A single letter is one of the drive's unsolicited notices.
            if reply != wire.GARBLED and not (len(reply) == 1 and reply.isalpha()):
                return reply.strip(), waited_s
        if not data:
            time.sleep(0.0005)
    return "", waited_s
