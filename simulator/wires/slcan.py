"""An `slcan` adapter: CAN frames as lines of text. It stands where a serial line would, behind a port."""

import re

from simulator.devices.can_bus import CanBus

_KBIT_S = {b"S%d" % code: rate for code, rate in enumerate((10, 20, 50, 100, 125, 250, 500, 800, 1000))}
_FRAME = re.compile(rb"t([0-7][0-9A-F]{2})([0-8])((?:[0-9A-F]{2})*)", re.IGNORECASE)
# Error warning 0x04, error passive 0x20, bus error 0x80. There is no flag for a bus-off.
_FLAGS = {"": 0x00, "no_acknowledgement": 0x24, "bus_errors": 0xA4, "bus_off": 0xA4}
_DONE, _REFUSED = b"\r", b"\a"
_LONGEST_LINE = 32


class SlcanAdapter:
    def __init__(self, bus: CanBus) -> None:
        self._bus = bus
        self.baud = 115200
        """Of its serial port. On USB it means nothing."""
        self._on_bus = False
        self._unfinished = self._replies = b""

    def open(self) -> None:
        """Raises OSError while it is unplugged."""
        try:
            self._bus.open()
        except OSError:
            self._on_bus, self._unfinished, self._replies = False, b"", b""
            raise

    def write(self, data: bytes) -> None:
        *lines, rest = (self._unfinished + data).split(b"\r")
        self._unfinished = rest[:_LONGEST_LINE]
        self._replies += b"".join(map(self._obey, lines))

    def read(self) -> bytes:
        frames = self._bus.receive()
        replies, self._replies = self._replies, b""
        for identifier, data in frames if self._on_bus else ():
            replies += f"t{identifier:03X}{len(data)}{data.hex().upper()}\r".encode()
        return replies

    def _obey(self, line: bytes) -> bytes:
        bus, on_bus = self._bus, self._on_bus
        if on_bus and (frame := _FRAME.fullmatch(line)) and len(frame[3]) == 2 * int(frame[2]):
            bus.send([(int(frame[1], 16), bytes.fromhex(frame[3].decode()))])
            return b"z" + _DONE
        if on_bus and line == b"F" and bus.tells_errors:
            return b"F%02X" % _FLAGS[bus.errors()] + _DONE
        if line == (b"C" if on_bus else b"O"):
            self._on_bus = not on_bus
            bus.close()
            bus.open()
        elif line in _KBIT_S and not on_bus:
            bus.kbit_s = _KBIT_S[line]
        elif line:
            return _REFUSED
        return _DONE
