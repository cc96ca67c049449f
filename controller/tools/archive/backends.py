"""The two kinds of database: how each is named, opened and spoken to. No message here shows a password."""

import re
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

_FORMS = "a file's name, sqlite:///FILE or postgresql://USER@HOST/DATABASE"
_POSTGRES_SCHEMES = ("postgresql://", "postgres://")
_POSTGRES_DEFAULTS: dict[str, Any] = {
    "client_encoding": "UTF8",
    # Without these, a cut cable would hold a query for many minutes.
    "connect_timeout": 10,
    "keepalives_idle": 30,
    "tcp_user_timeout": 60_000,
}
# psycopg reads only ISO dates. Python reckons within one zone by the wall clock, which repeats an hour.
_POSTGRES_SESSION = "SET statement_timeout = '60s'; SET DateStyle = 'ISO'; SET TimeZone = 'UTC'"
# The first takes any bytes, and Python has no codec for the second.
_SPOKEN_AS_UTF8 = ("SQL_ASCII", "EUC_TW")


class Unsuitable(Exception):
    """This database cannot serve as the archive, and waiting will not change that."""


@dataclass(frozen=True)
class Backend:
    label: str
    connect: Callable[[], Any] = field(repr=False)
    """Gives a DB-API connection."""
    errors: tuple[type[Exception], ...]
    row_errors: tuple[type[Exception], ...]
    """Those that a row's own contents can cause."""
    encoding: Callable[[Any], str]
    """Of a connection's database, as Python names it."""
    placeholder: str
    time_type: str
    store_time: Callable[[datetime], object]
    has_password: bool = False


def backend_for(url: str) -> Backend:
    if url.startswith(_POSTGRES_SCHEMES):
        return _postgres(url)
    name = url.removeprefix("sqlite:///")
    # Anything like a connection string is neither made a file nor repeated: it may hold a password.
    if not name or re.search(r":/|=|:.*@", name):
        raise Unsuitable(f"The database must be given as {_FORMS}.")
    return _sqlite(Path(name).expanduser())


def iso_time(time: datetime) -> str:
    """Of fixed width, so that text order is time order."""
    return time.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def _sqlite(path: Path) -> Backend:
    def connect() -> sqlite3.Connection:
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, timeout=10)
        try:
            # In any other mode, one reader keeps every writer out.
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    return Backend(
        label=str(path),
        connect=connect,
        errors=(sqlite3.Error, OSError),
        row_errors=(sqlite3.DataError, sqlite3.IntegrityError, OverflowError),
        encoding=lambda _: "utf-8",
        placeholder="?",
        time_type="TEXT",
        store_time=iso_time,
    )


def _postgres(url: str) -> Backend:
    try:
        import psycopg
        from psycopg.conninfo import conninfo_to_dict
    except ImportError:
        raise Unsuitable("PostgreSQL needs an extra: pip install 'm3-deviator[postgres]'.") from None
    try:
        options: dict[str, Any] = conninfo_to_dict(url)
    except (psycopg.Error, UnicodeError):
        options = {"port": "unreadable"}
    user, host, port, name = (options.get(key, "") for key in ("user", "host", "port", "dbname"))
    # With a bare @ or / in it, part of the password lands in these, and libpq's errors would repeat it.
    if "@" in host + name or not re.fullmatch(r"[0-9,]*", port):
        raise Unsuitable(f"The database's URL is malformed. Write {_FORMS}, and any password in PGPASSWORD.")

    def connect() -> Any:
        connection = psycopg.connect(**(_POSTGRES_DEFAULTS | options))
        connection.execute(_POSTGRES_SESSION)
        if (encoding := connection.info.parameter_status("server_encoding")) not in _SPOKEN_AS_UTF8:
            connection.execute("SELECT set_config('client_encoding', %s, false)", [encoding])
        connection.commit()
        return connection

    label = f"postgresql://{user}{user and '@'}{host}{port and ':'}{port}/{name}"
    return Backend(
        label=label,
        connect=connect,
        errors=(psycopg.Error,),
        row_errors=(
            psycopg.DataError,
            psycopg.IntegrityError,
            psycopg.errors.ProgramLimitExceeded,
            psycopg.errors.RaiseException,
        ),
        encoding=lambda connection: str(connection.info.encoding),
        placeholder="%s",
        time_type="TIMESTAMPTZ",
        store_time=lambda time: time,
        has_password="password" in options,
    )
