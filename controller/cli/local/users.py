"""`m3 user`: who may log in. These commands change files in the state folder, and need no server."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated

import typer

from controller.cli.common import DEFAULT_STATE_DIR, Exit, Json, StateDir, fail, print_json, printable, say
from controller.cli.help import Commands
from controller.security.files import SecurityError
from controller.security.roles import Role

app = Commands("Manage who may log in. A running server follows at once.")

Name = Annotated[str, typer.Argument(metavar="NAME", help="The user's name.")]


class RoleName(StrEnum):
    VIEWER = Role.VIEWER.label
    OPERATOR = Role.OPERATOR.label
    ENGINEER = Role.ENGINEER.label


@contextmanager
def security_errors() -> Iterator[None]:
    """End the command with the message of any SecurityError."""
    try:
        yield
    except SecurityError as error:
        fail(error, Exit.USAGE)


@app.command()
def add(
    name: Name,
    role: Annotated[
        RoleName,
        typer.Option(
            metavar="ROLE",
            case_sensitive=False,
            help="viewer looks, operator also moves the mirror, and engineer may do everything.",
        ),
    ],
    replace: Annotated[bool, typer.Option("--replace", help="Change an existing user.")] = False,
    state_dir: StateDir = DEFAULT_STATE_DIR,
) -> None:
    """Add a user. The password is asked for, or read from the first line of standard input."""
    from controller.security.users import UserFile, checked_name

    file = UserFile(state_dir)
    with security_errors():
        name, before = checked_name(name), file.read()
        if name in before and not replace:
            fail(f"{name} exists already. Add --replace to set a new role and password.", Exit.USAGE)
        file.put(name, Role[role.name], _new_password(name))
    say(f"{'Replaced' if name in before else 'Added'} {name} as {role.value} in {file.path}.")
    if not before:
        say("Commands now need a login, from a client whose certificate is trusted.")
        say(f"For this account's own `m3`, run: m3 cert trust --mine --state-dir {state_dir}")


@app.command()
def remove(name: Name, state_dir: StateDir = DEFAULT_STATE_DIR) -> None:
    """Remove a user, and end that user's sessions."""
    from controller.security.users import UserFile

    file = UserFile(state_dir)
    with security_errors():
        file.remove(name)
        say(f"Removed {name}.")
        if not file.read():
            say("No user is left. Once `m3 serve` is restarted, it runs on loopback only, without logins.")


@app.command("list")
def list_users(state_dir: StateDir = DEFAULT_STATE_DIR, json: Json = False) -> None:
    """Show the users and their roles."""
    from controller.security.users import UserFile

    with security_errors():
        users = UserFile(state_dir).read().values()
    if json:
        print_json([{"name": user.name, "role": user.role.label} for user in users])
    elif users:
        for user in users:
            say(f"{user.role.label:<9} {user.name}")
    else:
        say(f"No users in {state_dir}: the server runs on loopback only, where any client may do everything.")


def _new_password(name: str) -> str:
    if sys.stdin.isatty():
        prompt = f"Password for {printable(name)}"
        return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=True, err=True))
    line = sys.stdin.buffer.readline(1024)
    try:
        if line.startswith((b"\xff\xfe", b"\xfe\xff")):
            text = (line + sys.stdin.buffer.read(1024)).decode("utf-16")
        else:
            text = line.decode("utf-8-sig")
    except UnicodeError:
        fail("The password on standard input is not UTF-8 text.", Exit.USAGE)
    return text.partition("\n")[0].removesuffix("\r")
