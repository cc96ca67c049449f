"""The commands that move the mirror, or decide whether it may."""

from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import Exit, fail
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import send
from controller.cli.values import degrees, number
from controller.typed import EntryError, find_name

if TYPE_CHECKING:
    from controller.client import AsyncClient, Command

NoWait = Annotated[bool, typer.Option("--no-wait", help="Return as soon as the command is accepted.")]
Name = Annotated[
    list[str], typer.Argument(metavar="NAME", help="Such as nasmyth_b or Nasmyth B. `m3 status` lists them.")
]


_degrees = partial(typer.Option, metavar="DEG", parser=degrees)


class Switch(StrEnum):
    ON = "on"
    OFF = "off"


class Motor(StrEnum):
    ROTATION = "rotation"
    POS = "pos"
    ABL = "abl"
    TILT = "tilt"


@client_command
def init(
    connection: Connection,
    full: Annotated[
        bool, typer.Option("--full", help="Measure both again, even if they are still known.")
    ] = False,
    no_wait: NoWait = False,
) -> None:
    """Make the mirror ready to go to a focus. This may move it.

    It finds the tilt's zero at its end stop, and the zero of the rotation's clutch, unless they are known.
    """
    send(connection, lambda m3: m3.initialize(full=full, wait=False), no_wait=no_wait, stoppable=True)


@client_command
def goto(
    connection: Connection,
    name: Name,
    recover: Annotated[
        bool, typer.Option("--recover", help="After a fault: do as `m3 recover` does, but end here.")
    ] = False,
    no_wait: NoWait = False,
) -> None:
    """Send the beam to a focus. Ctrl-C stops the mirror.

    It exits 0 only if the mirror ends in position.
    """

    async def start(m3: "AsyncClient") -> "Command":
        from controller.client import Refused

        typed = " ".join(name)
        try:
            known = find_name(typed, await m3.read("M3.PositionNames") or ())
        except EntryError as error:
            raise Refused(str(error)) from None
        return await m3.goto(known or typed, recover=recover, wait=False)

    send(connection, start, no_wait=no_wait, stoppable=True)


@client_command
def recover(connection: Connection, no_wait: NoWait = False) -> None:
    """After a fault or a restart, return to the focus last asked for.

    It clears the faults whose cause is gone, and initializes only what needs it.
    """
    send(connection, lambda m3: m3.recover(wait=False), no_wait=no_wait, stoppable=True)


@client_command
def move(
    connection: Connection,
    rotation: Annotated[
        float | None, _degrees(help="The turn about the telescope's axis, in degrees.")
    ] = None,
    tilt: Annotated[
        float | None, _degrees(help="0 lets the light pass to Cassegrain; 45 sends it to the side.")
    ] = None,
    no_wait: NoWait = False,
) -> None:
    """Move the mirror to any rotation, tilt, or both. Ctrl-C stops it."""
    if rotation is None and tilt is None:
        fail("Say where to: --rotation DEG, --tilt DEG, or both.", Exit.USAGE)
    send(
        connection,
        lambda m3: m3.move(rotation_deg=rotation, tilt_deg=tilt, wait=False),
        no_wait=no_wait,
        stoppable=True,
    )


@client_command
def stop(connection: Connection, no_wait: NoWait = False) -> None:
    """Brake, and switch the motors off."""
    send(connection, lambda m3: m3.stop(wait=False), no_wait=no_wait)


@client_command
def reset(connection: Connection, no_wait: NoWait = False) -> None:
    """Clear the faults whose cause is gone. It moves nothing."""
    send(connection, lambda m3: m3.reset(wait=False), no_wait=no_wait)


@client_command
def lock(
    connection: Connection,
    reason: Annotated[list[str], typer.Argument(metavar="REASON", help="Shown to whoever is refused.")],
) -> None:
    """Stop, and refuse moves until `m3 unlock`.

    The lock survives a restart. It is no protection for people: cut the motors' power for that.
    """
    send(connection, lambda m3: m3.lock(" ".join(reason), wait=False))


@client_command
def unlock(connection: Connection) -> None:
    """Allow moves again."""
    send(connection, lambda m3: m3.unlock(wait=False))


@client_command
def calibrate(connection: Connection, no_wait: NoWait = False) -> None:
    """Find the zero of the rotation's clutch again. This moves the mirror."""
    send(connection, lambda m3: m3.calibrate(wait=False), no_wait=no_wait, stoppable=True)


@client_command
def manual(
    connection: Connection,
    mode: Annotated[
        Switch, typer.Argument(metavar="on|off", case_sensitive=False, help="Enter it, or leave it.")
    ],
) -> None:
    """Enter or leave manual mode, in which motors may be jogged."""
    send(connection, lambda m3: m3.set_manual(mode is Switch.ON, wait=False))


def _distance(context: typer.Context, text: str) -> float:
    return number(text, "mm" if context.params["motor"] == Motor.TILT else "°")


@client_command
def jog(
    connection: Connection,
    motor: Annotated[
        Motor,
        typer.Argument(
            metavar="MOTOR",
            case_sensitive=False,
            help="tilt; pos or abl, the two that turn the mirror; or rotation, which is both.",
        ),
    ],
    distance: Annotated[
        float,
        typer.Argument(
            metavar="DISTANCE",
            parser=str,
            callback=_distance,
            help="Degrees at the mirror, or millimetres for the tilt.",
        ),
    ],
    no_wait: NoWait = False,
) -> None:
    """Move one motor a short way, slowly, after `m3 manual on`."""
    send(connection, lambda m3: m3.jog(motor.value, distance, wait=False), no_wait=no_wait, stoppable=True)


@client_command
def record(connection: Connection) -> None:
    """Save a recording of the last minutes, for `m3 replay`. A fault saves one by itself."""
    send(connection, lambda m3: m3.save_recording())
