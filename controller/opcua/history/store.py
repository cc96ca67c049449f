"""Keeps the database off the event loop, and its failures away from the server."""

import asyncio
import os
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from stat import S_ISREG
from typing import TypeVar

import structlog

from controller.durable import make_empty, remove_durably
from controller.opcua.history.database import (
    Damaged,
    Database,
    NewerFormat,
    Record,
    is_damage,
    is_disk_full,
    remove_side_files,
    set_aside,
)
from controller.opcua.history.losses import Losses, Pending

QUEUE_LENGTH = 20_000
BATCH_LENGTH = 500
FLUSH_PERIOD_S = 1.0
PROBLEM_SHOWN_S = 60.0  # long enough to be seen, when the store mends itself at once
_TRIM_S = 0.25  # after the limit was lowered, shrinking is spread over many flushes
_CATCH_UP_S = 0.1  # and so is summarising a file of format 1
_FAILURES = (sqlite3.Error, OSError, Damaged, NewerFormat)

T = TypeVar("T")
_log = structlog.get_logger(__name__)


class Unavailable(Exception):
    """The store cannot be read now; `Store.problem` says why."""


class Store:
    """A bounded queue, and the one thread that touches the file."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self._path = path
        self._max_bytes = max_bytes
        self._database: Database | None = None
        self._queue: deque[Pending] = deque()
        self._batch: list[Record] = []
        """Taken from the queue, and kept until the file has it."""
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="history")
        self._flusher: asyncio.Task[None] | None = None
        self._problem = ""
        self._problem_until_s = 0.0
        self._losses = Losses()
        self._file_since_us: int | None = None
        self._inode: int | None = None
        # It exists while records may be waiting. Being empty, it can be made and removed on a full disk.
        self._in_use = path.with_name(f"{path.name}.open")
        self._was_cut_off, self._began_us = False, 0

    @property
    def problem(self) -> str:
        shown = self._database is None or time.monotonic() < self._problem_until_s
        return self._problem if shown else ""

    @property
    def complete_since_us(self) -> int:
        database = self._database
        in_file_us = database.complete_since_us if database else self._file_since_us
        return max(self._losses.until_us, _now_us() if in_file_us is None else in_file_us)

    async def open(self) -> None:
        await self._in_thread(self._begin)
        self._flusher = asyncio.create_task(self._flush_periodically())

    async def close(self) -> None:
        if self._flusher is None:
            return
        flusher, self._flusher = self._flusher, None
        flusher.cancel()
        await asyncio.wait([flusher])
        await self._in_thread(self._end)
        self._thread.shutdown()

    def add(self, series: str, time_us: int, encode: Callable[[], bytes]) -> None:
        """Queue a record; `encode` runs later, in the store's thread."""
        if len(self._queue) < QUEUE_LENGTH:
            self._queue.append(Pending(series, time_us, encode))
            return
        self._losses.set_aside(Pending(series, time_us, encode))
        if not self.problem:
            self.report(f"Records are being lost: the disk of {self._path} is too slow. Check the disk.")

    def refuse(self, series: str, time_us: int, error: Exception) -> None:
        self._losses.note([series], time_us, time_us + 1)
        self.report(f"A record of {series} could not be encoded for the history: {error}")

    async def read(self, query: Callable[[Database], T]) -> T:
        """Run `query` in the store's thread. It sees all that was added before, if the disk takes it."""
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
            await self._in_thread(lambda: self._work(Database.catch_up, _CATCH_UP_S))

    def _read(self, query: Callable[[Database], T]) -> T:
        if self._queue or self._batch:
            self._flush()
        try:
            return query(self._connect())
        except _FAILURES as error:
            self._recover(error)
            raise Unavailable from error

    def _begin(self) -> None:
        self._was_cut_off, self._began_us = os.path.lexists(self._in_use), _now_us()
        self._check_file()
        self._flush()

    def _end(self) -> None:
        self._flush()
        if not (self._batch or self._queue or self._losses.unmarked or self._was_cut_off):
            with suppress(OSError):
                remove_durably(self._in_use)
        self._disconnect()

    def _flush(self) -> None:
        if self._database:
            self._check_file()
        if self._batch and not self._write():
            return
        # Counted first: a producer that outruns the disk must not keep readers waiting for ever.
        waiting = len(self._queue)
        for done in range(0, max(waiting, 1), BATCH_LENGTH):
            self._batch = self._encoded(
                self._queue.popleft() for _ in range(min(BATCH_LENGTH, waiting - done))
            )
            if not self._write():
                return
        if marks := self._losses.take_marks():
            self._batch = self._encoded(marks)
            self._write()

    def _encoded(self, pending: Iterable[Pending]) -> list[Record]:
        records = []
        for series, time_us, encode in pending:
            try:
                records.append(Record(series, time_us, encode()))
            except Exception as error:  # asyncua's encoders raise whatever the value provokes
                self.refuse(series, time_us, error)
        return records

    def _write(self) -> bool:
        for _ in range(2):  # the first failure may have mended it
            try:
                self._connect().append(self._batch, self._losses.until_us)
            except _FAILURES as error:
                self._recover(error)
                if is_disk_full(error):  # Only new records are worth old ones: summaries can wait.
                    with suppress(*_FAILURES):
                        self._connect().drop_oldest(BATCH_LENGTH)
            else:
                self._batch = []
                self._work(Database.trim, _TRIM_S)
                return True
        return False

    def _check_file(self) -> None:
        """SQLite takes an emptied file for a new one, and goes on writing to one that was removed."""
        try:
            found = self._path.stat()
        except OSError:
            found = None
        emptied = found is not None and S_ISREG(found.st_mode) and found.st_size == 0
        if not emptied and (self._database is None or self._inode == (found and found.st_ino)):
            return
        self._disconnect()
        with suppress(OSError):
            remove_side_files(self._path)
            if emptied:  # Closing may have written a few pages back.
                self._path.unlink()
        what = "emptied" if emptied else "removed or replaced"
        self._losses.note([], 0, _now_us())
        self.report(f"{self._path} was {what}, so the history until now may be lost.")

    def _work(self, step: Callable[[Database], bool], limit_s: float) -> None:
        deadline_s = time.monotonic() + limit_s
        try:
            while self._database and step(self._database) and time.monotonic() < deadline_s:
                pass
        except _FAILURES as error:
            self._recover(error)

    def _connect(self) -> Database:
        if self._database is None:
            self._database = Database(self._path, self._max_bytes, _now_us)
            self._inode = self._path.stat().st_ino
            with suppress(OSError):
                make_empty(self._in_use)
        if self._was_cut_off:
            self._note_cut_off(self._database.newest_us())
        return self._database

    def _note_cut_off(self, newest_us: dict[str, int]) -> None:
        """The last server took what was still waiting with it, and saw nothing of what followed."""
        self._was_cut_off = False
        if newest_us:
            # A record from a clock that was ahead must not put the start after the end.
            past_us = [time_us + 1 for time_us in newest_us.values() if time_us < self._began_us]
            self._losses.note(newest_us, max(past_us, default=self._began_us), self._began_us)
            _log.warning(
                "history was cut off", file=str(self._path), reason="the last server did not close it"
            )

    def _disconnect(self) -> None:
        database, self._database = self._database, None
        if database:
            self._file_since_us = database.complete_since_us
            with suppress(sqlite3.Error):
                database.close()

    def _recover(self, error: Exception) -> None:
        if isinstance(error, NewerFormat):
            self.report(f"No history is kept in {self._path}: {error}. Upgrade, or move the file away.")
        elif is_damage(error):
            self._start_afresh(error)
        elif is_disk_full(error):
            self.report(f"The disk of {self._path} is full. Free some space, or records will be lost.")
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
