"""What all commands share: options, exit statuses, and safe ways to print and to fail."""

import json
import os
import re
import sys
from collections.abc import Iterable
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from rich.console import Console

    from controller.settings.schema import Settings


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    """Refused, failed or aborted."""
    USAGE = 2
    """Bad usage or configuration."""
    NO_SERVER = 3


DEFAULT_STATE_DIR = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser() / "m3-deviator"

Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]
StateDir = Annotated[
    Path,
    typer.Option(
        "--state-dir",
        envvar="M3_STATE_DIR",
        metavar="DIR",
        file_okay=False,
        show_default="~/.local/state/m3-deviator",
        help="The state folder, which holds all that the controller stores.",
    ),
]
_CONFIG = typer.Option(
    "--config", metavar="FILE", help="The configuration file. `m3 config example` prints one."
)
Config = Annotated[Path, _CONFIG]
OptionalConfig = Annotated[Path | None, _CONFIG]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Replace one setting for this run, as in rotation.speed_deg_s=2. May be repeated.",
    ),
]

# Control characters but tab and newline, and the marks that reorder text.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Spell out whatever a terminal would obey rather than show."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def say(text: object = "", *, color: str | None = None, err: bool = False) -> None:
    """Print text as it is, whoever wrote it."""
    if os.environ.get("NO_COLOR"):
        color = None
    typer.secho(printable(text), fg=color, err=err)


def styled(text: str, **style: Any) -> str:
    """For help, whose styles are dropped unless it goes to a terminal."""
    return text if os.environ.get("NO_COLOR") else typer.style(text, **style)


def print_json(value: object) -> None:
    """Print one line of JSON."""
    print(json.dumps(value, default=str), flush=True)


def fail(message: object, status: Exit = Exit.FAILED) -> NoReturn:
    """End the command with one message on standard error."""
    say(message, color="red", err=True)
    raise typer.Exit(status)


def confirm(plan: str, question: str) -> None:
    """End the command unless the person agrees. A script must have given --yes."""
    if not sys.stdin.isatty():
        fail(f"{plan} Give --yes to go on.", Exit.USAGE)
    if not typer.confirm(f"{plan} {question}", err=True):
        fail("Nothing was changed.")


def console(*, err: bool = False) -> "Console":
    """A rich console that reads no markup. Pass others' text through `printable` first."""
    from rich.console import Console

    return Console(stderr=err, markup=False, emoji=False, highlight=False)


def read_settings(config: Path | None, overrides: Iterable[str] | None = None) -> "Settings":
    """The settings of --config and --set. If they are bad, the command ends."""
    from controller.settings.errors import SettingsError
    from controller.settings.files.loading import load_settings

    try:
        return load_settings(config, overrides or ())
    except SettingsError as error:
        fail(error, Exit.USAGE)


def read_password(user: str, file: Path | None, *, confirm: bool = False) -> str:
    """From a file, M3_PASSWORD or a prompt; never from an argument, which the process list would show."""
    if file is not None:
        from controller.settings.errors import SettingsError
        from controller.settings.files.text import read_text

        try:
            return read_text(file).partition("\n")[0]
        except SettingsError as error:
            fail(error, Exit.USAGE)
    if password := os.environ.get("M3_PASSWORD"):
        return password
    if not sys.stdin.isatty():
        fail(f"No password for {user}: set M3_PASSWORD, or give --password-file.", Exit.USAGE)
    prompt = f"Password for {printable(user)}"
    return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=confirm, err=True))
