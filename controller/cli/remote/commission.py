"""`m3 commission`: do the settings fit the wiring?"""

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import Exit, console, fail, print_json, printable, say
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import reporting_failure
from controller.cli.remote.terminal import Yes, at_the_terminal

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.tools.commissioning.findings import Finding
    from controller.tools.commissioning.run import Commissioning

_COLORS = {"ok": "green", "unchecked": "yellow", "wrong": "red", "failed": "red"}


@client_command
def commission(
    connection: Connection,
    yes: Yes = False,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", dir_okay=False, help="Also write a web page, with the speed loops' plots."
        ),
    ] = None,
) -> None:
    """Check with small moves that the settings fit the wiring.

    It tries directions, scales and the drives' gains, then whether the mirror holds with the motors off.
    It names the settings that are wrong, and changes none.
    """
    if report and not os.access(report if report.exists() else report.parent, os.W_OK):
        fail(f"{report} cannot be written. Check its folder.", Exit.USAGE)

    async def work(client: "AsyncClient") -> Exit:
        from controller.client import NoServer
        from controller.tools.commissioning.run import Commissioning, describe_plan
        from controller.tools.procedure import Procedure, prepare

        with reporting_failure(connection), at_the_terminal(client, yes=yes) as terminal:
            status, settings = await prepare(client)
            procedure = Procedure(client, terminal, settings)
            await terminal.confirm(describe_plan(procedure))
            commissioning = Commissioning(procedure)
            await commissioning.run()
        findings = commissioning.findings
        good = not any(finding.bad for finding in findings)
        if connection.json:
            print_json({"ok": good, "simulated": status.simulated, "checks": list(map(asdict, findings))})
        else:
            _print(findings, simulated=status.simulated)
        if report:
            _write(report, commissioning, simulated=status.simulated)
        if isinstance(commissioning.error, NoServer):
            return Exit.NO_SERVER
        return Exit.DONE if good else Exit.FAILED

    raise typer.Exit(connection.run(work))


def _write(path: Path, commissioning: "Commissioning", *, simulated: bool) -> None:
    from controller.tools.commissioning.report import render

    responses = [response for response in commissioning.responses.values() if response]
    try:
        path.write_text(render(commissioning.findings, responses, simulated=simulated), encoding="utf-8")
    except OSError as error:
        fail(f"{path} cannot be written: {error.strerror}.")
    say(f"The report is {path}.", err=True)


def _print(findings: list["Finding"], *, simulated: bool) -> None:
    from rich.table import Table
    from rich.text import Text

    table = Table("Check", "Result", box=None, pad_edge=False)
    table.add_column("Found, on a simulated machine" if simulated else "Found", overflow="fold")
    for finding in findings:
        table.add_row(finding.name, Text(finding.result, _COLORS[finding.result]), printable(finding.detail))
    say()
    console().print(table)
    say()
    if any(finding.enter for finding in findings):
        say("Enter these in the configuration, apply it, and run this again:")
        for finding in findings:
            instead = ", ".join(f"{key} = {value}" for key, value in finding.or_enter.items())
            for key, value in finding.enter.items():
                say(f"  {key} = {value}" + (f"  # or instead: {instead}" if instead else ""))
    elif any(finding.bad for finding in findings):
        say("It did not pass. Mend the cause, and run this again.", color="red")
    elif unchecked := [finding.name for finding in findings if finding.result == "unchecked"]:
        say(f"Nothing was found wrong. Unchecked: {', '.join(unchecked)}.", color="yellow")
    else:
        say("All is right.", color="green")
