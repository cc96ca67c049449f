"""Keeps the database off the event loop, and its failures away from the server."""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

import structlog

from controller.opcua.history.database import (
    Damaged,
    Database,
    NewerFormat,
    Record,
    is_damage,
    is_disk_full,
    set_aside,
)

QUEUE_LENGTH = 20_000
BATCH_LENGTH = 500
FLUSH_PERIOD_S = 1.0
PROBLEM_SHOWN_S = 60.0  # long enough to be seen, when the store mends itself at once
_TRIM_S = 0.25  # after the limit was lowered, shrinking is spread over many flushes
_FAILURES = (sqlite3.Error, OSError, Damaged, NewerFormat)

T = TypeVar("T")
_log = structlog.get_logger(__name__)


class Unavailable(Exception):
    """The store cannot be read now; `Store.problem` says why."""


class _Pending(NamedTuple):
    series: str
    time_us: int
    encode: Callable[[], bytes]


class Store:
    """A bounded queue, and the one thread that touches the file."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self._path = path
        self._max_bytes = max_bytes
        self._database: Database | None = None
        self._queue: deque[_Pending] = deque()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="history")
        self._flusher: asyncio.Task[None] | None = None
        self._problem = ""
        self._problem_until_s = 0.0
        # One mark for each thread that can lose a record, so that neither overwrites the other's.
        self._overflowed_until_us = 0
        self._failed_until_us = 0

    @property
    def problem(self) -> str:
        shown = self._database is None or time.monotonic() < self._problem_until_s
        return self._problem if shown else ""

    @property
    def complete_since_us(self) -> int:
        database = self._database
        return max(self._lost_until_us, database.complete_since_us if database else _now_us())

    @property
    def _lost_until_us(self) -> int:
        return max(self._overflowed_until_us, self._failed_until_us)

    async def open(self) -> None:
        await self._in_thread(self._flush)
        self._flusher = asyncio.create_task(self._flush_periodically())

    async def close(self) -> None:
        if self._flusher is None:
            return
        flusher, self._flusher = self._flusher, None
        flusher.cancel()
        await asyncio.wait([flusher])
        await self._in_thread(self._flush)
        await self._in_thread(self._disconnect)
        self._thread.shutdown()

    def add(self, series: str, time_us: int, encode: Callable[[], bytes]) -> None:
        """Queue a record; `encode` runs later, in the store's thread."""
        if len(self._queue) < QUEUE_LENGTH:
            self._queue.append(_Pending(series, time_us, encode))
            return
        self._overflowed_until_us = max(self._overflowed_until_us, time_us + 1)
        self.report(f"Records are being lost: the disk of {self._path} is too slow. Check the disk.")

    async def read(self, query: Callable[[Database], T]) -> T:
        """Run `query` in the store's thread. It sees everything that was added before this call."""
        if self._flusher is None:
            raise Unavailable
        return await self._in_thread(lambda: self._read(query))

    def report(self, problem: str) -> None:
        if problem != self.problem:
            _log.warning("history problem", problem=problem)
        self._problem = problem
        self._problem_until_s = time.monotonic() + PROBLEM_SHOWN_S

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def _flush_periodically(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_PERIOD_S)
            await self._in_thread(self._flush)

    def _read(self, query: Callable[[Database], T]) -> T:
        if self._queue:
            self._flush()
        try:
            return query(self._connect())
        except _FAILURES as error:
            self._recover(error)
            raise Unavailable from error

    def _flush(self) -> None:
        # Counted first: a producer that outruns the disk must not keep readers waiting for ever.
        waiting = len(self._queue)
        for done in range(0, max(waiting, 1), BATCH_LENGTH):
            batch = self._take(min(BATCH_LENGTH, waiting - done))
            if not (self._write(batch) or self._write(batch)):  # the first failure may have mended it
                self._lose(max((record.time_us for record in batch), default=0))
            self._trim()

    def _take(self, count: int) -> list[Record]:
        records = []
        for _ in range(count):
            series, time_us, encode = self._queue.popleft()
            try:
                records.append(Record(series, time_us, encode()))
            except Exception as error:  # asyncua's encoders raise whatever the value provokes
                self._lose(time_us)
                self.report(f"A record of {series} could not be encoded for the history: {error}")
        return records

    def _lose(self, time_us: int) -> None:
        self._failed_until_us = max(self._failed_until_us, time_us + 1)

    def _write(self, batch: list[Record]) -> bool:
        try:
            self._connect().append(batch, self._lost_until_us)
        except _FAILURES as error:
            self._recover(error)
            return False
        return True

    def _trim(self) -> None:
        deadline_s = time.monotonic() + _TRIM_S
        try:
            while self._database and self._database.trim() and time.monotonic() < deadline_s:
                pass
        except _FAILURES as error:
            self._recover(error)

    def _connect(self) -> Database:
        if self._database is None:
            self._database = Database(self._path, self._max_bytes, _now_us)
        return self._database

    def _disconnect(self) -> None:
        database, self._database = self._database, None
        if database:
            with suppress(sqlite3.Error):
                database.close()

    def _recover(self, error: Exception) -> None:
        if isinstance(error, NewerFormat):
            self.report(f"No history is kept in {self._path}: {error}. Upgrade, or move the file away.")
        elif is_damage(error):
            self._start_afresh(error)
        elif is_disk_full(error):
            self.report(f"The disk of {self._path} is full, so history is being lost. Free some space.")
            with suppress(*_FAILURES):
                self._connect().drop_oldest(BATCH_LENGTH)
        else:
            self.report(f"The history in {self._path} cannot be used ({error}). Check the disk and folder.")
            self._disconnect()

    def _start_afresh(self, damage: Exception) -> None:
        self._disconnect()
        try:
            kept = set_aside(self._path)
        except OSError as error:
            self.report(f"{self._path} is damaged and cannot be moved away ({error}). Remove it.")
        else:
            self.report(f"The history was damaged ({damage}) and starts afresh. The old file is {kept}.")


def _now_us() -> int:
    return time.time_ns() // 1000
