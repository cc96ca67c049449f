"""HistoryRead of processed values: a number's minimum, maximum, average or end in each interval."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from asyncua import ua

from controller.opcua.history.database import Database, Key
from controller.opcua.history.paging import Cursor, Page, specified_us
from controller.opcua.history.records import from_us
from controller.opcua.history.summaries import Summary

# A page ends after this many rows, so that the store's thread is soon free for the next writer or reader.
MAX_ROWS = 20_000

_Codes = ua.StatusCodes
_CALCULATED = 0x401  # the bits that mark a value as the history's own work
_END = ua.NodeId(ua.ObjectIds.AggregateFunction_End)
AGGREGATES: dict[ua.NodeId, Callable[[Summary], float | None]] = {
    ua.NodeId(ua.ObjectIds.AggregateFunction_Minimum): lambda summary: summary.low,
    ua.NodeId(ua.ObjectIds.AggregateFunction_Maximum): lambda summary: summary.high,
    ua.NodeId(ua.ObjectIds.AggregateFunction_Average): lambda summary: summary.mean,
    _END: lambda summary: summary.last,
}


class Interval(NamedTuple):
    start_us: int
    summary: Summary
    exact: bool


def first_cursor(details: ua.ReadProcessedDetails) -> Cursor:
    start_us, end_us = specified_us(details.StartTime), specified_us(details.EndTime)
    if start_us is None or end_us is None or start_us >= end_us:
        raise ua.uaerrors.BadInvalidTimestampArgument
    return Cursor(Key(start_us, 0), end_us, count=0, forward=True, bounds=False)


def interval_us(details: ua.ReadProcessedDetails) -> float:
    """0 asks for one interval."""
    if not details.ProcessingInterval >= 0 or 0 < details.ProcessingInterval < 1:
        raise ua.uaerrors.BadInvalidArgument
    return details.ProcessingInterval * 1000 or math.inf


def read_intervals(
    database: Database, name: str, cursor: Cursor, step_us: float, most: int
) -> Page[Interval]:
    series, start_us = database.summaries.of(name), cursor.after.time_us
    intervals: list[Interval] = []
    while start_us < cursor.stop_us:
        if len(intervals) == most or series.rows_read > MAX_ROWS:
            return Page(intervals, replace(cursor, after=Key(start_us, 0)))
        end_us = start_us + round(min(step_us, cursor.stop_us - start_us))
        intervals.append(Interval(start_us, *series.between(start_us, end_us)))
        start_us = end_us
    return Page(intervals, None)


def value_of(aggregate: ua.NodeId, interval: Interval) -> ua.DataValue:
    """End has the time of its record, as the standard asks; the others have the interval's start."""
    start_us, summary, exact = interval
    value, time_us, code = AGGREGATES[aggregate](summary), start_us, _Codes.Good | _CALCULATED
    if aggregate == _END and summary.last_us is not None:
        time_us, code = summary.last_us if exact else start_us, _Codes.Good
    if value is None:
        # A Bad record ends the value before it. An interval without records does not.
        code = _Codes.Bad if aggregate == _END and summary.last_us is not None else _Codes.BadNoData
    elif not exact:
        code = _Codes.UncertainDataSubNormal | _CALCULATED
    variant = ua.Variant() if value is None else ua.Variant(value, ua.VariantType.Double)
    return ua.DataValue(variant, ua.StatusCode(code), SourceTimestamp=from_us(time_us))
