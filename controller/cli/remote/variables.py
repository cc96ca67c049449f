"""`m3 read`: the present value of any variable."""

import math
import re
from collections.abc import Collection
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import Exit, fail, print_json, say
from controller.cli.remote.connection import Connection, client_command
from controller.typed import EntryError, find_name, quoted, suggestion

if TYPE_CHECKING:
    from controller.client import AsyncClient

_ROOT = re.compile(r"(ns=\d+;s=)?M3(\.|$)", re.IGNORECASE)
_ITEMS_IN_A_TABLE = 8


@client_command
def read(
    connection: Connection,
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NODE...",
            show_default="all",
            help="A variable such as Tilt.Angle, or a group such as Drives.Pos, in any letter case.",
        ),
    ] = None,
) -> None:
    """Show the present value of any of the controller's variables."""
    from controller.model.variables import VARIABLES

    wanted = {name: _paths(name, VARIABLES) for name in names or ["M3"]}

    async def work(client: "AsyncClient") -> dict[str, object]:
        from controller.client import InvalidRequest

        values: dict[str, object] = {}
        for name, paths in wanted.items():
            try:
                # The settings' nodes, and those of a newer server, are not among the declared ones.
                values |= await client.read_many(paths or [f"M3.{below_root(name)}"])
            except InvalidRequest:
                offer = suggestion(below_root(name), map(below_root, VARIABLES))
                fail(f"There is no variable {quoted(name)}.{offer} `m3 read` shows them all.", Exit.USAGE)
        return values

    values = connection.run(work)
    if connection.json:
        print_json({path: _for_json(value) for path, value in values.items()})
    elif len(values) == 1:
        say(_shown(*values.popitem()))
    else:
        width = max(len(below_root(path)) for path in values)
        for path, value in values.items():
            count = len(value) if isinstance(value, tuple) else 1
            text = f"{count} values" if count > _ITEMS_IN_A_TABLE else _shown(path, value)
            say(f"{below_root(path):{width}}  {text}".rstrip())


def below_root(name: str) -> str:
    """`Tilt.Angle` of `M3.Tilt.Angle`, or of the node's id as an OPC UA browser shows it."""
    return name.strip()[root.end() :] if (root := _ROOT.match(name.strip())) else name.strip()


def find_path(name: str, paths: Collection[str]) -> str | None:
    try:
        found = find_name(below_root(name), map(below_root, paths))
    except EntryError as error:
        fail(error, Exit.USAGE)
    return None if found is None else f"M3.{found}".removesuffix(".")


def _paths(name: str, variables: Collection[str]) -> list[str]:
    groups = {path[: dot.start()] for path in variables for dot in re.finditer(r"\.", path)}
    found = find_path(name, groups.union(variables))
    return [path for path in variables if f"{path}.".startswith(f"{found}.")] if found else []


def _shown(path: str, value: object) -> str:
    from controller.model.variables import VARIABLES
    from controller.settings.units import ONE, unit_of_key, with_unit

    variable = VARIABLES.get(path)
    unit = variable.unit if variable else unit_of_key(path)
    match value:
        case None:
            return "unknown"
        case bool():
            return str(value).lower()
        case tuple():
            return ", ".join(_shown(path, item) for item in value)
        case datetime():
            return f"{value:%Y-%m-%d %H:%M:%S} UTC"
        case int() if variable and isinstance(variable.data_type, type):
            return str(variable.data_type(value).name.lower())
        case int() | float():
            digits = f"{value:z.6f}".rstrip("0").rstrip(".")
            return with_unit(digits, unit.symbol if unit and unit != ONE else "")
    return str(value)


def _for_json(value: object) -> object:
    match value:
        case tuple():
            return [_for_json(item) for item in value]
        case datetime():
            return value.isoformat()
        case float() if not math.isfinite(value):
            return None
    return value
