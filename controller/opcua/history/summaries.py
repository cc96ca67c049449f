"""Each number's minutes, hours and days, summarised beside its records, and kept for far longer.

With them, the lowest, highest, mean and last value of any stretch of time take only a few rows.
"""

import math
import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controller.opcua.history.records import EVENT_SERIES, is_number, number_in

MINUTE_US = 60_000_000
SPANS_US = (1440 * MINUTE_US, 60 * MINUTE_US, MINUTE_US)
"""Days are those of UTC."""
_RECORDS = 0  # in place of a span

SCHEMA = """
CREATE TABLE summaries (
    series INTEGER NOT NULL, span_us INTEGER NOT NULL, start_us INTEGER NOT NULL,
    count INTEGER NOT NULL, total REAL NOT NULL, low REAL, high REAL, last_us INTEGER NOT NULL, last REAL,
    PRIMARY KEY (series, span_us, start_us)
) WITHOUT ROWID;
CREATE TABLE dropped (
    series INTEGER NOT NULL, span_us INTEGER NOT NULL, until_us INTEGER NOT NULL,
    PRIMARY KEY (series, span_us)
) WITHOUT ROWID;
CREATE TABLE unsummarised (last_id INTEGER NOT NULL);
INSERT INTO unsummarised SELECT coalesce(max(id), 0) FROM records;
"""
# Of the file's size limit: what the summaries take if every number changes every minute.
_SHARE = 0.3
_ROW_BYTES, _NUMBERS = 64, 50
_CAUGHT_UP_AT_ONCE = 2000


class Summary(NamedTuple):
    count_good: int = 0
    total: float = 0.0
    low: float | None = None
    high: float | None = None
    last_us: int | None = None
    """None if there is no record at all."""
    last: float | None = None
    """None if the last record is Bad."""

    @property
    def mean(self) -> float | None:
        return self.total / self.count_good if self.count_good else None


def merged(parts: Iterable[Summary]) -> Summary:
    """Of two last records with the same time, the later part's counts."""
    count, total, low, high = 0, 0.0, math.inf, -math.inf
    last_us: int | None = None
    last = None
    for part in parts:
        if part.low is not None and part.high is not None:
            count, total = count + part.count_good, total + part.total
            low, high = min(low, part.low), max(high, part.high)
        if part.last_us is not None and (last_us is None or part.last_us >= last_us):
            last_us, last = part.last_us, part.last
    return Summary(count, total, low if count else None, high if count else None, last_us, last)


def _of_record(time_us: int, body: bytes) -> Summary:
    if (value := number_in(body)) is None:
        return Summary(last_us=time_us)
    return Summary(1, value, value, value, time_us, value)


