"""What each of the commands of `m3 drives` does: it takes the chosen drives in turn, and says how it went."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import typer
from rich.table import Table

from controller.cli.common import Exit, confirm, console, fail, print_json, printable, say
from controller.cli.local.drives.access import canopen_drives, serial_drives, wirings
from controller.cli.local.drives.upkeep import (
    check_serial_number,
    configured,
    look,
    look_at_flash,
    look_at_node,
    write_flash,
    write_until_restart,
)
from controller.runtime.errors import StartError
from controller.runtime.state import drives_file
from controller.runtime.state.as_json import UnusableFile
from controller.runtime.state.drives_file import AS_FOUND, SavedDrive
from controller.runtime.state.terminals_as_found import AsFound
from controller.settings.schema import Settings
from drivers.canopen.conversation import PARAMETERS as OBJECTS
from drivers.common.serial_port import PortError
from drivers.faulhaber.upkeep import flash, parameters
from drivers.faulhaber.upkeep.conversation import Conversation
from drivers.faulhaber.upkeep.parameters import shown

T = TypeVar("T")

_RESTART = "This restarts the drives. One that holds a program, or was stored enabled, may turn its motor."
_CLEAR = "Is everybody clear of the mechanism?"


class Chosen(NamedTuple):
    settings: Settings
    motors: list[str]
    alone: bool
    """The one drive is the only one plugged in."""


def show(chosen: Chosen, *, json: bool) -> None:
    on_can = chosen.settings.drives.pos.on_can
    if on_can:
        found, well = _look_on_can(chosen.settings, chosen.motors)
        meanings = {name: f"{entry}: {meaning}" for name, (entry, meaning) in OBJECTS.items()}
    else:
        found, well = _for_each(chosen, lambda _, present: present)
        meanings = {name: parameter.meaning for name, parameter in parameters.PARAMETERS.items()}
    if json:
        print_json({"ok": well, "drives": [each.model_dump() for each in found]})
    elif found:
        table = Table("Parameter", *(each.motor for each in found), "Meaning", box=None, pad_edge=False)
        table.add_row("type", *(printable(each.type) for each in found))
        table.add_row("serial number", *(printable(each.serial_number) for each in found))
        for name, meaning in meanings.items():
            values = [each.parameters[name] for each in found]
            table.add_row(name, *(str(n) if on_can else shown(name, n) for n in values), meaning)
        console().print(table)
        if marked := [each.motor for each in found if not on_can and flash.bears_mark(each.parameters)]:
            say(f"The controller has set up {', '.join(marked)}: some values are not those in the flash.")
    raise typer.Exit(Exit.DONE if well else Exit.FAILED)


def save(chosen: Chosen, file: Path, *, yes: bool) -> None:
    def read(drive: Conversation, present: SavedDrive) -> SavedDrive:
        nonlocal yes
        if not flash.bears_mark(present.parameters):
            return present
        if not yes:
            confirm(f"The drives show the controller's values, not their own. {_RESTART}", _CLEAR)
            yes = True
        return look_at_flash(drive, present)

    if os.path.exists(file):
        fail(f"{file} exists, and may be the only way back. Give another name.", Exit.USAGE)
    found, well = _for_each(chosen, read)
    if not well:
        fail(f"{file} was not written.")
    try:
        drives_file.save(file, found)
    except UnusableFile as error:
        fail(error)
    say(f"Saved the parameters of {', '.join(each.motor for each in found)} in {file}.")


def restore(chosen: Chosen, file: Path | None, state_dir: Path, *, to_flash: bool, yes: bool) -> None:
    def write(drive: Conversation, present: SavedDrive) -> None:
        candidates = [each for each in saved if each.serial_number == present.serial_number]
        others = [each for each in saved if each.motor == present.motor]
        if not (candidates or others or file):
            say(f"{present.motor}: its flash was never changed from here.")
            return
        if not (candidates := candidates or (others if len(chosen.motors) == 1 else [])):
            hint = f"; --only {present.motor} gives it those of the drive that it replaces" if others else ""
            raise PortError(f"No parameters are saved for its serial number, {present.serial_number}{hint}")
        wanted = candidates[0].parameters
        if drive.node is not None and wanted.get("NODEADR", drive.node) != drive.node:
            raise PortError("Its node would change on a shared line. Plug it in alone, and give --alone")
        changes = (
            write_flash(drive, present, wanted, state_dir)
            if to_flash
            else write_until_restart(drive, present, wanted)
        )
        _report(
            present.motor, changes, "Stored in its flash." if to_flash else "This lasts until it restarts."
        )

    saved = _load(file) if file else _as_found(state_dir)
    if to_flash and not yes:
        confirm(f"{_RESTART} Then it writes their flash.", _CLEAR)
    raise typer.Exit(Exit.DONE if _for_each(chosen, write, state_dir)[1] else Exit.FAILED)


def store(chosen: Chosen, state_dir: Path, *, poles: bool, yes: bool) -> None:
    def write(drive: Conversation, present: SavedDrive) -> None:
        check_serial_number(chosen.settings, present)
        count = wirings(chosen.settings)[present.motor].poles if poles else None
        changes = write_flash(drive, present, wanted[present.motor], state_dir, poles=count)
        _report(present.motor, changes, "Stored in its flash.", *([f"POLNUM -> {count}"] if count else []))

    try:
        wanted = {motor: configured(chosen.settings, motor) for motor in chosen.motors}
    except ValueError as error:
        fail(f"{error}: correct the configuration.", Exit.USAGE)
    if not yes:
        confirm(f"{_RESTART} Then it writes their flash.", _CLEAR)
    raise typer.Exit(Exit.DONE if _for_each(chosen, write, state_dir)[1] else Exit.FAILED)


def _look_on_can(settings: Settings, motors: list[str]) -> tuple[list[SavedDrive], bool]:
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
    chosen: Chosen,
    work: Callable[[Conversation, SavedDrive], T],
    state_dir: Path | None = None,
) -> tuple[list[T], bool]:
    """The results, and whether all went well. A drive that fails does not keep the others from their turn.

    With a `state_dir` to record their settings in, serial terminals are set up and tuned as need be.
    """
    settings, motors, alone = chosen
    results = []
    try:
        with serial_drives(settings, AsFound(state_dir) if state_dir else None) as drives, drives.supplied():
            for motor in motors:
                try:
                    with drives.talk_to(motor, alone=alone) as drive:
                        results.append(work(drive, look(drive, motor)))
                except PortError as error:
                    say(f"{motor}: {error}", color="red", err=True)
    except (OSError, StartError, UnusableFile) as error:
        fail(error)
    return results, len(results) == len(motors)


def _load(path: Path) -> list[SavedDrive]:
    try:
        return drives_file.load(path)
    except UnusableFile as error:
        fail(error, Exit.USAGE)


def _as_found(state_dir: Path) -> list[SavedDrive]:
    if not os.path.exists(state_dir / AS_FOUND):
        fail(f"No change to a drive's flash is recorded in {state_dir}. Give a file, or another --state-dir.")
    return _load(state_dir / AS_FOUND)


def _report(motor: str, changes: dict[str, tuple[int, int]], outcome: str, *more: str) -> None:
    parts = [
        *(f"{name} {shown(name, old)} -> {shown(name, new)}" for name, (old, new) in changes.items()),
        *more,
    ]
    say(f"{motor}: {', '.join(parts)}. {outcome}" if parts else f"{motor}: nothing differs.")
