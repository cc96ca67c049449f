"""The three configurations as variables, derived from the settings' keys."""

from collections.abc import Iterable, Iterator
from enum import Enum

from pydantic import BaseModel

from controller.model.nodes import Group, Scalar, Variable
from controller.security.roles import Role
from controller.settings.keys import Key, find_key, subtables
from controller.settings.ranges import is_tied
from controller.settings.schema import Settings
from controller.settings.tables.machine import NamedPosition
from controller.settings.units import unit_of_key

IS_SET = "IsSet"
_SCALARS = {bool: Scalar.BOOLEAN, int: Scalar.INT32, float: Scalar.DOUBLE, str: Scalar.STRING}


class Copy(Enum):
    CURRENT = "The configuration in force."
    LOCAL = "The stored configuration, which is loaded at the start."
    REMOTE = "A draft, shared by all clients. It has no effect until LoadRemoteConfiguration."

    @property
    def path(self) -> str:
        return f"M3.Configuration.{self.name.title()}"


SUMMARY: tuple[Group | Variable, ...] = (
    Group(
        "M3.Configuration",
        "The configuration in force (current), its file (local), and a shared draft (remote).",
    ),
    *(Group(copy.path, copy.value) for copy in Copy),
    *(
        Variable(f"{copy.path}Text", f"The whole {copy.name.lower()} configuration, as TOML.", Scalar.STRING)
        for copy in Copy
    ),
    Variable(
        "M3.Configuration.Problems",
        "What is wrong with the remote configuration, as a JSON list of objects with key and message.",
        Scalar.STRING,
    ),
    Variable(
        "M3.Configuration.Versions",
        "The kept versions of the local configuration, oldest first, as a JSON list of objects with version, "
        "time, stored (the file holds it now) and summary.",
        Scalar.STRING,
    ),
    *(
        Variable(f"M3.Configuration.{name}", description, Scalar.STRING, array=True)
        for name, description in (
            ("Edited", "The keys in which the remote configuration differs from the current one."),
            ("Unsaved", "The keys in which the current configuration differs from the local one."),
            ("NeedsRestart", "The keys that were changed, but take effect only at the next start."),
        )
    ),
)


def declare(copy: Copy, key_names: Iterable[str]) -> list[Group | Variable]:
    """The nodes of these dotted keys, each after its tables."""
    nodes: dict[str, Group | Variable] = {}
    for name in key_names:
        key = find_key(name)
        assert key is not None
        nodes |= {table.path: table for table in _tables(copy, name)}
        nodes |= {variable.path: variable for variable in _variables(copy, key)}
    return list(nodes.values())


def _tables(copy: Copy, key_name: str) -> Iterator[Group]:
    path, names = copy.path, key_name.split(".")[:-1]
    if names[:1] == ["positions"]:
        yield Group(f"{path}.positions", "The named positions.")
        yield Group(f"{path}.positions.{names[1]}", NamedPosition.__doc__ or "")
        return
    model: type[BaseModel] = Settings
    for name in names:
        path, description = f"{path}.{name}", model.model_fields[name].description
        model = subtables(model)[name]
        yield Group(path, description or model.__doc__ or "")


def _variables(copy: Copy, key: Key) -> Iterator[Variable]:
    """A key has no EURange, since a draft may be wrong for a while: `Problems` then says what is allowed."""
    path, role = f"{copy.path}.{key.name}", Role.ENGINEER if copy is Copy.REMOTE else None
    description = f"{key.help} Allowed: {key.allowed}." if key.allowed else key.help
    if key.allowed and is_tied(key.name):
        description += " Other keys may narrow that."
    unit = unit_of_key(key.name)
    yield Variable(path, description, _SCALARS[key.type], unit=unit, array=key.is_list, write_role=role)
    if key.optional:
        description = "False while the key is left out. Write false to leave it out; writing the key sets it."
        yield Variable(f"{path}.{IS_SET}", description, Scalar.BOOLEAN, write_role=role)
