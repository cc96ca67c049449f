"""The stretch of time that is plotted, cut into intervals that the server has ready."""

import math
from datetime import UTC, datetime
from typing import NamedTuple, Self

from controller.client import AsyncClient, Summary

MINUTE_S, HOUR_S, DAY_S = 60, 3600, 86_400
YEAR_S = 365 * DAY_S
SHORTEST_S = 10
# About one for every two pixels of a chart.
_MOST_INTERVALS = 250
_INTERVALS_S = (
    *(0.1, 0.2, 0.5, 1, 2, 5, 10, 20),
    *(count * MINUTE_S for count in (1, 2, 3, 6, 10, 20)),
    *(count * HOUR_S for count in (1, 2, 3, 6, 12)),
    *(count * DAY_S for count in (1, 2, 7, 30)),
)
# It is stored from the controller's first second on.
_ALWAYS_STORED = "M3.Rotation.Angle"


class Window(NamedTuple):
    """In seconds since 1970."""

    start_s: float
    end_s: float
    interval_s: float

    @classmethod
    def over(cls, start_s: float, end_s: float) -> Self:
        wanted_s = (end_s - start_s) / _MOST_INTERVALS
        interval_s = next((each for each in _INTERVALS_S if each >= wanted_s), wanted_s)
        return cls(math.floor(start_s / interval_s) * interval_s, end_s, interval_s)

    @property
    def _count(self) -> int:
        return math.ceil((self.end_s - self.start_s) / self.interval_s)

    async def read(self, client: AsyncClient, path: str) -> list[Summary]:
        # In whole intervals: of an older time, the server may have nothing finer.
        start, end = _time(self.start_s), _time(self.start_s + self._count * self.interval_s)
        return [each async for each in client.summaries(path, start, end, interval_s=self.interval_s)]

    async def value_before(self, client: AsyncClient, path: str) -> float | None:
        """Only changes are stored, so this one holds until the window's first."""
        found = await Window(0.0, self.start_s, self.start_s).read(client, path)
        return found[-1].last if found else None

    def place_of(self, summary: Summary) -> int:
        return round((summary.start.timestamp() - self.start_s) / self.interval_s)

    def ends_s(self) -> list[float]:
        return [min(self.start_s + (index + 1) * self.interval_s, self.end_s) for index in range(self._count)]

    def describe(self) -> str:
        start, end = _time(self.start_s), _time(self.end_s)
        if self.interval_s >= 3 * HOUR_S:
            return f"{start:%Y-%m-%d} to {end:%Y-%m-%d}"
        clock = "%H:%M" if self.interval_s > 1 else "%H:%M:%S"
        day = "" if end.date() == start.date() else "%Y-%m-%d "
        return f"{start:%Y-%m-%d {clock}} to {end:{day}{clock}} UTC"

    def describe_interval(self) -> str:
        for unit_s, unit in ((DAY_S, "day"), (HOUR_S, "hour"), (MINUTE_S, "minute")):
            if (count := self.interval_s / unit_s) >= 1:
                return unit if count == 1 else f"{count:g} {unit}s"
        return f"{self.interval_s:g} s"


async def beginning_s(client: AsyncClient, now_s: float) -> float:
    """When the last year's history begins, to within a tenth of its length."""
    start_s = now_s - YEAR_S
    while now_s - start_s > SHORTEST_S:
        window = Window.over(start_s, now_s)
        if not (found := await window.read(client, _ALWAYS_STORED)):
            break
        start_s = found[0].start.timestamp()
        if now_s - start_s >= 10 * window.interval_s:
            break
    return start_s


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
