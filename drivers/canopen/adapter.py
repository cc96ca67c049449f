"""Real CAN adapters, through python-can: SocketCAN, and `slcan` on a serial port."""

import errno
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import can
from can.interfaces.slcan import slcanBus

from drivers.canopen.frames import Adapter, Errors, Frame
from drivers.common.serial_port import PortError, SerialPort

_MOST_FRAMES = 200  # in one scan: twice what a full bus of 1000 kbit/s carries
_TTY_BAUD = 115200  # an adapter on USB ignores it
_LONGEST_LINE = 32

logging.getLogger("can").setLevel(logging.ERROR)  # Its warnings repeat what is raised, at every new attempt.


def adapter_for(port: str, kbit_s: int) -> Adapter:
    """`port` is as in the configuration. This opens nothing."""
    kind, _, place = port.partition(":")
    return SocketCan(place) if kind == "socketcan" else Slcan(place, kbit_s)


def _messages(frames: Sequence[Frame]) -> Iterator[can.Message]:
    for identifier, data in frames:
        yield can.Message(arbitration_id=identifier, data=data, is_extended_id=False)


def _is_canopen(message: can.Message) -> bool:
    return not (message.is_extended_id or message.is_remote_frame or message.is_error_frame or message.is_fd)


class SocketCan:
    """The bit rate, and the restart after a bus-off, are the interface's own settings."""

    # From linux/can/error.h. An error frame's identifier has a bit for each class.
    _ERRORS: tuple[tuple[int, Errors], ...] = (
        (0x40, "bus_off"),
        (0x20, "no_acknowledgement"),
        (0x88, "bus_errors"),
    )

    def __init__(self, interface: str) -> None:
        self._interface = interface
        self._bus: can.BusABC | None = None
        self._errors: Errors = ""

    def open(self) -> None:
        if self._bus is None:
            try:
                self._bus = can.Bus(self._interface, "socketcan", ignore_config=True)
            except (OSError, can.CanError) as error:
                raise self._explained(error) from error
            self.receive()  # Only now does an interface say that it is down.

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus:
            bus.shutdown()

    def send(self, frames: Sequence[Frame]) -> None:
        try:
            for message in _messages(frames):
                self._opened().send(message, timeout=0)
        except can.CanError as error:
            # A full queue means that nothing gets through, and the drives' silence will say so.
            if getattr(error, "error_code", None) not in (None, errno.ENOBUFS, errno.EAGAIN):
                raise self._explained(error) from error

    def receive(self) -> list[Frame]:
        frames = []
        for _ in range(_MOST_FRAMES):
            try:
                message = self._opened().recv(0)
            except can.CanError as error:
                raise self._explained(error) from error
            if message is None:
                break
            if message.is_error_frame:
                found = (errors for bits, errors in self._ERRORS if message.arbitration_id & bits)
                self._errors = next(found, self._errors)
            elif _is_canopen(message):
                frames.append((message.arbitration_id, bytes(message.data)))
                self._errors = ""
        return frames

    def errors(self) -> Errors:
        return self._errors

    def _opened(self) -> can.BusABC:
        if self._bus is None:
            raise PortError(f"the CAN interface {self._interface} is not open")
        return self._bus

    def _explained(self, error: Exception) -> PortError:
        name = self._interface
        missing = "does not exist; plug the adapter in, or correct the port (ip link)"
        causes: dict[object, str] = {
            errno.ENODEV: missing,
            errno.ENXIO: missing,
            errno.ENETDOWN: f"is down; run: ip link set {name} up type can bitrate 250000 restart-ms 100",
            errno.EAFNOSUPPORT: "needs SocketCAN, which this kernel lacks or this service may not use",
        }
        code = getattr(error, "error_code", None) or getattr(error, "errno", None)
        return PortError(f"the CAN interface {name} {causes.get(code, f'fails ({error})')}")


class _SlcanCodec(slcanBus):
    """python-can's `slcan`, without its port: that waits until each frame has left, and reads bytewise."""

    def __init__(self, kbit_s: int) -> None:
        self.written = ""
        self.lines: deque[str] = deque()
        super().__init__("loop://", bitrate=1000 * kbit_s, sleep_after_open=0)

    def _write(self, string: str) -> None:
        self.written += f"{string}\r"

    def _read(self, timeout: Any) -> str | None:
        return self.lines.popleft() if self.lines else None


class Slcan:
    # The answer to `F`. It has no flag for a bus-off, which shows as a bus error.
    _WARNING, _PASSIVE, _BUS_ERROR = 0x04, 0x20, 0x80

    def __init__(self, device: str, kbit_s: int) -> None:
        self._port, self._kbit_s = SerialPort(device, _TTY_BAUD), kbit_s
        self._codec: _SlcanCodec | None = None
        self._unfinished = b""
        self._errors: Errors = ""
        self._asked = False

    def open(self) -> None:
        self._port.open()
        if self._codec is None:
            self._port.read()  # What an earlier run left unread.
            self._codec, self._unfinished, self._asked = _SlcanCodec(self._kbit_s), b"", False
            self._flush(self._codec)

    def close(self) -> None:
        """The channel stays open, so that a last stop goes out. The next `open` closes it first."""
        codec, self._codec = self._codec, None
        if codec:
            codec.shutdown()
        self._port.close()

    def send(self, frames: Sequence[Frame]) -> None:
        codec = self._opened()
        for message in _messages(frames):
            codec.send(message)
        self._flush(codec)

    def receive(self) -> list[Frame]:
        codec, frames = self._opened(), []
        # A bell refuses a command, and has no CR after it.
        *lines, rest = (self._unfinished + self._port.read()).replace(b"\a", b"\r").split(b"\r")
        self._unfinished = rest[:_LONGEST_LINE]
        for line in lines:
            try:
                if line[:1] == b"F":
                    self._take_flags(int(line[1:], 16))
                elif line[:1] == b"t" and len(line) - 2 * int(line[4:5]) in (5, 9):  # 9 with a time stamp
                    codec.lines.append(line.decode())
                    if message := codec.recv(0):
                        frames.append((message.arbitration_id, bytes(message.data)))
                        self._errors = ""
            except ValueError:  # A line that lost bytes on its way is no frame.
                continue
        return frames

    def errors(self) -> Errors:
        """It asks for the next call. An adapter that lacks the command is asked only once."""
        if not self._asked:
            self._asked = True
            self._port.write(b"F\r")
        return self._errors

    def _take_flags(self, flags: int) -> None:
        self._asked = False
        if flags & self._BUS_ERROR:
            self._errors = "bus_errors"
        elif flags & (self._PASSIVE | self._WARNING):
            self._errors = self._errors or "no_acknowledgement"

    def _opened(self) -> _SlcanCodec:
        if self._codec is None:
            raise PortError(f"{self._port.url} is not open")
        return self._codec

    def _flush(self, codec: _SlcanCodec) -> None:
        data, codec.written = codec.written, ""
        self._port.write(data.encode())
