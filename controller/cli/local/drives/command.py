"""`m3 drives`: show the drives' parameters, keep them in a file, give them back, and store ours."""

import os
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from controller.cli.common import (
    DEFAULT_STATE_DIR,
    Config,
    Exit,
    Json,
    Overrides,
    StateDir,
    Yes,
    confirm,
    console,
    fail,
    print_json,
    printable,
    read_settings,
    say,
)

if TYPE_CHECKING:
    from controller.runtime.state.drives_file import SavedDrive
    from controller.settings.schema import Settings
    from drivers.faulhaber.upkeep.conversation import Conversation

T = TypeVar("T")

app = typer.Typer(
    help="Show, save and restore the drives' parameters. Stop the controller first.", no_args_is_help=True
)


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

_RESTART = "This restarts the drives. One that holds a program, or was stored enabled, may turn its motor."
_CLEAR = "Is everybody clear of the mechanism?"


@app.command()
def show(
    config: Config, only: Only = None, alone: Alone = False, overrides: Overrides = None, json: Json = False
) -> None:
    """Show the parameters that are in force. It changes nothing."""
    from rich.table import Table

    from drivers.canopen.conversation import PARAMETERS as OBJECTS
    from drivers.faulhaber.upkeep import flash, parameters

    settings = _settings(config, overrides, only_reading=True)
    motors, on_can = _motors(only, alone), settings.drives.pos.on_can
    if on_can:
        found, well = _look_on_can(settings, motors)
        meanings = {name: f"{entry}: {meaning}" for name, (entry, meaning) in OBJECTS.items()}
    else:
        found, well = _for_each(settings, motors, alone, lambda _, present: present)
        meanings = {name: parameter.meaning for name, parameter in parameters.PARAMETERS.items()}
    if json:
        print_json({"ok": well, "drives": [each.model_dump() for each in found]})
    elif found:
        table = Table("Parameter", *(each.motor for each in found), "Meaning", box=None, pad_edge=False)
        table.add_row("type", *(printable(each.type) for each in found))
        table.add_row("serial number", *(printable(each.serial_number) for each in found))
        for name, meaning in meanings.items():
            values = [each.parameters[name] for each in found]
            table.add_row(name, *(str(n) if on_can else parameters.shown(name, n) for n in values), meaning)
        console().print(table)
        if marked := [each.motor for each in found if not on_can and flash.bears_mark(each.parameters)]:
            say(f"The controller has set up {', '.join(marked)}: some values are not those in the flash.")
    raise typer.Exit(Exit.DONE if well else Exit.FAILED)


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
    from controller.cli.local.drives.upkeep import look_at_flash
    from controller.runtime.state import drives_file
    from drivers.faulhaber.upkeep import flash

    def read(drive: "Conversation", present: "SavedDrive") -> "SavedDrive":
        nonlocal yes
        if not flash.bears_mark(present.parameters):
            return present
        if not yes:
            confirm(f"The drives show the controller's values, not their own. {_RESTART}", _CLEAR)
            yes = True
        return look_at_flash(drive, present)

    motors, settings = _motors(only, alone), _settings(config, overrides)
    if os.path.exists(file):
        fail(f"{file} exists, and may be the only way back. Give another name.", Exit.USAGE)
    found, well = _for_each(settings, motors, alone, read)
    if not well:
        fail(f"{file} was not written.")
    try:
        drives_file.save(file, found)
    except drives_file.DrivesFileError as error:
        fail(error)
    say(f"Saved the parameters of {', '.join(each.motor for each in found)} in {file}.")


