"""The `m3` command. Its modules import what is heavy inside their commands, so that each starts quickly."""

from typing import Annotated

import typer

from controller.cli.common import say
from controller.cli.help import Commands
from controller.cli.local import bench, certs, nodeset, replay, serve, sim, terminals, users
from controller.cli.local.doctor import command as doctor
from controller.cli.local.drives import command as drives
from controller.cli.remote import (
    accept,
    archive,
    commission,
    config,
    motion,
    panel,
    repair,
    sensors,
    status,
    teach,
    variables,
)

OBSERVE = "Observe"
RUN = "Run the controller"
ENGINEER = "Commission and repair"
DATA = "Data"

app = Commands(
    "Control the telescope's tertiary mirror. To try it, run `m3 serve --simulate`, and in another terminal "
    "`m3 init`, then `m3 goto nasmyth_b`. `m3 COMMAND --help` explains a command.",
    epilog="Exit status: 0 done; 1 refused, failed, aborted or not in position; "
    "2 bad usage or configuration; 3 no server.",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"m3 {version('m3-deviator')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


# Observe
for command in (motion.init, motion.goto, motion.move, motion.stop, motion.recover, motion.reset):
    app.command(rich_help_panel=OBSERVE)(command)
for command in (motion.lock, motion.unlock, status.status, status.watch, status.alarms):
    app.command(rich_help_panel=OBSERVE)(command)

# Run the controller
app.command(rich_help_panel=RUN)(serve.serve)
app.command(rich_help_panel=RUN)(panel.panel)
app.add_typer(config.app, name="config", rich_help_panel=RUN)
app.add_typer(users.app, name="user", rich_help_panel=RUN)
app.add_typer(certs.app, name="cert", rich_help_panel=RUN)
sim.app.command("run")(bench.run)
app.add_typer(sim.app, name="sim", rich_help_panel=RUN)

# Commission and repair
app.command(rich_help_panel=ENGINEER)(doctor.doctor)
app.add_typer(drives.app, name="drives", rich_help_panel=ENGINEER)
app.add_typer(terminals.app, name="terminals", rich_help_panel=ENGINEER)
app.command(rich_help_panel=ENGINEER)(motion.manual)
# Without this, a negative distance would be taken for an option.
app.command(rich_help_panel=ENGINEER, context_settings={"ignore_unknown_options": True})(motion.jog)
app.command(rich_help_panel=ENGINEER)(sensors.sensors)
app.command(rich_help_panel=ENGINEER)(commission.commission)
app.command(rich_help_panel=ENGINEER, context_settings={"ignore_unknown_options": True})(sensors.zero)
app.command(rich_help_panel=ENGINEER)(teach.teach)
app.command(rich_help_panel=ENGINEER)(motion.calibrate)
app.command(rich_help_panel=ENGINEER)(accept.accept)
app.add_typer(repair.doubt, name="doubt", rich_help_panel=ENGINEER)
app.add_typer(repair.service, name="service", rich_help_panel=ENGINEER)

# Data
app.command(rich_help_panel=DATA)(variables.read)
app.command(rich_help_panel=DATA)(archive.history)
app.command(rich_help_panel=DATA)(archive.archive)
app.command(rich_help_panel=DATA)(nodeset.nodeset)
app.command(rich_help_panel=DATA)(motion.record)
app.command(rich_help_panel=DATA)(replay.replay)


def main() -> None:
    app(prog_name="m3")
