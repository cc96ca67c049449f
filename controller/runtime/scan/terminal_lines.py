"""Drives behind serial terminals. A frame a scan would make their cycle 40 to 60 ms, so more are sent."""

import asyncio
import time
from collections.abc import Sequence

from drivers.ethercat import Terminals
from drivers.ethercat.serial_channel import FRAME_S
from drivers.faulhaber import Line
from drivers.protocols import SCAN_S

FRAMES_BETWEEN_SCANS = round(SCAN_S / FRAME_S) - 1
_TIMER_LATE_S = 0.0005  # the event loop rounds each wait up to a whole millisecond


class TerminalLines:
    """They are served only just after a frame, so that all they write waits equally long for the next."""

    def __init__(self, terminals: Terminals, lines: Sequence[Line]) -> None:
        self._lines = lines
        self._terminals = terminals

    def serve(self, now_s: float) -> bool:
        """After each frame. Tells whether one is wanted before the next scan."""
        awaited = False
        for line in self._lines:
            line.poll(now_s)
            awaited |= line.listening or line.wake_s < now_s + SCAN_S
        return awaited or self._terminals.sending

    def send_frame(self, now_s: float) -> bool:
        """False if it was lost. The next is then left to the scan, which a silent bus must not hold up."""
        return self._terminals.carry(now_s)

    def close(self) -> None:
        """Leave a stop in each channel, for the terminals' last frames."""
        for line in self._lines:
            line.close()


class FrameTimer:
    """Sends the frames between the scans by the real clock. Cancel `failure` to end that."""

    def __init__(self, lines: TerminalLines) -> None:
        self._lines = lines
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self.failure: asyncio.Future[None] = self._loop.create_future()

    def after_scan(self, started_s: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._serve(started_s)

    def _serve(self, scan_s: float) -> None:
        if self._lines.serve(time.monotonic()):
            # Frames that are overdue are left out: two in a row would find nothing new.
            number = int((time.monotonic() + _TIMER_LATE_S - scan_s) / FRAME_S) + 1
            if number <= FRAMES_BETWEEN_SCANS:
                due_s = scan_s + number * FRAME_S - _TIMER_LATE_S
                self._timer = self._loop.call_later(due_s - time.monotonic(), self._send, scan_s)

    def _send(self, scan_s: float) -> None:
        try:
            if not self.failure.done() and self._lines.send_frame(time.monotonic()):
                self._serve(scan_s)
        except Exception as error:
            self.failure.set_exception(error)
