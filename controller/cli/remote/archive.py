"""`m3 archive` and `m3 history`: the server's history, into a database or out as CSV."""

import codecs
import csv
import difflib
import json
import os
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO, cast

import typer

from controller.cli.common import DEFAULT_STATE_DIR, Exit, StateDir, fail, print_json, printable, say
from controller.cli.remote.connection import Connection, client_command
from controller.durable import replacing

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.tools.archive.copier import Copied
    from controller.tools.archive.database import Archive

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_TIME_FORMS = "2026-03-01T22:00 (UTC, unless it has an offset), or an age such as 90s, 10m, 8h or 2d"


@client_command
def archive(
    connection: Connection,
    db: Annotated[
        str | None,
        typer.Option(
            "--db",
            envvar="M3_DB",
            metavar="URL",
            show_default="archive.sqlite in the state folder",
            help="A SQLite file, or postgresql://USER@HOST/DATABASE with the password in PGPASSWORD.",
        ),
    ] = None,
    interval_s: Annotated[
        float, typer.Option("--interval", metavar="SECONDS", help="The pause between two passes.")
    ] = 5.0,
    once: Annotated[bool, typer.Option("--once", help="Catch up, then exit.")] = False,
    state_dir: StateDir = DEFAULT_STATE_DIR,
) -> None:
    """Keep copying values, alarms and commands into a database. After an outage it fills the gap."""
    from controller.tools.archive.backends import Unsuitable, backend_for
    from controller.tools.archive.database import Archive, DatabaseDown

    if not 0.1 <= interval_s <= 3600:
        fail(f"--interval must be from 0.1 to 3600 seconds, not {interval_s:g}.", Exit.USAGE)
    try:
        backend = backend_for(db or str(state_dir / "archive.sqlite"))
        if backend.has_password and db != os.environ.get("M3_DB"):
            say("The process list shows the password in --db. Use M3_DB or PGPASSWORD instead.", err=True)
        with closing(Archive(backend)) as database:
            if once:
                _copy_once(connection, database, backend.label)
            else:
                _copy_until_stopped(connection, database, backend.label, interval_s)
    except Unsuitable as error:
        fail(error, Exit.USAGE)
    except DatabaseDown as error:
        fail(error)


def _copy_once(connection: Connection, database: "Archive", label: str) -> None:
    from controller.tools.archive.copier import Copier, describe_gap

    rows, gap = connection.run(lambda client: Copier(client, database).copy())
    if gap:
        say(describe_gap(gap), color="yellow", err=True)
    if connection.json:
        print_json({"database": label, "rows": rows, "gap": gap and [time.isoformat() for time in gap]})
    else:
        say(f"Copied {rows} new rows to {label}.")


def _copy_until_stopped(connection: Connection, database: "Archive", label: str, interval_s: float) -> None:
    import asyncio

    import structlog

    from controller.client import AccessDenied, InvalidRequest
    from controller.runtime.errors import StartError
    from controller.runtime.process.logs import configure_logging
    from controller.tools.archive.copier import Copier, describe_gap

    def report(copied: "Copied") -> None:
        if copied.gap:
            structlog.get_logger().warning("gap in the archive", reason=describe_gap(copied.gap))
        structlog.get_logger().info("archive is up to date", database=label, new_rows=copied.rows)

    async def copy() -> None:
        client = connection.client()
        copying = asyncio.create_task(Copier(client, database).run(interval_s, report))
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, copying.cancel)
        try:
            with suppress(asyncio.CancelledError):
                await copying
        finally:
            await client.close()

    try:
        configure_logging("archive")
        asyncio.run(copy())
    except (InvalidRequest, StartError) as error:
        fail(error, Exit.USAGE)
    except AccessDenied as error:
        fail(error)


@client_command
def history(
    connection: Connection,
    start_text: Annotated[str, typer.Option("--from", metavar="TIME", help=f"{_TIME_FORMS}.")] = "1h",
    end_text: Annotated[str, typer.Option("--to", metavar="TIME", help="The end, not included.")] = "now",
    variables: Annotated[
        list[str] | None,
        typer.Option("--variable", metavar="NAME", help="Only this, such as Tilt.Angle. May be repeated."),
    ] = None,
    events: Annotated[
        bool, typer.Option("--events", help="Only alarms and commands, and any --variable.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", dir_okay=False, help="Instead of standard output."),
    ] = None,
) -> None:
    """Write past values, alarms and commands as CSV, oldest first."""
    from controller.tools.archive.backends import iso_time
    from controller.tools.archive.rows import HISTORISED, complete_since
    from controller.tools.archive.table import Line, as_text, lines

    now = datetime.now(UTC)
    start, end = _time("--from", start_text, now), _time("--to", end_text, now)
    if start >= end:
        fail(f"--from ({iso_time(start)}) must be before --to ({iso_time(end)}).", Exit.USAGE)
    everything = not (variables or events)
    paths = HISTORISED if everything else tuple({_path(name, HISTORISED): 0 for name in variables or ()})

    async def export(client: "AsyncClient") -> datetime:
        with _opened(output) as file:
            table = csv.writer(file)
            if not connection.json:
                table.writerow(Line._fields)
            async for line in lines(client, paths, events or everything, start, end):
                if connection.json:
                    print(json.dumps(line._asdict()), file=file)
                else:
                    table.writerow(as_text(printable(x)) if isinstance(x, str) else x for x in line)
        return await complete_since(client)

    if (since := connection.run(export)) > start:
        say(f"The server's history is complete only from {iso_time(since)}.", color="yellow", err=True)


def _time(option: str, text: str, now: datetime) -> datetime:
    text = text.strip()
    try:
        if text.lower() == "now":
            return now
        if age := re.fullmatch(r"-?([0-9]+(?:\.[0-9]+)?) ?([smhd])", text):
            return now - timedelta(seconds=float(age[1]) * _SECONDS[age[2]])
        time = datetime.fromisoformat(text)
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        fail(f"{option} {text!r} is not a time. Write {_TIME_FORMS}.", Exit.USAGE)


def _path(name: str, known: tuple[str, ...]) -> str:
    by_key = {path.lower().removeprefix("m3."): path for path in known}
    key = name.lower().removeprefix("m3.")
    if key not in by_key:
        nearest = ", ".join(by_key[each] for each in difflib.get_close_matches(key, by_key, cutoff=0.0))
        fail(f"No history is kept of {name!r}. The nearest names are {nearest}.", Exit.USAGE)
    return by_key[key]


@contextmanager
def _opened(output: Path | None) -> Iterator[TextIO]:
    """A file appears whole or not at all, so that a failed export replaces nothing."""
    if output is None:
        yield sys.stdout
        return
    regular = output.is_file() or not output.exists()  # not a pipe or a device
    try:
        with replacing(output.resolve(), shared=True) if regular else output.open("wb") as file:
            yield cast(TextIO, codecs.getwriter("utf-8")(file))
    except OSError as error:
        fail(f"Cannot write {output}: {error.strerror}.")
