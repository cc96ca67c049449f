"""`m3 teach`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import Exit, Yes, confirm, fail, say
from controller.cli.remote.connection import Connection, client_command
from controller.cli.remote.sending import reporting_failure, send
from controller.typed import EntryError

if TYPE_CHECKING:
    from controller.client import AsyncClient
    from controller.client.teaching import Change

Name = Annotated[list[str], typer.Argument(metavar="NAME", help="A focus to correct, or a new name.")]


@client_command
def teach(connection: Connection, name: Name, yes: Yes = False) -> None:
    """Store the present position under a name.

    On a terminal it shows the old and the new angles, and asks before a large change.
    """
    if connection.json or not (sys.stdin.isatty() and sys.stdout.isatty()):
        send(connection, lambda m3: m3.teach(" ".join(name)))
    else:
        _teach_with_a_person(connection, " ".join(name), ask=not yes)


def _teach_with_a_person(connection: Connection, name: str, *, ask: bool) -> None:
    async def propose(m3: "AsyncClient") -> "Change":
        from controller.client import teaching

        with reporting_failure(connection):
            return await teaching.propose(m3, name)

    async def carry_out(m3: "AsyncClient") -> "Change":
        from controller.client import teaching

        with reporting_failure(connection):
            return await teaching.teach(m3, proposed)

    try:
        proposed = connection.run(propose)
    except EntryError as error:
        fail(error, Exit.USAGE)
    if asked := ask and proposed.large:
        _show(proposed)
        confirm(f"The mirror is far from {proposed.name}.", "Overwrite it all the same?")
    taught = connection.run(carry_out)
    if not asked:
        _show(taught)
    say(f"{taught.name} is taught, and saved." if taught.old else f"{taught.name} is new, and saved.")
    if taught.versions:
        say(f"`m3 config undo {taught.versions[0]}` takes this back, with anything that is saved after it.")


def _show(change: "Change") -> None:
    for axis, *cells in change.rows():
        say(f"{axis:8}{''.join(f'{cell:>12}' for cell in cells)}".rstrip())
