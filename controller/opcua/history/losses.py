"""Remembers what never reached the file, and makes the records that say so."""

import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from asyncua import ua

from controller.opcua.history.records import EVENT_SERIES, encode_value, from_us, series_of
from controller.opcua.nodes.values import node_id

LOSS_SERIES = series_of(node_id("M3.History.CompleteSince"))
"""One value for each loss: its end, with its start for a timestamp."""


class Pending(NamedTuple):
    series: str
    time_us: int
    encode: Callable[[], bytes]


class Losses:
    """Both the event loop and the store's thread can lose a record."""

    def __init__(self) -> None:
        self.until_us = 0
        """Nothing from this time on was lost."""
        self._lock = threading.Lock()
        self._first_us: dict[str, int] = {}
        self._newest: dict[str, Pending] = {}

    @property
    def unmarked(self) -> bool:
        return bool(self._first_us)

    def note(self, series: Iterable[str], from_time_us: int, until_us: int) -> None:
        with self._lock:
            for name in series:
                self._first_us.setdefault(name, from_time_us)
            self.until_us = max(self.until_us, until_us)

    def set_aside(self, record: Pending) -> None:
        """There is no room for it. Only the newest of each series is kept, since that value still holds."""
        with self._lock:
            if (lost := self._newest.get(record.series)) is not None:
                self._first_us.setdefault(lost.series, lost.time_us)
                self.until_us = max(self.until_us, record.time_us)
            self._newest[record.series] = record

    def take_marks(self) -> list[Pending]:
        """What to store once there is room."""
        with self._lock:
            first_us, newest, until_us = self._first_us, self._newest, self.until_us
            self._first_us, self._newest = {}, {}
        lost = ua.StatusCode(ua.StatusCodes.BadDataLost)
        marks = [
            _pending(series, time_us, ua.Variant(), lost)
            for series, time_us in first_us.items()
            if series not in (EVENT_SERIES, LOSS_SERIES)
        ]
        if first_us:
            end = ua.Variant(from_us(until_us), ua.VariantType.DateTime)
            marks.append(_pending(LOSS_SERIES, min(first_us.values()), end, ua.StatusCode()))
        return [*marks, *newest.values()]


def _pending(series: str, time_us: int, value: ua.Variant, code: ua.StatusCode) -> Pending:
    time = from_us(time_us)
    data = ua.DataValue(value, code, SourceTimestamp=time, ServerTimestamp=time)
    return Pending(series, time_us, partial(encode_value, data))
