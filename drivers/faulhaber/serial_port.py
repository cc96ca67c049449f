"""Real ports, through pyserial, and the task that serves a line on one."""

import asyncio
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

import serial

from drivers.faulhaber.line import Line
from drivers.faulhaber.outbox import DRAIN_S
from drivers.faulhaber.pyserial_port import PortError, open_serial, write_now

_READ_BYTES = 4096
_POLL_S = 0.002
"""While an answer is due on a port with no descriptor to wait on."""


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


class _Poller:
    """Polls a line at its wakeup, at an answer, and when it is due.

    That is three times in each scan. So these are plain callbacks rather than a task's
    wake-ups, and the port stays watched from one query to the next.
    """

    def __init__(self, line: Line, clock: Callable[[], float]) -> None:
        self._line, self._clock = line, clock
        self._loop = asyncio.get_running_loop()
        self._watched: int | None = None
        self._next = self._loop.call_soon(self._poll)
        self.failure: asyncio.Future[None] = self._loop.create_future()

    def hurry(self) -> None:
        self._next.cancel()
        self._next = self._loop.call_soon(self._poll)

    def stop(self) -> None:
        self._next.cancel()
        self._watch(None)

    def _poll(self) -> None:
        self._next.cancel()
        if self.failure.done():  # or cancelled: the task is about to end
            return
        try:
            self._line.poll(self._clock())
            self._await_next()
        except Exception as error:
            self.failure.set_exception(error)

    def _await_next(self) -> None:
        line = self._line
        descriptor = line.port.fileno() if isinstance(line.port, SerialPort) else None
        # A port that this poll closed is let go of here, before its number can be watched for another.
        if line.listening or descriptor is None:
            self._watch(descriptor)
        delay_s = line.wake_s - self._clock()
        if line.listening and descriptor is None:
            delay_s = min(delay_s, _POLL_S)
        self._next = self._loop.call_later(max(0.0, delay_s), self._poll)

    def _on_bytes(self) -> None:
        if self._line.listening:
            self._poll()
        else:  # Nobody asked, so they stay unread for now, and would wake the loop without end.
            self._watch(None)

    def _watch(self, descriptor: int | None) -> None:
        if descriptor == self._watched:
            return
        if self._watched is not None:
            self._loop.remove_reader(self._watched)
        if descriptor is not None:
            self._loop.add_reader(descriptor, self._on_bytes)
        self._watched = descriptor


async def run_line(line: Line, clock: Callable[[], float]) -> None:
    """Serve a line until cancelled; then stop its drives and close its port. `clock` is the scan's."""
    poller = _Poller(line, clock)
    line.wakeup.listener = poller.hurry
    try:
        await poller.failure
    finally:
        line.wakeup.listener = None
        poller.stop()
        if line.listening:
            time.sleep(DRAIN_S)  # or the stop might find the drive's buffer full
        line.close()
