"""`m3 doctor`: is everything there, and wired as the configuration says?"""

import typer

from controller.cli.common import Config, Exit, Json, Overrides, console, print_json, printable, read_settings

_COLORS = {"ok": "green", "warning": "yellow", "failed": "red"}


def doctor(config: Config, overrides: Overrides = None, json: Json = False) -> None:
    """Check the ports, drives, terminals and timing. Stop the controller first.

    It moves nothing, and changes no device's lasting settings. Run by root on the installed service's
    configuration, it checks with that service's user and privileges.
    """
    from rich.table import Table
    from rich.text import Text

    from controller.cli.local.as_service import become_service
    from controller.cli.local.doctor.checks import run_checks

    become_service(config)
    checks = run_checks(config, read_settings(config, overrides))
    passed = all(check.result != "failed" for check in checks)
    if json:
        print_json({"ok": passed, "checks": [check._asdict() for check in checks]})
    else:
        table = Table("Check", "Result", box=None, pad_edge=False)
        table.add_column("Found", overflow="fold")
        for name, result, detail in checks:
            table.add_row(name, Text(result, _COLORS[result]), printable(detail))
        console().print(table)
    if not passed:
        raise typer.Exit(Exit.FAILED)
