"""`m3 config`: write, check, show and apply a configuration."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import Exit, Json, Overrides, fail, print_json, printable, read_settings, say
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import report, reporting_failure, send

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.settings.schema import Settings

app = typer.Typer(help="Write, check, show and apply a configuration.", no_args_is_help=True)

File = Annotated[Path, typer.Argument(metavar="FILE", help="A configuration, in TOML.")]


class Copy(StrEnum):
    CURRENT = "current"
    LOCAL = "local"
    REMOTE = "remote"


@app.command()
def example() -> None:
    """Print the telescope's profile, with every key explained. Needs no server."""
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
    from controller.settings.storing import render_settings

    settings = read_settings(file)

    async def work(client: "AsyncClient") -> None:
        changes = difference(_parsed(await client.configuration(), Copy.CURRENT), settings)
        with reporting_failure(connection):
            command = await client.apply_configuration(render_settings(settings))
            if save:
                command = replace(command, note=f"{command.note} {(await client.save_configuration()).note}")
        report(connection, command, changed=[change.key for change in changes])
        if changes and not save and not connection.json:
            say("`m3 config save` keeps this for the next start.")

    connection.run(work)


@app.command()
@client_command
def save(connection: Connection) -> None:
    """Store the configuration in force, keeping the file's comments and its previous version."""
    send(connection, lambda m3: m3.save_configuration())


def _parsed(text: str, copy: Copy) -> "Settings":
    from controller.settings.errors import SettingsError
    from controller.settings.loading import parse_settings

    try:
        return parse_settings(text, source=f"the {copy} configuration")
    except SettingsError as error:
        fail(error, Exit.USAGE)


def _print_toml(text: str) -> None:
    """TOML is UTF-8, whatever the terminal's locale."""
    typer.echo(printable(text.replace("\r\n", "\n")).encode(), nl=False)
