"""`m3 commission`: do the settings fit the wiring?"""

from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from controller.cli.common import Exit, console, print_json, printable, say
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import reporting_failure
from controller.cli.remote.terminal import Yes, attending

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.tools.commissioning.findings import Finding

_COLORS = {"ok": "green", "unchecked": "yellow", "wrong": "red", "failed": "red"}


@client_command
def commission(connection: Connection, yes: Yes = False) -> None:
    """Check directions and scales with small jogs, then that the preload holds. It changes no setting."""

    async def work(client: "AsyncClient") -> Exit:
        from controller.client import NoServer
        from controller.tools.commissioning.run import Commissioning, describe_plan
        from controller.tools.procedure import Procedure, prepare

        with reporting_failure(connection), attending(client, yes=yes) as terminal:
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
        if isinstance(commissioning.error, NoServer):
            return Exit.NO_SERVER
        return Exit.DONE if good else Exit.FAILED

    raise typer.Exit(connection.run(work))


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
