"""The archive's tables. Every row has a natural key, so that storing it again changes nothing."""

import codecs
import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

from controller.tools.archive.backends import Backend, Unsuitable, iso_time
from controller.tools.archive.rows import AlarmRow, CommandRow, GapRow, HistoryRow, ValueRow

VERSION = 1

_TABLES = {ValueRow: "m3_values", AlarmRow: "m3_alarms", CommandRow: "m3_commands", GapRow: "m3_gaps"}
_SCHEMA = """
CREATE TABLE IF NOT EXISTS m3_values (
    time {time} NOT NULL, name TEXT NOT NULL, ordinal INTEGER NOT NULL,
    number DOUBLE PRECISION, text TEXT, quality TEXT NOT NULL,
    PRIMARY KEY (name, time, ordinal)
);
CREATE TABLE IF NOT EXISTS m3_alarms (
    time {time} NOT NULL, event_id TEXT NOT NULL, name TEXT NOT NULL,
    active BOOLEAN NOT NULL, acknowledged BOOLEAN NOT NULL, severity INTEGER NOT NULL,
    user_name TEXT NOT NULL, comment TEXT NOT NULL, message TEXT NOT NULL,
    PRIMARY KEY (time, event_id)
);
CREATE TABLE IF NOT EXISTS m3_commands (
    time {time} NOT NULL, event_id TEXT NOT NULL, command_id BIGINT NOT NULL, name TEXT NOT NULL,
    arguments TEXT NOT NULL, outcome TEXT NOT NULL,
    user_name TEXT NOT NULL, address TEXT NOT NULL, message TEXT NOT NULL,
    PRIMARY KEY (time, event_id)
);
CREATE TABLE IF NOT EXISTS m3_gaps (
    time {time} NOT NULL, end_time {time} NOT NULL, PRIMARY KEY (time, end_time)
);
CREATE TABLE IF NOT EXISTS m3_progress (name TEXT PRIMARY KEY, time {time} NOT NULL)
"""
# PostgreSQL refuses these in text, and one such comment would stop the archive for good.
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")

# Not structlog, which prints to standard output unless it is set up, as it is not with --once.
_log = logging.getLogger(__name__)


def _escape(error: UnicodeError) -> tuple[str, int]:
    """As JSON does, so that the arguments of a command stay JSON."""
    assert isinstance(error, UnicodeEncodeError)
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end


codecs.register_error("m3-escape", _escape)


class _RowRefused(Exception):
    pass


class DatabaseDown(Exception):
    """The database cannot be used now. Nothing of the failed step was stored."""


class Archive:
    """Connects when needed, also after a failure. Its calls block, each for a bounded time."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._connection: Any = None
        self._encoding = "utf-8"

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(*self._backend.errors):
                connection.close()

    def progress(self, *, simulated: bool) -> dict[str, datetime]:
        """How far each series has been copied. Makes the tables of a new archive."""
        with self._transaction() as cursor:
            self._claim(cursor, simulated)
            cursor.execute("SELECT name, time FROM m3_progress")
            return {
                name: datetime.fromisoformat(time) if isinstance(time, str) else time
                for name, time in cursor.fetchall()
            }

    def store(self, rows: Sequence[HistoryRow | GapRow], progress: Mapping[str, datetime]) -> int:
        """Store rows, and no progress without them. Returns how many rows were new.

        A row that the database refuses for what it holds becomes a gap.
        """
        try:
            return self._store_together(rows, progress)
        except _RowRefused as refusal:
            if isinstance(rows[0], GapRow):
                raise self._down(refusal) from None
            if len(rows) > 1:
                half = len(rows) // 2
                return self.store(rows[:half], {}) + self.store(rows[half:], progress)
            (row,) = rows
            assert not isinstance(row, GapRow)
            if self.store([GapRow(row.time, row.time)], progress):
                what = f"{row.name} at {iso_time(row.time)}"
                _log.warning("The archive has a gap for %s, which it refused: %s.", what, _cause(refusal))
            return 0

    def _store_together(self, rows: Sequence[HistoryRow | GapRow], progress: Mapping[str, datetime]) -> int:
        new = 0
        with self._transaction() as cursor:
            try:
                for kind, table in _TABLES.items():
                    if some := [row for row in rows if type(row) is kind]:
                        new += self._insert(cursor, table, some[0]._fields, some, "DO NOTHING")
            except self._backend.row_errors as error:
                self._connection.rollback()
                raise _RowRefused(error) from None
            replace = "(name) DO UPDATE SET time = excluded.time"
            self._insert(cursor, "m3_progress", ("name", "time"), list(progress.items()), replace)
        return new

    def _claim(self, cursor: Any, simulated: bool) -> None:
        cursor.execute("CREATE TABLE IF NOT EXISTS m3_archive (version INTEGER PRIMARY KEY, machine TEXT)")
        cursor.execute("SELECT max(version) FROM m3_archive")
        (version,) = cursor.fetchone()
        label, machine = self._backend.label, "simulated" if simulated else "real"
        if version is None:
            for statement in _SCHEMA.format(time=self._backend.time_type).split(";"):
                cursor.execute(statement)
            self._insert(cursor, "m3_archive", ("version", "machine"), [(VERSION, machine)], "DO NOTHING")
        elif version > VERSION:
            raise Unsuitable(f"{label} has format {version}, and this release writes {VERSION}. Upgrade m3.")
        cursor.execute("SELECT machine FROM m3_archive")
        if (held := cursor.fetchone()[0]) != machine:
            raise Unsuitable(
                f"{label} holds a {held} machine's data, and this one is {machine}. Use another database."
            )

    def _insert(
        self, cursor: Any, table: str, columns: Sequence[str], rows: Sequence[Sequence[object]], conflict: str
    ) -> int:
        places = ", ".join([self._backend.placeholder] * len(columns))
        cursor.executemany(
            f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({places}) ON CONFLICT {conflict}",
            [[self._stored(value) for value in row] for row in rows],
        )
        return int(cursor.rowcount)

    def _stored(self, value: object) -> object:
        if isinstance(value, datetime):
            return self._backend.store_time(value)
        if not isinstance(value, str):
            return value
        return _UNSTORABLE.sub("\ufffd", value).encode(self._encoding, "m3-escape").decode(self._encoding)

    @contextmanager
    def _transaction(self) -> Iterator[Any]:
        try:
            if self._connection is None:
                self._connection = self._backend.connect()
                self._encoding = self._backend.encoding(self._connection)
            yield self._connection.cursor()
            self._connection.commit()
        except self._backend.errors as error:
            self.close()
            raise self._down(error) from None

    def _down(self, error: Exception) -> DatabaseDown:
        return DatabaseDown(f"The database {self._backend.label} cannot be used: {_cause(error)}.")


def _cause(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:500]
