"""Copies what is new in the server's history to the archive.

There is no live path apart from the catching up: every pass reads each series from where the archive ends,
so the pass after an outage is like any other, only longer.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import structlog
from asyncua import ua

from controller.client import AsyncClient
from controller.client.errors import AccessDenied, ClientError
from controller.tools.archive.backends import iso_time
from controller.tools.archive.database import Archive, DatabaseDown
from controller.tools.archive.rows import (
    HISTORISED,
    GapRow,
    HistoryRow,
    complete_since,
    event_rows,
    value_rows,
)

_ROWS_AT_ONCE = 1000
_BEGINNING = datetime(1970, 1, 1, tzinfo=UTC)
_END = datetime(9000, 1, 1, tzinfo=UTC)
_LATE = timedelta(seconds=15)  # at rest, the server holds a measurement back for up to 10 s
_CLOCK_SLACK = timedelta(seconds=2)
_READ_AGAIN_AT_START = timedelta(minutes=10)  # in case the server's clock was set back while nobody looked

# Entries of the progress table, beside those of the variables.
_EVENTS = "events"
_LAST_PASS = "last pass"
_COMPLETE_SINCE = "complete since"

_log = structlog.get_logger()


class Copied(NamedTuple):
    rows: int
    gap: GapRow | None


class Copier:
    def __init__(self, client: AsyncClient, archive: Archive) -> None:
        self._client, self._archive = client, archive
        self._last_pass_s: float | None = None

    async def copy(self) -> Copied:
        """One pass. If it raises, the next one takes up whatever was left."""
        began_s = time.monotonic()
        now = await self._server_time()
        progress = self._archive.progress(simulated=await self._client.read("M3.Simulated"))
        recent = self._earliest_new_time(now, progress)
        rows = 0
        for name in (_EVENTS, *HISTORISED):
            start = min(progress.get(name, _BEGINNING), recent)
            source = (
                event_rows(self._client, start, _END)
                if name == _EVENTS
                else value_rows(self._client, name, start, _END)
            )
            rows += await self._copy_series(name, source, now)
        # Read last, since the server may drop records while a long pass runs.
        since = await complete_since(self._client)
        gap = _gap(progress, since)
        self._archive.store([gap] if gap else [], {_LAST_PASS: now, _COMPLETE_SINCE: since})
        self._last_pass_s = began_s
        return Copied(rows, gap)

    async def run(self, interval_s: float, report: Callable[[Copied], None]) -> None:
        """Copy for ever. An outage is logged once, and `report` hears of each pass that is news."""
        trouble: str | None = "not begun"
        while True:
            try:
                copied = await self.copy()
            except AccessDenied:
                raise
            except (ClientError, DatabaseDown) as error:
                if str(error) != trouble:
                    _log.warning("archiving waits", reason=str(error), retry_s=interval_s)
                trouble = str(error)
            else:
                if trouble or copied.gap:
                    report(copied)
                trouble = None
            await asyncio.sleep(interval_s)

    def _earliest_new_time(self, now: datetime, progress: dict[str, datetime]) -> datetime:
        """If the server's clock was set back, new records lie before old ones, but none before this."""
        if self._last_pass_s is None:
            return min(now, progress.get(_LAST_PASS, now)) - _READ_AGAIN_AT_START
        return now - timedelta(seconds=time.monotonic() - self._last_pass_s) - _CLOCK_SLACK

    async def _copy_series(self, name: str, source: AsyncIterator[HistoryRow], now: datetime) -> int:
        new = 0
        async for batch in _batches(source):
            # A time in the future comes from a clock that was wrong, and must not hide what follows it.
            past = [row.time for row in batch if row.time <= now]
            new += self._archive.store(batch, {name: past[-1]} if past else {})
        return new

    async def _server_time(self) -> datetime:
        async with self._client._session.request("Reading the time") as client:
            node = client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)
            now: datetime = await node.read_value()
        return now


def describe_gap(gap: GapRow) -> str:
    return (
        "The server's history no longer reaches back to the last copy: "
        f"records between {iso_time(gap.time)} and {iso_time(gap.end_time)} may be missing."
    )


def _gap(progress: dict[str, datetime], since: datetime) -> GapRow | None:
    if _LAST_PASS not in progress or since == progress.get(_COMPLETE_SINCE):
        return None
    copied_until = progress[_LAST_PASS] - _LATE
    return GapRow(copied_until, since) if since > copied_until else None


async def _batches(source: AsyncIterator[HistoryRow]) -> AsyncIterator[list[HistoryRow]]:
    batch = []
    async for row in source:
        batch.append(row)
        if len(batch) == _ROWS_AT_ONCE:
            yield batch
            batch = []
    if batch:
        yield batch
