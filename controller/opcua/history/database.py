"""The SQLite file: records in time order, the oldest dropped to keep a size. It blocks: use one thread."""

import sqlite3
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from controller.opcua.history import summaries

VERSION = 2

_SCHEMA = """
BEGIN;
CREATE TABLE series (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE records (
    id INTEGER PRIMARY KEY, series INTEGER NOT NULL, time_us INTEGER NOT NULL, body BLOB NOT NULL
);
CREATE INDEX records_by_time ON records (series, time_us);
CREATE TABLE coverage (complete_since_us INTEGER NOT NULL);
INSERT INTO coverage VALUES ({now_us});
PRAGMA user_version = 1;
COMMIT;
"""
_TO_VERSION_2 = f"BEGIN; {summaries.SCHEMA} PRAGMA user_version = 2; COMMIT;"
# Of the size limit: what records and summaries may take. The rest is for the write-ahead log and the batch
# being added. Format 1 filled the lesser share, so where those two allow, its summaries cost it no record.
_LEAST_SHARE, _MOST_SHARE = 0.75, 0.9
_SPARE_BYTES = 10_000_000
_LOG_SHARE = 0.05
_MAX_LOG_BYTES = 4_000_000
_DROPPED_AT_ONCE = 200
_SIDE_FILES = ("-wal", "-shm")


class NewerFormat(Exception):
    """The file belongs to a later release, and is left as it is."""


class Damaged(Exception):
    """The file does not hold what was written to it."""


class Record(NamedTuple):
    series: str
    time_us: int
    body: bytes


class Key(NamedTuple):
    """A place in a series. The id orders records that share a time, as they were written."""

    time_us: int
    id: int


class Row(NamedTuple):
    key: Key
    body: bytes


