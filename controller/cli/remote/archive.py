"""`m3 archive` and `m3 history`: the server's history, into a database or out as CSV."""

import codecs
import csv
import json
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO, cast

import typer

from controller.cli.common import DEFAULT_STATE_DIR, Exit, StateDir, fail, print_json, printable, say
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.variables import below_root, find_path
from controller.cli.times import TIME_FORMS, parse_span
from controller.cli.values import seconds
from controller.durable import replacing
from controller.typed import EntryError, quoted, suggestion

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.tools.archive.copier import Copied
    from controller.tools.archive.database import Archive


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
        float,
        typer.Option(
            "--interval",
            metavar="DURATION",
            parser=seconds,
            show_default="5s",
            help="How often to copy, such as 30s or 5 min.",
        ),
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
    start_text: Annotated[
        str, typer.Option("--from", "--since", metavar="TIME", help=f"Such as {TIME_FORMS}, in UTC.")
    ] = "1h",
    end_text: Annotated[
        str, typer.Option("--to", "--until", metavar="TIME", help="The end, not included.")
    ] = "now",
    variables: Annotated[
        list[str] | None,
        typer.Option("--variable", metavar="NAME", help="Only this, such as Tilt.Angle. May be repeated."),
    ] = None,
    events: Annotated[
        bool, typer.Option("--events", help="Only alarms and commands, and any --variable.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            dir_okay=False,
            show_default="standard output",
            help="The file to write.",
        ),
    ] = None,
) -> None:
    """Write past values, alarms and commands as CSV, oldest first."""
    from controller.tools.archive.rows import HISTORISED, complete_since
    from controller.tools.archive.table import Line, as_text, lines

    try:
        start, end = parse_span(start_text, end_text, datetime.now(UTC))
    except EntryError as error:
        fail(error, Exit.USAGE)
    first, last = (f"{each:%Y-%m-%d %H:%M:%S} UTC" for each in (start, end))
    if start >= end:
        fail(f"--from ({first}) must be before --to ({last}).", Exit.USAGE)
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

    since = connection.run(export)
    if sys.stderr.isatty():
        say(f"This is from {first} to {last}.", err=True)
    if since > start:
        say(
            f"The server's history is complete only from {since:%Y-%m-%d %H:%M:%S} UTC.",
            color="yellow",
            err=True,
        )


def _path(name: str, known: tuple[str, ...]) -> str:
    if (path := find_path(name, known)) is None:
        offer = suggestion(below_root(name), map(below_root, known))
        others = offer or f" It is kept of {', '.join(map(below_root, known))}."
        fail(f"No history is kept of {quoted(name)}.{others}", Exit.USAGE)
    return path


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
