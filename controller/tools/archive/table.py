"""Values, alarms and commands as one table in time order, with cells that a spreadsheet takes for data."""

import heapq
import re
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from datetime import datetime
from typing import NamedTuple

from controller.client import AsyncClient
from controller.tools.archive.backends import iso_time
from controller.tools.archive.rows import AlarmRow, HistoryRow, ValueRow, event_rows, value_rows

# Depending on its language, a spreadsheet also starts a new cell at a semicolon, a tab or a line's end.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[\s"\ufeff]*[-=+@＝＋－＠])')


class Line(NamedTuple):
    time: str
    kind: str
    name: str
    value: float | str | None
    quality: str = ""
    user: str = ""
    message: str = ""


async def lines(
    client: AsyncClient, paths: Sequence[str], events: bool, start: datetime, end: datetime
) -> AsyncGenerator[Line]:
    sources = [value_rows(client, path, start, end) for path in paths]
    if events:
        sources.insert(0, event_rows(client, start, end))
    async for row in _merged(sources):
        yield _line(row)


def as_text(text: str) -> str:
    """With an apostrophe wherever a formula could begin."""
    return _FORMULA_START.sub(r"\1'", text)


def _line(row: HistoryRow) -> Line:
    time = iso_time(row.time)
    if isinstance(row, ValueRow):
        return Line(time, "value", row.name, row.number if row.text is None else row.text, row.quality)
    if isinstance(row, AlarmRow):
        state = ("active" if row.active else "cleared") + (" acknowledged" if row.acknowledged else "")
        message = f"{row.message} Comment: {row.comment}" if row.comment else row.message
        return Line(time, "alarm", row.name, state, user=row.user_name, message=message)
    return Line(time, "command", row.name, row.outcome, user=row.user_name, message=row.message)


async def _merged(sources: Sequence[AsyncIterator[HistoryRow]]) -> AsyncIterator[HistoryRow]:
    """Holds one page of each source, however long the range."""
    heads: list[tuple[datetime, int, HistoryRow]] = []

    async def advance(index: int) -> None:
        if row := await anext(sources[index], None):
            heapq.heappush(heads, (row.time, index, row))

    for index in range(len(sources)):
        await advance(index)
    while heads:
        _, index, row = heapq.heappop(heads)
        yield row
        await advance(index)
