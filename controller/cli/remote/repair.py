"""`m3 doubt` and `m3 service`: an engineer's word on what the machine cannot judge by itself."""

from enum import StrEnum
from typing import Annotated

import typer

from controller.cli.help import Commands
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import send
from controller.typed import either

doubt = Commands("End a doubt: two sensors disagreed about where the mirror is.")
service = Commands("Do without a broken sensor or switch, or use it again.")


class Axis(StrEnum):
    ROTATION = "rotation"
    TILT = "tilt"


class Part(StrEnum):
    """The core's `PARTS`, whose import would slow the start of every command."""

    ENCODER = "encoder"
    SCALE = "scale"
    ROTATION_LOW_SWITCH = "rotation_low_switch"
    ROTATION_HIGH_SWITCH = "rotation_high_switch"
    TILT_LOW_SWITCH = "tilt_low_switch"
    TILT_HIGH_SWITCH = "tilt_high_switch"


PartName = Annotated[Part, typer.Argument(metavar="PART", case_sensitive=False, help=f"{either(Part)}.")]


@doubt.command()
@client_command
def end(
    connection: Connection,
    axis: Annotated[Axis, typer.Argument(metavar="AXIS", case_sensitive=False, help="rotation or tilt.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="What was checked, for the audit trail.")],
) -> None:
    """Believe the axis's sensor as it now reads: after a check on sky, or after a planned repair."""
    send(connection, lambda m3: m3.end_doubt(axis.value, reason))


@service.command("out")
@client_command
def take_out(
    connection: Connection,
    part: PartName,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Shown to everyone until it is back.")],
) -> None:
    """Take a part out of service. Its axis then moves slowly, on what is left."""
    send(connection, lambda m3: m3.take_out_of_service(part.value, reason))


@service.command("in")
@client_command
def put_back(connection: Connection, part: PartName) -> None:
    """Return a mended part to service."""
    send(connection, lambda m3: m3.return_to_service(part.value))
