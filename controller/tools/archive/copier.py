"""Copies what is new in the server's history to the archive.

There is no live path apart from the catching up: every pass reads each series from where the archive ends,
so the pass after an outage is like any other, only longer.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import structlog
from asyncua import ua

from controller.client import AsyncClient
from controller.client.errors import AccessDenied, ClientError
from controller.tools.archive.backends import iso_time
from controller.tools.archive.database import Archive, DatabaseDown
from controller.tools.archive.rows import (
    COMPLETE_SINCE,
    HISTORISED,
    GapRow,
    HistoryRow,
    ValueRow,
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
    """From the start of this pass's first new gap to the end of its last."""


@dataclass
class _Pass:
    now: datetime
    rows: int = 0
    oldest: datetime = _END
    """Of all that was read."""
    loss_ends: set[datetime] = field(default_factory=set)
    new_gaps: list[GapRow] = field(default_factory=list)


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
        this = _Pass(now)
        for name in (_EVENTS, *HISTORISED):
            start = min(progress.get(name, _BEGINNING), recent)
            if name == COMPLETE_SINCE:  # A loss that took a late value may begin before the one before it.
                start -= _LATE
            source = (
                event_rows(self._client, start, _END)
                if name == _EVENTS
                else value_rows(self._client, name, start, _END)
            )
            await self._copy_series(name, source, this)
        # Read last, since the server may drop records while a long pass runs.
        since = await complete_since(self._client)
        if gap := _gap(progress, since, this):
            self._store_gap(gap, this)
        self._archive.store([], {_LAST_PASS: now, _COMPLETE_SINCE: since})
        self._last_pass_s = began_s
        starts, ends = [gap.time for gap in this.new_gaps], [gap.end_time for gap in this.new_gaps]
        return Copied(this.rows, GapRow(min(starts), max(ends)) if starts else None)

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

    async def _copy_series(self, name: str, source: AsyncIterator[HistoryRow], this: _Pass) -> None:
        async for batch in _batches(source):
            this.oldest = min(this.oldest, batch[0].time)
            for row in batch:
                if name == COMPLETE_SINCE and isinstance(row, ValueRow) and row.text:
                    this.loss_ends.add(end := datetime.fromisoformat(row.text))
                    self._store_gap(GapRow(row.time, end), this)
            # A time in the future comes from a clock that was wrong, and must not hide what follows it.
            past = [row.time for row in batch if row.time <= this.now]
            this.rows += self._archive.store(batch, {name: past[-1]} if past else {})

    def _store_gap(self, gap: GapRow, this: _Pass) -> None:
        if self._archive.store([gap], {}):
            this.new_gaps.append(gap)

    async def _server_time(self) -> datetime:
        async with self._client._session.request("Reading the time") as client:
            node = client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)
            now: datetime = await node.read_value()
        return now


def describe_gap(gap: GapRow) -> str:
    return (
        "The server lost or dropped a part of its history before it was copied: "
        f"records between {iso_time(gap.time)} and {iso_time(gap.end_time)} may be missing."
    )


def _gap(progress: dict[str, datetime], since: datetime, this: _Pass) -> GapRow | None:
    """For what the server dropped for its size, lost with its file, or lost and has not marked."""
    if since == progress.get(_COMPLETE_SINCE):
        return None
    if _LAST_PASS not in progress:
        unmarked = this.oldest < since - _LATE and since not in this.loss_ends
        return GapRow(this.oldest, since) if unmarked else None
    copied_until = progress[_LAST_PASS] - _LATE
    # The oldest records go first. If one from before the last copy is left, the marks tell all.
    if since <= copied_until or (since in this.loss_ends and this.oldest <= copied_until):
        return None
    return GapRow(copied_until, since)


async def _batches(source: AsyncIterator[HistoryRow]) -> AsyncIterator[list[HistoryRow]]:
    batch = []
    async for row in source:
        batch.append(row)
        if len(batch) == _ROWS_AT_ONCE:
            yield batch
            batch = []
    if batch:
        yield batch
