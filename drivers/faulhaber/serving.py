"""The task that serves a line on a real port."""

import asyncio
import time
from collections.abc import Callable

from drivers.common.serial_port import SerialPort
from drivers.faulhaber.line import Line
from drivers.faulhaber.outbox import DRAIN_S

_POLL_S = 0.002
"""While an answer is due on a port with no descriptor to wait on."""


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
