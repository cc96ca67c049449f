"""The commands that move the mirror, or decide whether it may."""

from enum import StrEnum
from functools import partial
from typing import Annotated

import typer

from controller.cli.common import Exit, fail
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import send

NoWait = Annotated[bool, typer.Option("--no-wait", help="Return as soon as the command is accepted.")]
Name = Annotated[list[str], typer.Argument(metavar="NAME", help="Such as nasmyth_b, in any letter case.")]


def _angle(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        from controller.settings.checking import number_advice

        advice = number_advice(text, "°") or "Write it like 90 or -1.5."
        raise typer.BadParameter(f"{text!r} is not a number. {advice}") from None


_degrees = partial(typer.Option, metavar="DEG", parser=_angle)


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
        bool, typer.Option("--full", help="Find both references even if they still hold.")
    ] = False,
    no_wait: NoWait = False,
) -> None:
    """Home the tilt and find the clutch's zero, unless these still hold."""
    send(connection, lambda m3: m3.initialize(full=full, wait=False), no_wait=no_wait, stoppable=True)


@client_command
def goto(
    connection: Connection,
    name: Name,
    recover: Annotated[bool, typer.Option("--recover", help="First reset, and find what was lost.")] = False,
    no_wait: NoWait = False,
) -> None:
    """Send the beam to a focus. Ctrl-C stops the mirror.

    It exits 0 only if the mirror ends in position.
    """
    send(
        connection,
        lambda m3: m3.goto(" ".join(name), recover=recover, wait=False),
        no_wait=no_wait,
        stoppable=True,
    )


@client_command
def recover(connection: Connection, no_wait: NoWait = False) -> None:
    """After a fault or a restart: reset, find what was lost, and go to the focus last asked for."""
    send(connection, lambda m3: m3.recover(wait=False), no_wait=no_wait, stoppable=True)


@client_command
def move(
    connection: Connection,
    rotation: Annotated[float | None, _degrees(help="The turn about the axis.")] = None,
    tilt: Annotated[float | None, _degrees(help="0 is Cassegrain, 45 the ports.")] = None,
    no_wait: NoWait = False,
) -> None:
    """Move the mirror to any rotation, tilt, or both."""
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
    """Clear the faults whose cause is gone."""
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
    """Find the clutch's zero again."""
    send(connection, lambda m3: m3.calibrate(wait=False), no_wait=no_wait, stoppable=True)


@client_command
def manual(
    connection: Connection, mode: Annotated[Switch, typer.Argument(metavar="on|off", case_sensitive=False)]
) -> None:
    """Enter or leave manual mode, in which motors may be jogged."""
    send(connection, lambda m3: m3.set_manual(mode is Switch.ON, wait=False))


@client_command
def jog(
    connection: Connection,
    motor: Annotated[
        Motor,
        typer.Argument(metavar="MOTOR", case_sensitive=False, help="pos, abl, rotation (both) or tilt."),
    ],
    distance: Annotated[
        float, typer.Argument(metavar="DISTANCE", help="Degrees at the mirror, or millimetres for the tilt.")
    ],
    no_wait: NoWait = False,
) -> None:
    """Move one motor a short way, slowly, in manual mode."""
    send(connection, lambda m3: m3.jog(motor.value, distance, wait=False), no_wait=no_wait, stoppable=True)


@client_command
def record(connection: Connection) -> None:
    """Save the flight recorder's last minutes, for `m3 replay`."""
    send(connection, lambda m3: m3.save_recording())