class Database:
    def __init__(self, path: Path, max_bytes: int, now_us: Callable[[], int]) -> None:
        self._now_us = now_us
        self._max_bytes = max_bytes
        path.parent.mkdir(parents=True, exist_ok=True)
        self._sql = sqlite3.connect(path, timeout=1.0)
        try:
            self._prepare()
        except BaseException:
            self._sql.close()
            raise

    def _prepare(self) -> None:
        version = self._number("PRAGMA user_version")
        if version > VERSION:
            raise NewerFormat(f"it has format {version} and this release reads format {VERSION}")
        if version == 0:
            self._sql.execute("PRAGMA auto_vacuum = INCREMENTAL")
        log_bytes = min(int(self._max_bytes * _LOG_SHARE), _MAX_LOG_BYTES)
        self._page_bytes = self._number("PRAGMA page_size")
        self._sql.execute("PRAGMA journal_mode = WAL")
        self._sql.execute("PRAGMA synchronous = NORMAL")
        self._sql.execute(f"PRAGMA wal_autocheckpoint = {log_bytes // self._page_bytes}")
        self._sql.execute(f"PRAGMA journal_size_limit = {log_bytes}")
        if version == 0:
            self._sql.executescript(_SCHEMA.format(now_us=self._now_us()))
        if version < 2:
            self._sql.executescript(_TO_VERSION_2)
        self.summaries = summaries.Summaries(self._sql, self._max_bytes)
        self.complete_since_us = self._number("SELECT complete_since_us FROM coverage")

    def close(self) -> None:
        self._sql.close()

    def append(self, records: Iterable[Record], lost_until_us: int) -> None:
        """Add all of `records` or none, and note that something up to `lost_until_us` never got here."""
        with self._sql:
            id_of = cache(self._series_id)
            rows = [(id_of(series), time_us, body) for series, time_us, body in records]
            self._sql.executemany("INSERT INTO records (series, time_us, body) VALUES (?, ?, ?)", rows)
            self.summaries.add(rows)
            self._note_loss(lost_until_us)
        self.complete_since_us = max(self.complete_since_us, lost_until_us)

    def catch_up(self) -> bool:
        """Summarise a few records of format 1. True if more are left."""
        with self._sql:
            return self.summaries.catch_up()

    def trim(self) -> bool:
        """Drop a few of the oldest records if the file is over its size. True if more must go."""
        most_bytes = min(self._max_bytes * _MOST_SHARE, self._max_bytes - _SPARE_BYTES)
        allowed_pages = int(max(self._max_bytes * _LEAST_SHARE, most_bytes)) // self._page_bytes
        free_pages = self._number("PRAGMA freelist_count")
        pages = self._number("PRAGMA page_count")
        if pages - free_pages > allowed_pages:
            return self.drop_oldest(_DROPPED_AT_ONCE)
        if pages > allowed_pages:
            self._sql.executescript(f"PRAGMA incremental_vacuum({min(pages - allowed_pages, 256)})")
            return self._number("PRAGMA page_count") < pages
        return False

    def drop_oldest(self, count: int) -> bool:
        """False if there was nothing to drop."""
        with self._sql:
            last_id, newest_us = self._sql.execute(
                "SELECT max(id), max(time_us) FROM (SELECT id, time_us FROM records ORDER BY id LIMIT ?)",
                (count,),
            ).fetchone()
            if last_id is None:
                return False
            self.summaries.note_dropping(last_id, self._now_us())
            self._sql.execute("DELETE FROM records WHERE id <= ?", (last_id,))
            # A record from a clock that was ahead must not hide every later loss.
            self._note_loss(until_us := min(newest_us + 1, self._now_us()))
        self.complete_since_us = max(self.complete_since_us, until_us)
        return True

    def rows(self, series: str, after: Key, stop_us: int, forward: bool, limit: int) -> list[Row]:
        """Up to `limit` rows strictly between `after` and `stop_us`, in the direction of travel."""
        beyond, before, order = (">", "<", "ASC") if forward else ("<", ">", "DESC")
        found = self._sql.execute(
            "SELECT time_us, id, body FROM records WHERE series = (SELECT id FROM series WHERE name = ?)"
            f" AND (time_us, id) {beyond} (?, ?) AND time_us {before} ?"
            f" ORDER BY time_us {order}, id {order} LIMIT ?",
            (series, *after, stop_us, limit),
        )
        return [Row(Key(time_us, row_id), body) for time_us, row_id, body in found]

    def newest_us(self) -> dict[str, int]:
        """The time of each series' newest record."""
        query = "SELECT name, (SELECT max(time_us) FROM records WHERE series = series.id) FROM series"
        return {name: time_us for name, time_us in self._sql.execute(query) if time_us is not None}

    def _series_id(self, name: str) -> int:
        self._sql.execute("INSERT OR IGNORE INTO series (name) VALUES (?)", (name,))
        return int(self._sql.execute("SELECT id FROM series WHERE name = ?", (name,)).fetchone()[0])

    def _note_loss(self, until_us: int) -> None:
        self._sql.execute(
            "UPDATE coverage SET complete_since_us = :us WHERE complete_since_us < :us", {"us": until_us}
        )

    def _number(self, query: str) -> int:
        row = self._sql.execute(query).fetchone()
        if row is None or not isinstance(row[0], int):
            raise Damaged(f"no answer to {query}")
        return row[0]


def is_damage(error: Exception) -> bool:
    """Whether the file itself is at fault. A plain SQLITE_ERROR from our fixed queries is a missing table."""
    damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return isinstance(error, Damaged) or _primary_code(error) in damage


def is_disk_full(error: Exception) -> bool:
    return _primary_code(error) == sqlite3.SQLITE_FULL


def set_aside(path: Path) -> Path:
    """Move a damaged file out of the way. Only the latest one is kept."""
    kept = path.with_name(path.name + ".damaged")
    for suffix in _SIDE_FILES:
        Path(f"{kept}{suffix}").unlink(missing_ok=True)
    for suffix in (*_SIDE_FILES, ""):
        if (file := Path(f"{path}{suffix}")).exists():
            file.replace(f"{kept}{suffix}")
    return kept


def remove_side_files(path: Path) -> None:
    for suffix in _SIDE_FILES:
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def _primary_code(error: Exception) -> int:
    code: int = getattr(error, "sqlite_errorcode", 0)
    return code & 0xFF