@app.command()
def restore(
    config: Config,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE", help="Of `m3 drives save`. If left out, what they held before their first change."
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
    from controller.cli.local.drives.upkeep import write_flash, write_until_restart
    from drivers.common.serial_port import PortError

    def write(drive: "Conversation", present: "SavedDrive") -> None:
        candidates = [each for each in saved if each.serial_number == present.serial_number]
        others = [each for each in saved if each.motor == present.motor]
        if not (candidates or others or file):
            say(f"{present.motor}: its flash was never changed from here.")
            return
        if not (candidates := candidates or (others if only else [])):
            hint = f"; --only {present.motor} gives it those of the drive that it replaces" if others else ""
            raise PortError(f"No parameters are saved for its serial number, {present.serial_number}{hint}")
        wanted = candidates[0].parameters
        if drive.node is not None and wanted.get("NODEADR", drive.node) != drive.node:
            raise PortError("Its node would change on a shared line. Plug it in alone, and give --alone")
        changes = (
            write_flash(drive, present, wanted, state_dir)
            if flash
            else write_until_restart(drive, present, wanted)
        )
        _report(present.motor, changes, "Stored in its flash." if flash else "This lasts until it restarts.")

    motors, settings = _motors(only, alone), _settings(config, overrides)
    saved = _load(file) if file else _as_found(state_dir)
    if flash and not yes:
        confirm(f"{_RESTART} Then it writes their flash.", _CLEAR)
    raise typer.Exit(Exit.DONE if _for_each(settings, motors, alone, write, state_dir)[1] else Exit.FAILED)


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
    from controller.cli.local.drives.access import wirings
    from controller.cli.local.drives.upkeep import check_serial_number, configured, write_flash

    def write(drive: "Conversation", present: "SavedDrive") -> None:
        check_serial_number(settings, present)
        count = wirings(settings)[present.motor].poles if poles else None
        changes = write_flash(drive, present, wanted[present.motor], state_dir, poles=count)
        _report(present.motor, changes, "Stored in its flash.", *([f"POLNUM -> {count}"] if count else []))

    motors, settings = _motors(only, alone), _settings(config, overrides)
    try:
        wanted = {motor: configured(settings, motor) for motor in motors}
    except ValueError as error:
        fail(f"{error}: correct the configuration.", Exit.USAGE)
    if not yes:
        confirm(f"{_RESTART} Then it writes their flash.", _CLEAR)
    raise typer.Exit(Exit.DONE if _for_each(settings, motors, alone, write, state_dir)[1] else Exit.FAILED)


def _settings(config: Path, overrides: list[str] | None, *, only_reading: bool = False) -> "Settings":
    from controller.cli.local.as_service import become_service

    become_service(config)
    settings = read_settings(config, overrides)
    if settings.drives.pos.on_can and not only_reading:
        fail(
            "The flash of a CANopen drive is never written from here, so there is nothing to save or to give "
            "back: switching it off and on undoes all. To change its node or bit rate, use Faulhaber's "
            "Motion Manager.",
            Exit.USAGE,
        )
    return settings


def _motors(only: Motor | None, alone: bool) -> list[str]:
    if alone and not only:
        fail("Say which drive is plugged in: --only pos, abl or tilt.", Exit.USAGE)
    return [motor.value for motor in ([only] if only else Motor)]


def _look_on_can(settings: "Settings", motors: list[str]) -> tuple[list["SavedDrive"], bool]:
    from controller.cli.local.drives.access import canopen_drives
    from controller.cli.local.drives.upkeep import look_at_node
    from controller.runtime.errors import StartError
    from drivers.common.serial_port import PortError

    found = []
    try:
        with canopen_drives(settings) as bus:
            for motor in motors:
                try:
                    found.append(look_at_node(settings, bus, motor))
                except PortError as error:
                    say(f"{motor}: {error}", color="red", err=True)
    except (OSError, StartError) as error:
        fail(error)
    return found, len(found) == len(motors)


def _for_each(
    settings: "Settings",
    motors: list[str],
    alone: bool,
    work: Callable[["Conversation", "SavedDrive"], T],
    state_dir: Path | None = None,
) -> tuple[list[T], bool]:
    """The results, and whether all went well. A drive that fails does not keep the others from their turn.

    With a `state_dir` to record their settings in, serial terminals are set up and tuned as need be.
    """
    from controller.cli.local.drives.access import serial_drives
    from controller.cli.local.drives.upkeep import look
    from controller.runtime.errors import StartError
    from controller.runtime.state.drives_file import DrivesFileError
    from controller.runtime.state.terminals_as_found import AsFound
    from drivers.common.serial_port import PortError

    results = []
    try:
        with serial_drives(settings, AsFound(state_dir) if state_dir else None) as drives, drives.supplied():
            for motor in motors:
                try:
                    with drives.talk_to(motor, alone=alone) as drive:
                        results.append(work(drive, look(drive, motor)))
                except PortError as error:
                    say(f"{motor}: {error}", color="red", err=True)
    except (OSError, StartError, DrivesFileError) as error:
        fail(error)
    return results, len(results) == len(motors)


def _load(path: Path) -> list["SavedDrive"]:
    from controller.runtime.state import drives_file

    try:
        return drives_file.load(path)
    except drives_file.DrivesFileError as error:
        fail(error, Exit.USAGE)


def _as_found(state_dir: Path) -> list["SavedDrive"]:
    from controller.runtime.state.drives_file import AS_FOUND

    if not os.path.exists(state_dir / AS_FOUND):
        fail(f"No change to a drive's flash is recorded in {state_dir}. Give a file, or another --state-dir.")
    return _load(state_dir / AS_FOUND)


def _report(motor: str, changes: dict[str, tuple[int, int]], outcome: str, *more: str) -> None:
    from drivers.faulhaber.upkeep.parameters import shown

    parts = [
        *(f"{name} {shown(name, old)} -> {shown(name, new)}" for name, (old, new) in changes.items()),
        *more,
    ]
    say(f"{motor}: {', '.join(parts)}. {outcome}" if parts else f"{motor}: nothing differs.")
