"""The `m3` command. Its modules import what is heavy inside their commands, so that each starts quickly."""

from typing import Annotated

import typer

from controller.cli.common import say

OBSERVE = "Observe"
RUN = "Run the controller"
ENGINEER = "Commission and repair"
DATA = "Data"

app = typer.Typer(
    name="m3",
    help="Control the tertiary mirror. To try it: `m3 serve --simulate`, then `m3 init` and `m3 goto`.",
    epilog="Exit status: 0 done; 1 refused, failed or aborted; 2 bad usage or configuration; 3 no server.",
    no_args_is_help=True,
    rich_markup_mode="markdown",
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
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

# Run the controller

# Commission and repair

# Data


def main() -> None:
    app(prog_name="m3")
