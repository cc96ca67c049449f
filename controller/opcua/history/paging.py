"""Which records a page holds: the time domain, bounds and continuation points of OPC 10000-11."""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Generic, Self, TypeVar

from asyncua import ua

from controller.opcua.history.database import Damaged, Database, Key, Row
from controller.opcua.history.records import decode_value, from_us, to_us

_FAR = 2**62  # beyond every time and every row id
_UNSPECIFIED_US = to_us(ua.get_win_epoch())
_LATEST_US = to_us(datetime.max)
_SECOND_US = 1_000_000
_POINT = struct.Struct("<qqqI??")

T = TypeVar("T")


@dataclass(frozen=True)
class Cursor:
    """What is left of a request. It travels as the continuation point, so the server keeps nothing."""

    after: Key
    stop_us: int
    """Exclusive."""
    count: int
    """Records a page, as the client asked; 0 leaves it to the server."""
    forward: bool
    bounds: bool
    fresh: bool = False

    @classmethod
    def begin(cls, start: datetime | None, end: datetime | None, count: int, bounds: bool) -> Self:
        start_us, end_us = specified_us(start), specified_us(end)
        if start_us is not None and end_us is not None:
            # Equal times ask for the records of that instant.
            first_us, stop_us = start_us, end_us + (start_us == end_us)
        elif start_us is not None:
            first_us, stop_us = start_us, _FAR
        elif end_us is not None:
            first_us, stop_us = end_us, -_FAR
        else:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadInvalidTimestampArgument)
        forward = first_us < stop_us
        return cls(_just_before(first_us, forward), stop_us, count, forward, bounds, fresh=True)

    @classmethod
    def resume(cls, point: bytes, subject: str) -> Self:
        fields = point[: _POINT.size]
        if len(fields) != _POINT.size or point != _sealed(fields, subject):
            raise ua.UaStatusCodeError(ua.StatusCodes.BadContinuationPointInvalid)
        time_us, row_id, stop_us, count, forward, bounds = _POINT.unpack(fields)
        return cls(Key(time_us, row_id), stop_us, count, forward, bounds)

    def point(self, subject: str) -> bytes:
        fields = _POINT.pack(*self.after, self.stop_us, self.count, self.forward, self.bounds)
        return _sealed(fields, subject)


@dataclass(frozen=True)
class Allowance:
    """One node's share of a response. A page always gets one record, so that paging ends."""

    rows: int
    size_bytes: int


@dataclass(frozen=True)
class Page(Generic[T]):
    items: list[T]
    rest: Cursor | None


def read_page(
    database: Database,
    series: str,
    cursor: Cursor,
    allowance: Allowance,
    convert: Callable[[bytes], tuple[T, int] | None],
    head: T | None = None,
) -> Page[T]:
    """`convert` gives a record's item and its size, or None to leave it out. `head` opens the page."""
    items = [] if head is None else [head]
    wanted = min(cursor.count or allowance.rows, allowance.rows)
    size_bytes = 0
    after = cursor.after
    rows = database.rows(series, after, cursor.stop_us, cursor.forward, allowance.rows + 1)
    for examined, row in enumerate(rows):
        if len(items) == wanted or examined == allowance.rows or size_bytes >= allowance.size_bytes:
            return Page(items, replace(cursor, after=after, fresh=False))
        if converted := convert(row.body):
            items.append(converted[0])
            size_bytes += converted[1]
        after = row.key
    if cursor.bounds and len(items) == wanted:  # the closing bound needs a page of its own
        return Page(items, replace(cursor, after=after, fresh=False))
    return Page(items, None)


def read_values(database: Database, series: str, cursor: Cursor, allowance: Allowance) -> Page[ua.DataValue]:
    head = _opening_bound(database, series, cursor) if cursor.bounds and cursor.fresh else None
    page = read_page(database, series, cursor, allowance, lambda body: (_value(body), len(body)), head)
    if cursor.bounds and page.rest is None:
        page.items.append(_closing_bound(database, series, cursor, page.items))
    return page


def decoded(decode: Callable[[bytes], T], body: bytes) -> T:
    try:
        return decode(body)
    except Exception as error:  # SQLite keeps no checksums, and wrong bytes can provoke anything
        raise Damaged("a record cannot be decoded") from error


def _value(body: bytes) -> ua.DataValue:
    return decoded(decode_value, body)


def _opening_bound(database: Database, series: str, cursor: Cursor) -> ua.DataValue | None:
    """None if a record lies exactly at the start, since that one is the bound."""
    start_us = cursor.after.time_us
    row = _nearest(database, series, start_us, not cursor.forward)
    if row is None:
        return _missing_bound(start_us)
    return None if row.key.time_us == start_us else _value(row.body)


def _closing_bound(database: Database, series: str, cursor: Cursor, page: list[ua.DataValue]) -> ua.DataValue:
    if row := _nearest(database, series, cursor.stop_us, cursor.forward):
        return _value(row.body)
    if abs(cursor.stop_us) < _FAR:
        return _missing_bound(cursor.stop_us)
    # An open end has no time of its own, so its missing bound goes a second past the last value.
    last_us = to_us(page[-1].SourceTimestamp) if page and page[-1].SourceTimestamp else cursor.after.time_us
    return _missing_bound(last_us + (_SECOND_US if cursor.forward else -_SECOND_US))


def _nearest(database: Database, series: str, time_us: int, forward: bool) -> Row | None:
    rows = database.rows(series, _just_before(time_us, forward), _FAR if forward else -_FAR, forward, 1)
    return rows[0] if rows else None


def _missing_bound(time_us: int) -> ua.DataValue:
    time = from_us(max(_UNSPECIFIED_US, min(time_us, _LATEST_US)))
    status = ua.StatusCode(ua.StatusCodes.BadBoundNotFound)
    return ua.DataValue(StatusCode=status, SourceTimestamp=time, ServerTimestamp=time)


def _just_before(time_us: int, forward: bool) -> Key:
    return Key(time_us, -_FAR if forward else _FAR)


def specified_us(time: datetime | None) -> int | None:
    return None if time is None or to_us(time) <= _UNSPECIFIED_US else to_us(time)


def _sealed(fields: bytes, subject: str) -> bytes:
    """The checksum catches a point that was mangled, or given for another node."""
    return fields + zlib.crc32(fields + subject.encode()).to_bytes(4, "little")
