"""The three configurations as variables, derived from the settings' schema."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from controller.model.nodes import Group, Scalar, Variable
from controller.model.units import unit_of_key
from controller.opcua.security.roles import Role
from controller.settings.schema import Settings

IS_SET = "IsSet"
_SCALARS = {bool: Scalar.BOOLEAN, int: Scalar.INT32, float: Scalar.DOUBLE, str: Scalar.STRING}


class Copy(Enum):
    CURRENT = "The configuration in force."
    LOCAL = "The stored configuration, which is loaded at the start."
    REMOTE = "A draft, shared by all clients. It has no effect until LoadRemoteConfiguration."

    @property
    def path(self) -> str:
        return f"M3.Configuration.{self.name.title()}"


@dataclass(frozen=True)
class Table:
    parts: tuple[str, ...]
    description: str


@dataclass(frozen=True)
class Key:
    parts: tuple[str, ...]
    """Such as `("rotation", "speed_deg_s")`."""
    description: str
    data_type: Scalar
    array: bool
    optional: bool


SUMMARY: tuple[Group | Variable, ...] = (
    Group("M3.Configuration", "The current, the local and the remote configuration."),
    *(
        Variable(f"{copy.path}Text", f"The whole {copy.name.lower()} configuration, as TOML.", Scalar.STRING)
        for copy in Copy
    ),
    Variable(
        "M3.Configuration.Problems",
        "What is wrong with the remote configuration, as a JSON list of objects with key and message.",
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


def schema(position_names: tuple[str, ...]) -> list[Table | Key]:
    """Every table and key of a configuration with these positions; a table comes before its keys."""
    return list(_walk(Settings, (), position_names))


def _walk(model: type[BaseModel], parent: tuple[str, ...], names: tuple[str, ...]) -> Iterator[Table | Key]:
    for name, field in model.model_fields.items():
        parts, annotation = (*parent, name), field.annotation
        if get_origin(annotation) is dict:
            yield Table(parts, field.description or "")
            entry = get_args(annotation)[1]
            for position in names:
                yield Table((*parts, position), entry.__doc__)
                yield from _walk(entry, (*parts, position), names)
        elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
            yield Table(parts, field.description or annotation.__doc__ or "")
            yield from _walk(annotation, parts, names)
        else:
            yield _key(parts, field)


def _key(parts: tuple[str, ...], field: FieldInfo) -> Key:
    annotation: Any = field.annotation
    optional = get_origin(annotation) in (Union, UnionType) and NoneType in get_args(annotation)
    if optional:
        annotation = get_args(annotation)[0]
    if array := get_origin(annotation) is tuple:
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is Annotated:
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is Literal:
        annotation = type(get_args(annotation)[0])
    return Key(parts, field.description or "", _SCALARS[annotation], array, optional)


def path_of(copy: Copy, parts: tuple[str, ...]) -> str:
    return ".".join((copy.path, *parts))


def declare(copy: Copy, entry: Table | Key) -> list[Group | Variable]:
    """The nodes of a table or key.

    A key has a unit but no range, as a draft may be wrong for a while: `Problems` then says what is allowed.
    """
    path = path_of(copy, entry.parts)
    if isinstance(entry, Table):
        return [Group(path, entry.description)]
    role = Role.ENGINEER if copy is Copy.REMOTE else None
    unit = unit_of_key(entry.parts[-1])
    key = Variable(path, entry.description, entry.data_type, unit=unit, array=entry.array, write_role=role)
    if not entry.optional:
        return [key]
    description = "False while the key is left out. Write false to leave it out; writing the key sets it."
    return [key, Variable(f"{path}.{IS_SET}", description, Scalar.BOOLEAN, write_role=role)]
