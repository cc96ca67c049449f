"""Real ports, through pyserial, and the task that serves a line on one."""

import asyncio
import contextlib
import errno
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future

import serial

from drivers.faulhaber.line import Line

_READ_BYTES = 4096
_POLL_S = 0.002
"""While an answer is due on a port with no descriptor to wait on."""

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


class PortError(OSError):
    """One line that names the cause and the fix."""


def open_serial(url: str, baud: int) -> serial.Serial:
    """Open a port for this process alone. It may block for seconds; reads and writes on it do not."""
    # pyserial refuses a write timeout on RFC 2217, where the socket's buffer takes the few bytes anyway.
    write_timeout = None if url.lower().startswith("rfc2217:") else 0
    try:
        port = serial.serial_for_url(url, baud, timeout=0, write_timeout=write_timeout, exclusive=True)
    except (OSError, ValueError) as error:
        code = getattr(error, "errno", None) or getattr(error.__context__, "errno", None)
        hint = "check the address and the network" if "://" in url else "check that it is a serial port"
        raise PortError(f"{url} {_CAUSES.get(code, f'cannot be opened ({error}); {hint}')}") from error
    # Without this an FTDI adapter holds each answer back for 16 ms. Other ports have no such setting.
    with contextlib.suppress(AttributeError, ValueError, NotImplementedError):
        port.set_low_latency_mode(True)
    return port


class SerialPort:
    """A `Port` on a device path or a pyserial URL. Opening and closing, which can block, run in threads."""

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
            written = self._opened().write(data)
        except OSError as error:
            raise self._gone() from error
        if written != len(data):
            raise self._gone()

    def read(self) -> bytes:
        port, data = self._opened(), b""
        try:
            # RFC 2217 hands over one byte at a time.
            while len(data) < _READ_BYTES and (more := port.read(_READ_BYTES)):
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


async def run_line(line: Line, clock: Callable[[], float]) -> None:
    """Serve a line until cancelled; then stop its drives and close its port. `clock` is the scan's."""
    loop, wake = asyncio.get_running_loop(), asyncio.Event()
    line.bell.listener = wake.set
    try:
        while True:
            wake.clear()
            line.poll(clock())
            delay_s = max(0.0, line.wake_s - clock())
            descriptor = line.port.fileno() if line.listening and isinstance(line.port, SerialPort) else None
            if descriptor is not None:
                loop.add_reader(descriptor, wake.set)
            elif line.listening:
                delay_s = min(delay_s, _POLL_S)
            timer = loop.call_later(delay_s, wake.set)
            try:
                await wake.wait()
            finally:
                timer.cancel()
                # Before the next poll, which may close the descriptor.
                if descriptor is not None:
                    loop.remove_reader(descriptor)
    finally:
        line.bell.listener = None
        line.close()