class Summaries:
    """It works inside the database's transactions."""

    def __init__(self, sql: sqlite3.Connection, max_bytes: int) -> None:
        self._sql = sql
        self._kept = max(int(max_bytes * _SHARE) // (_ROW_BYTES * _NUMBERS * len(SPANS_US)), 1)
        """Rows of each series and span."""

    def add(self, records: Iterable[tuple[int, int, bytes]], *, older: bool = False) -> None:
        """Each is a series, a time and a body. `older` ones were written before all that are summarised."""
        parts: dict[tuple[int, int], list[Summary]] = {}
        events = self._id(EVENT_SERIES)
        for series, time_us, body in records:
            if series != events and is_number(body):
                parts.setdefault((series, time_us - time_us % MINUTE_US), []).append(
                    _of_record(time_us, body)
                )
        grown = set()
        for span_us in reversed(SPANS_US):
            sums: dict[tuple[int, int], list[Summary]] = {}
            for (series, start_us), some in parts.items():
                sums.setdefault((series, start_us - start_us % span_us), []).append(merged(some))
            for (series, start_us), some in sums.items():
                stored = list(_rows(self._sql, series, span_us, start_us, start_us + 1))
                self._sql.execute(
                    "REPLACE INTO summaries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    (series, span_us, start_us, *merged(some + stored if older else stored + some)),
                )
                if not stored:
                    grown.add((series, span_us))
            parts = sums
        for series, span_us in grown:
            self._drop_oldest(series, span_us)

    def catch_up(self) -> bool:
        """Summarise a few of the records that format 1 left, the newest first. True if more are left."""
        records = self._sql.execute(
            "SELECT id, series, time_us, body FROM records WHERE id <= (SELECT last_id FROM unsummarised)"
            " ORDER BY id DESC LIMIT ?",
            (_CAUGHT_UP_AT_ONCE,),
        ).fetchall()
        if records:
            self.add((record[1:] for record in reversed(records)), older=True)
            self._sql.execute("UPDATE unsummarised SET last_id = ?", (records[-1][0] - 1,))
        return len(records) == _CAUGHT_UP_AT_ONCE

    def note_dropping(self, last_id: int, now_us: int) -> None:
        """The records up to this id are about to go."""
        newest = self._sql.execute(
            "SELECT series, max(time_us) FROM records NOT INDEXED WHERE id <= ? GROUP BY series", (last_id,)
        ).fetchall()
        for series, time_us in newest:
            self._note_dropped(series, _RECORDS, min(time_us + 1, now_us))
        # Ids begin again in an empty table.
        self._sql.execute("UPDATE unsummarised SET last_id = 0 WHERE last_id <= ?", (last_id,))

    def of(self, name: str) -> "Series":
        return Series(self._sql, self._id(name))

    def _id(self, name: str) -> int:
        found = self._sql.execute("SELECT id FROM series WHERE name = ?", (name,)).fetchone()
        return int(found[0]) if found else 0

    def _drop_oldest(self, series: int, span_us: int) -> None:
        """By count and not by age, so that a clock that leaps ahead drops nothing."""
        these = "FROM summaries WHERE series = ? AND span_us = ?"
        query = f"SELECT start_us {these} ORDER BY start_us DESC LIMIT 1 OFFSET ?"
        if found := self._sql.execute(query, (series, span_us, self._kept)).fetchone():
            self._sql.execute(f"DELETE {these} AND start_us <= ?", (series, span_us, found[0]))
            self._note_dropped(series, span_us, found[0] + span_us)

    def _note_dropped(self, series: int, span_us: int, until_us: int) -> None:
        self._sql.execute(
            "INSERT INTO dropped VALUES (?, ?, ?)"
            " ON CONFLICT (series, span_us) DO UPDATE SET until_us = max(until_us, excluded.until_us)",
            (series, span_us, until_us),
        )


class Series:
    """Reads one number, for one request."""

    def __init__(self, sql: sqlite3.Connection, series: int) -> None:
        self._sql, self._series = sql, series
        self._dropped_us = dict(
            sql.execute("SELECT span_us, until_us FROM dropped WHERE series = ?", (series,))
        )
        self._exact = True
        self.rows_read = 0

    def between(self, start_us: int, end_us: int) -> tuple[Summary, bool]:
        """The end is not included. False if it holds more time than that, since nothing finer is left."""
        self._exact = True
        parts = list(self._parts(start_us, end_us))
        self.rows_read += len(parts)
        return merged(parts), self._exact

    def newest(self, count: int) -> list[float]:
        """Oldest first. Where the records are gone, the means of their minutes stand in."""
        records = self._sql.execute(
            "SELECT time_us, body FROM records WHERE series = ? ORDER BY time_us DESC, id DESC LIMIT ?",
            (self._series, count),
        ).fetchall()
        values = [value for _, body in records if (value := number_in(body)) is not None]
        before_us = records[-1][0] - MINUTE_US if records else math.inf
        means = self._sql.execute(
            "SELECT total / count FROM summaries WHERE series = ? AND span_us = ? AND start_us <= ? AND count"
            " ORDER BY start_us DESC LIMIT ?",
            (self._series, MINUTE_US, before_us, count - len(values)),
        )
        return [*values, *(mean for (mean,) in means)][::-1]

    def _has(self, span_us: int, time_us: int) -> bool:
        return bool(time_us >= self._dropped_us.get(span_us, time_us))

    def _parts(self, start_us: int, end_us: int) -> Iterator[Summary]:
        """The longest spans that fit, and likewise what they leave at both ends."""
        if start_us >= end_us:
            return
        for span_us in SPANS_US:
            first_us, stop_us = start_us + -start_us % span_us, end_us - end_us % span_us
            # Nothing is coarser than days, so those that are left must do.
            if first_us < stop_us and (span_us == SPANS_US[0] or self._has(span_us, first_us)):
                yield from self._parts(start_us, first_us)
                yield from _rows(self._sql, self._series, span_us, first_us, stop_us)
                yield from self._parts(stop_us, end_us)
                return
        if self._has(_RECORDS, start_us):
            records = self._sql.execute(
                "SELECT time_us, body FROM records WHERE series = ? AND time_us >= ? AND time_us < ?"
                " ORDER BY time_us, id",
                (self._series, start_us, end_us),
            )
            yield from (_of_record(*record) for record in records)
            return
        span_us = next((span for span in reversed(SPANS_US) if self._has(span, start_us)), SPANS_US[0])
        for part in _rows(self._sql, self._series, span_us, start_us - start_us % span_us, end_us):
            self._exact = False
            yield part


def _rows(
    sql: sqlite3.Connection, series: int, span_us: int, start_us: int, end_us: int
) -> Iterator[Summary]:
    rows = sql.execute(
        "SELECT count, total, low, high, last_us, last FROM summaries"
        " WHERE series = ? AND span_us = ? AND start_us >= ? AND start_us < ? ORDER BY start_us",
        (series, span_us, start_us, end_us),
    )
    return map(Summary._make, rows)
