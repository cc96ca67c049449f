"""`m3 drives`: show the drives' parameters, keep them in a file, give them back, and store ours."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import (
    DEFAULT_STATE_DIR,
    Config,
    Exit,
    Json,
    Overrides,
    StateDir,
    Yes,
    fail,
    read_settings,
)
from controller.cli.help import Commands

if TYPE_CHECKING:
    from controller.cli.local.drives.actions import Chosen

app = Commands("Show, save and restore the drives' parameters. Stop the controller first.")


class Motor(StrEnum):
    POS = "pos"
    ABL = "abl"
    TILT = "tilt"


Only = Annotated[
    Motor | None,
    typer.Option(
        "--only", metavar="MOTOR", case_sensitive=False, help="pos, abl or tilt. All three if left out."
    ),
]
Alone = Annotated[
    bool,
    typer.Option("--alone", help="The drive of --only is the only one plugged in, so its node may be any."),
]


@app.command()
def show(
    config: Config, only: Only = None, alone: Alone = False, overrides: Overrides = None, json: Json = False
) -> None:
    """Show the parameters that are in force. It changes nothing."""
    from controller.cli.local.drives import actions

    actions.show(_chosen(config, overrides, only, alone, only_reading=True), json=json)


@app.command()
def save(
    file: Annotated[Path, typer.Argument(metavar="FILE", dir_okay=False, help="A new file.")],
    config: Config,
    only: Only = None,
    alone: Alone = False,
    overrides: Overrides = None,
    yes: Yes = False,
) -> None:
    """Write the parameters to a file. If the controller has set a drive up, that is restarted first."""
    from controller.cli.local.drives import actions

    actions.save(_chosen(config, overrides, only, alone), file, yes=yes)


@app.command()
def restore(
    config: Config,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="From `m3 drives save`.",
            show_default="what they held before their first change",
        ),
    ] = None,
    flash: Annotated[bool, typer.Option("--flash", help="Also store them in the drives' flash.")] = False,
    only: Only = None,
    alone: Alone = False,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    overrides: Overrides = None,
    yes: Yes = False,
) -> None:
    """Give the drives their saved parameters. Without --flash, these last until a drive restarts."""
    from controller.cli.local.drives import actions

    actions.restore(_chosen(config, overrides, only, alone), file, state_dir, to_flash=flash, yes=yes)


@app.command()
def store(
    config: Config,
    only: Only = None,
    alone: Alone = False,
    poles: Annotated[
        bool, typer.Option("--poles", help="Also the configured poles, which cannot be read or given back.")
    ] = False,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    overrides: Overrides = None,
    yes: Yes = False,
) -> None:
    """Store the configured baud rate, node, motor data and gains in the drives' flash.

    What a drive held before is kept in the state folder, for `m3 drives restore --flash`.
    """
    from controller.cli.local.drives import actions

    actions.store(_chosen(config, overrides, only, alone), state_dir, poles=poles, yes=yes)


def _chosen(
    config: Path, overrides: list[str] | None, only: Motor | None, alone: bool, *, only_reading: bool = False
) -> "Chosen":
    from controller.cli.local.as_service import become_service
    from controller.cli.local.drives.actions import Chosen

    if alone and not only:
        fail("Say which drive is plugged in: --only pos, abl or tilt.", Exit.USAGE)
    become_service(config)
    settings = read_settings(config, overrides)
    if settings.drives.pos.on_can and not only_reading:
        fail(
            "The flash of a CANopen drive is never written from here, so there is nothing to save or to give "
            "back: switching it off and on undoes all. To change its node or bit rate, use Faulhaber's "
            "Motion Manager.",
            Exit.USAGE,
        )
    return Chosen(settings, [motor.value for motor in ([only] if only else Motor)], alone)
