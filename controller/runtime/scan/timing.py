"""The scan's deadlines, and the figures of how well they are kept."""

import statistics
from collections import deque

from controller.runtime.link.messages import ScanStatistics

_WINDOW_SCANS = 500
_REFRESH_S = 1.0
_MAX_DEBT_S = 0.05


class Pace:
    """Deadlines lie on a fixed grid, so that lateness does not add up. Times are `time.monotonic()`."""

    def __init__(self, period_s: float, now_s: float, *, virtual: bool) -> None:
        """A real scan that is a period late skips it. A `virtual` clock loses no scan, and falls behind."""
        self.deadline_s = now_s
        self.scans = 0
        self.missed = 0
        self._period_s = period_s
        self._virtual = virtual
        self._work_s: deque[float] = deque(maxlen=_WINDOW_SCANS)
        self._late_s: deque[float] = deque(maxlen=_WINDOW_SCANS)
        self._worst_late_s = 0.0
        self._figures = ScanStatistics()
        self._refresh_at_s = now_s

    def scanned(self, start_s: float, end_s: float) -> None:
        """Count a scan, and set the next deadline."""
        late_s = max(start_s - self.deadline_s, 0.0)
        self.scans += 1
        self._work_s.append(end_s - start_s)
        self._late_s.append(late_s)
        self._worst_late_s = max(self._worst_late_s, late_s)
        if self._virtual:
            # A little debt is made up, because a sleep is longer than a fast simulation's period.
            self.deadline_s = max(self.deadline_s + self._period_s, start_s - _MAX_DEBT_S)
        else:
            skipped = int(late_s / self._period_s)
            self.missed += skipped
            self.deadline_s += (1 + skipped) * self._period_s

    def statistics(self, now_s: float) -> ScanStatistics:
        if now_s >= self._refresh_at_s and self._work_s:
            self._refresh_at_s = now_s + _REFRESH_S
            self._figures = ScanStatistics(
                work_median_s=statistics.median(self._work_s),
                work_max_s=max(self._work_s),
                late_median_s=statistics.median(self._late_s),
                late_max_s=max(self._late_s),
            )
        return self._figures._replace(scans=self.scans, missed=self.missed, worst_late_s=self._worst_late_s)
