"""Real serial ports, through pyserial and without its traps."""

import contextlib
import errno
import fcntl
import os
import select
import socket
import struct
import termios
import threading
from concurrent.futures import Future

import serial

_IN_USE = "is in use; stop the other controller or terminal program"
_MISSING = "does not exist; plug the adapter in, or correct the port (ls /dev/serial/by-id)"
_CAUSES: dict[int | None, str] = {
    errno.ENOENT: _MISSING,
    errno.ENODEV: _MISSING,
    errno.ENXIO: _MISSING,
    errno.EACCES: "may not be opened by this user; add the user to the dialout group and log in again",
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
    errno.ECONNREFUSED: "refuses the connection; check the device server's port, and that it is free",
}
_READ_BYTES = 4096
_PSEUDO_TERMINAL_MAJORS = range(136, 144)
_CLOSE_WITHOUT_SENDING = struct.pack("ii", 1, 0)


class PortError(OSError):
    """One line that names the cause and the fix."""


def open_serial(url: str, baud: int) -> serial.Serial:
    """Open a port for this process alone. It may block for seconds; its reads, and `write_now`, do not."""
    try:
        port = serial.serial_for_url(url, baud, timeout=0, exclusive=True)
    except (OSError, ValueError) as error:
        code = getattr(error, "errno", None) or getattr(error.__context__, "errno", None)
        hint = "check the address and the network" if "://" in url else "check that it is a serial port"
        raise PortError(f"{url} {_CAUSES.get(code, f'cannot be opened ({error}); {hint}')}") from error
    # Without this an FTDI adapter holds each answer back for 16 ms. Other ports have no such setting.
    with contextlib.suppress(AttributeError, ValueError, NotImplementedError):
        port.set_low_latency_mode(True)
    with contextlib.suppress(OSError):
        if connection := _connection(port):
            # Nagle's algorithm holds a stop back for 40 ms if the command before it drew no reply.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif os.major(os.fstat(port.fileno()).st_rdev) not in _PSEUDO_TERMINAL_MAJORS:
            # pyserial's lock binds only programs that ask for it. On a pseudo-terminal, this one would
            # outlast a killed controller, and keep the next one out.
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    return port


def write_now(port: serial.Serial, data: bytes) -> None:
    """Raises `OSError` if there is no room. pyserial's own `write` would spin or block until there is."""
    connection = _connection(port)
    try:
        if connection and not select.select((), (connection,), (), 0)[1]:
            raise BlockingIOError
        # The drives' ASCII needs none of RFC 2217's escapes.
        written = (
            os.write((connection or port).fileno(), data)
            if connection or hasattr(port, "fd")
            else port.write(data)
        )
        if written != len(data):
            raise BlockingIOError
    except BlockingIOError:
        # What is waiting holds old speeds, which must not reach the drive when the line comes back.
        with contextlib.suppress(OSError, termios.error):
            if connection:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _CLOSE_WITHOUT_SENDING)
            else:
                port.reset_output_buffer()
        raise PortError(f"{port.port} takes no more bytes; check its adapter or its device server") from None


def _connection(port: serial.Serial) -> socket.socket | None:
    """pyserial has no public name for the socket behind a URL."""
    return getattr(port, "_socket", None)


class SerialPort:
    """A device path or a pyserial URL. Opening and closing, which can block, run in threads."""

    def __init__(self, url: str, baud: int) -> None:
        self.url, self._baud = url, baud
        self._serial: serial.Serial | None = None
        self._opening: Future[serial.Serial] | None = None
        self._closing: threading.Thread | None = None

    def open(self) -> None:
        if self._serial:
            return
        if self._opening is None:
            self._opening = Future()
            threading.Thread(target=self._open_blocking, args=(self._opening,), daemon=True).start()
        if not self._opening.done():
            raise BlockingIOError(f"{self.url} is being opened")
        opening, self._opening = self._opening, None
        self._serial = opening.result()

    def _open_blocking(self, opening: Future[serial.Serial]) -> None:
        if self._closing:
            self._closing.join()
        try:
            opening.set_result(open_serial(self.url, self.baud))
        except Exception as error:
            opening.set_exception(error if isinstance(error, OSError) else PortError(f"{self.url}: {error}"))

    def close(self) -> None:
        port, opening, self._serial, self._opening = self._serial, self._opening, None, None
        if opening:
            opening.add_done_callback(_close_unwanted)
        if port:
            self._closing = threading.Thread(target=port.close, daemon=True)
            self._closing.start()

    def write(self, data: bytes) -> None:
        try:
            write_now(self._opened(), data)
        except PortError:
            raise
        except OSError as error:
            raise self._gone() from error

    def read(self) -> bytes:
        port = self._opened()
        try:
            data = more = port.read(_READ_BYTES)
            while len(more) == 1 and len(data) < _READ_BYTES:  # RFC 2217 hands over one byte at a time.
                more = port.read(_READ_BYTES)
                data += more
        except OSError as error:
            raise self._gone() from error
        return data

    @property
    def baud(self) -> int:
        return self._baud

    @baud.setter
    def baud(self, baud: int) -> None:
        # Renegotiating with a device server would block.
        if "://" not in self.url:
            try:
                self._opened().baudrate = self._baud = baud
            except Exception as error:  # pyserial lets termios.error through, which is no OSError
                raise self._gone() from error

    def fileno(self) -> int | None:
        try:
            return self._opened().fileno()
        except OSError:
            return None

    def _opened(self) -> serial.Serial:
        if self._serial is None:
            raise PortError(f"{self.url} is not open")
        return self._serial

    def _gone(self) -> PortError:
        what = "its adapter and cable" if os.path.isabs(self.url) else "the device server and the network"
        return PortError(f"{self.url} has gone away; check {what}")


def _close_unwanted(opening: Future[serial.Serial]) -> None:
    if opening.exception() is None:
        opening.result().close()
