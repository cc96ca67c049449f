"""`m3 config`: write, check, show, apply and restore a configuration."""

import json as jsonlib
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import Exit, Json, Overrides, fail, print_json, printable, read_settings, say
from controller.cli.help import Commands
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import report, reporting_failure, send
from controller.cli.values import whole_number

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.settings.schema import Settings

app = Commands("Write, check, show, apply and restore a configuration.")

File = Annotated[Path, typer.Argument(metavar="FILE", help="A configuration, in TOML.")]
OwnFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Work on this file instead, without a server."),
]


class Copy(StrEnum):
    CURRENT = "current"
    LOCAL = "local"
    REMOTE = "remote"


@app.command()
def example() -> None:
    """Print a configuration that holds the defaults, with every key explained. Needs no server."""
    from controller.settings.example import example_text
    from controller.settings.schema import Settings

    _print_toml(example_text(Settings()))


@app.command()
def check(file: File, overrides: Overrides = None, json: Json = False) -> None:
    """Check a file, and list what it changes from the defaults. Needs no server.

    With --json, print all the settings that result.
    """
    from controller.settings.checking import shown
    from controller.settings.keys import difference
    from controller.settings.schema import Settings

    settings = read_settings(file, overrides)
    if json:
        print_json(settings.model_dump(mode="json"))
        return
    changes = difference(Settings(), settings)
    say(f"{file} is valid. " + ("It differs from the defaults in:" if changes else "It has the defaults."))
    for key, *values in changes:
        old, new = ("not set" if value is None else shown(value) for value in values)
        say(f"  {key}: {old} -> {new}")


@app.command()
@client_command
def show(
    connection: Connection,
    copy: Annotated[
        Copy,
        typer.Argument(
            metavar="COPY", help="current (in force), local (stored) or remote (the shared draft)."
        ),
    ] = Copy.CURRENT,
) -> None:
    """Print the controller's configuration."""
    text = connection.run(lambda m3: m3.configuration(copy.value))
    if connection.json:
        print_json(_parsed(text, copy).model_dump(mode="json"))
    else:
        _print_toml(text)


@app.command()
@client_command
def apply(
    connection: Connection,
    file: File,
    save: Annotated[bool, typer.Option("--save", help="Also store it, for the next start.")] = False,
) -> None:
    """Put a file's settings in force: all or nothing, and only at rest."""
    from controller.settings.keys import difference

    settings, text = _read_to_send(file)

    async def work(client: "AsyncClient") -> None:
        changes = difference(_parsed(await client.configuration(), Copy.CURRENT), settings)
        with reporting_failure(connection):
            command = await client.apply_configuration(text)
            if save:
                command = replace(command, note=f"{command.note} {(await client.save_configuration()).note}")
        report(connection, command, changed=[change.key for change in changes])
        if changes and not save and not connection.json:
            say("`m3 config save` keeps this for the next start.")

    connection.run(work)


@app.command()
@client_command
def save(connection: Connection) -> None:
    """Store the configuration in force, keeping the file's comments, edits and earlier versions."""
    send(connection, lambda m3: m3.save_configuration())


@app.command()
@client_command
def history(connection: Connection, file: OwnFile = None) -> None:
    """List the stored configuration's numbered versions, with what each changed."""
    from controller.settings.files import history as kept

    if file is None:
        entries = jsonlib.loads(connection.run(lambda m3: m3.read("M3.Configuration.Versions")) or "[]")
    else:
        entries = [entry._asdict() for entry in kept.history(file)]
        if not (entries or file.is_file()):
            fail(f"{file}: there is no such file. Check the path.", Exit.USAGE)
    if connection.json:
        print_json(entries)
        return
    for entry in entries:
        say(f"{'*' if entry['stored'] else ' '} {entry['version']:>3}  {entry['time']}  {entry['summary']}")
    if not entries:
        say("No versions are kept yet. The first save begins them.")
    elif any(entry["stored"] for entry in entries):
        say("* is what the file holds now. `m3 config undo [VERSION]` goes back.")
    else:
        say("The file was edited since. `m3 config undo [VERSION]` goes back, and keeps the edit too.")


@app.command()
@client_command
def undo(
    connection: Connection,
    version: Annotated[
        int | None,
        typer.Argument(
            metavar="VERSION",
            parser=whole_number(1, 2**32 - 1),
            show_default="the one before",
            help="A number from `m3 config history`.",
        ),
    ] = None,
    file: OwnFile = None,
) -> None:
    """Take the stored configuration back to an earlier version, and put what that changes in force."""
    from controller.settings.errors import SettingsError
    from controller.settings.files.history import plan_undo
    from controller.settings.files.merging import described
    from controller.settings.keys import changes

    if file is None:
        send(connection, lambda m3: m3.restore_configuration(version))
        return
    try:
        (plan := plan_undo(file, version or 0)).carry_out()
    except SettingsError as error:
        fail(error)
    message = f"{file} is back at version {plan.version.number}."
    if plan.old:
        message += f" That changed {described(changes(plan.old, plan.new))}."
    if connection.json:
        print_json({"id": 0, "outcome": "done", "message": message, "duration_s": 0.0})
    else:
        say(message)


def _read_to_send(file: Path) -> tuple["Settings", str]:
    """The file's comments stay here, unless only its own spelling is short enough to be taken."""
    from controller.settings.errors import SettingsError
    from controller.settings.files.limits import MAX_BYTES
    from controller.settings.files.loading import parse_file
    from controller.settings.files.storing import render_settings
    from controller.settings.files.text import as_text, read_bytes

    try:
        settings = parse_file(data := read_bytes(file), str(file))
    except SettingsError as error:
        fail(error, Exit.USAGE)
    text = render_settings(settings)
    return settings, text if len(text.encode()) <= MAX_BYTES else as_text(data, str(file))


def _parsed(text: str, copy: Copy) -> "Settings":
    from controller.settings.errors import SettingsError
    from controller.settings.files.loading import parse_settings

    try:
        return parse_settings(text, source=f"the {copy} configuration")
    except SettingsError as error:
        fail(error, Exit.USAGE)


def _print_toml(text: str) -> None:
    """TOML is UTF-8, whatever the terminal's locale."""
    typer.echo(printable(text.replace("\r\n", "\n")).encode(), nl=False)
