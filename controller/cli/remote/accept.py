"""`m3 accept`: measure the machine against its requirements."""

import json
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import Exit, console, fail, print_json, printable, say
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import reporting_failure
from controller.cli.remote.terminal import Yes, at_the_terminal
from controller.cli.values import whole_number
from controller.durable import write_atomically

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.tools.acceptance.results import Baseline, Results

Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        show_default="acceptance-TIME.html",
        help="The report, or a folder for it. The JSON goes beside it. Neither replaces a file.",
    ),
]
Compare = Annotated[
    Path | None, typer.Option("--compare", metavar="OLD.json", help="Show what changed since that run.")
]
Homings = Annotated[
    int,
    typer.Option(
        "--homings",
        parser=whole_number(2, 50),
        metavar="N",
        help="How often to find the tilt's zero: 2 to 50.",
    ),
]
Positions = Annotated[
    list[str] | None,
    typer.Option(
        "--position", metavar="NAME", show_default="all", help="Tour only this one. May be repeated."
    ),
]

_COLORS = {"pass": "green", "fail": "red", "incomplete": "yellow"}


@client_command
def accept(
    connection: Connection,
    output: Output = None,
    compare: Compare = None,
    homings: Homings = 5,
    positions: Positions = None,
    yes: Yes = False,
) -> None:
    """Measure the machine against its requirements, and write a report.

    It initializes several times and visits every focus. It exits 1 if a requirement is not met.
    """
    baseline = _read_baseline(compare) if compare else None
    page = _choose_page(output)

    async def work(client: "AsyncClient") -> Exit:
        from controller.client import NoServer, Refused
        from controller.tools.acceptance.results import evaluate
        from controller.tools.acceptance.run import AcceptanceRun
        from controller.tools.procedure import Procedure, prepare

        with reporting_failure(connection), at_the_terminal(client, yes=yes) as terminal:
            status, settings = await prepare(client)
            if status.manual:
                raise Refused("Manual mode is on. Switch it off first.")
            run = AcceptanceRun(Procedure(client, terminal, settings), homings, positions or ())
            await terminal.confirm(run.describe_plan())
            results = evaluate(await run.run(), baseline)
            terminal.show("Writing the report", 1.0)
            written = _write(results, page)
        if connection.json:
            print_json(results.summary() | {"html": written, "json": written.with_suffix(".json")})
        else:
            _print(results, written)
        if isinstance(run.error, NoServer):
            return Exit.NO_SERVER
        return Exit.DONE if results.passed else Exit.FAILED

    raise typer.Exit(connection.run(work))


def _read_baseline(path: Path) -> "Baseline":
    from controller.tools.acceptance.results import BadBaseline, read_baseline

    try:
        return read_baseline(path)
    except BadBaseline as error:
        fail(f"{path}: {error}", Exit.USAGE)


def _choose_page(output: Path | None) -> Path:
    """Find out before the run, not after it, that its report has no place."""
    page = output or Path()
    try:
        if page.is_dir():
            page /= f"acceptance-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        page = page.with_name(page.name.removesuffix(".json").removesuffix(".html") + ".html")
        for path in (page, page.with_suffix(".json")):
            if path.exists():
                fail(f"{path} exists. Name another file with --output.", Exit.USAGE)
        tempfile.TemporaryFile(dir=page.parent).close()
    except OSError as error:
        fail(f"Cannot write {page}: {error.strerror}. Name another file with --output.", Exit.USAGE)
    return page


def _write(results: "Results", page: Path) -> Path:
    """Returns where the page went: a run costs telescope time, so a full disk must not lose it."""
    from controller.tools.acceptance.report import render

    def write(path: Path) -> Path:
        write_atomically(path.with_suffix(".json"), json.dumps(results.as_json()).encode() + b"\n")
        write_atomically(path, render(results).encode())
        return path

    try:
        return write(page)
    except OSError as error:
        say(f"Cannot write {page}: {error.strerror}. Trying a temporary folder.", color="red", err=True)
    try:
        return write(Path(tempfile.mkdtemp(prefix="m3-")) / page.name)
    except OSError as error:
        print_json(results.as_json())
        fail(f"That failed too: {error.strerror}. The results are on standard output.")


def _print(results: "Results", page: Path) -> None:
    from rich.table import Table
    from rich.text import Text

    table = Table("Requirement", "Limit", "Measured", "Result", box=None, pad_edge=False)
    for each in results.requirements:
        table.add_row(
            each.title, each.limit_text, each.measured_text, Text(each.result, _COLORS[each.result])
        )
    say()
    console().print(table)
    if results.baseline:
        table = Table("Figure", "Then", "Now", "Change", box=None, pad_edge=False)
        for change in results.changes:
            table.add_row(*map(printable, change.cells))
        say(f"\n{results.comparison_text}")
        console().print(table)
    say()
    for failure in results.record.failures:
        say(failure, color="red")
    say(results.verdict, color="green" if results.passed else "red")
    say(f"Report: {page}\nData:   {page.with_suffix('.json')}")
