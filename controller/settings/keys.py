"""The settings as a flat list of dotted keys, each with its type, unit, range and help."""

import functools
import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from controller.settings.schema import CLUTCH_REFERENCE_KEYS, NEEDS_RESTART, TILT_REFERENCE_KEYS, Settings
from controller.settings.tables.base import leaves
from controller.settings.tables.machine import NamedPosition
from controller.settings.units import unit_of_key, with_unit

Value = bool | int | float | str | tuple[float, ...] | tuple[str, ...] | None
"""None is an optional key that is not set."""


@dataclass(frozen=True)
class Key:
    name: str
    """Dotted, such as `rotation.speed_deg_s` or `positions.nasmyth_a.tilt_deg`."""
    type: type
    """bool, int, float or str: of the value, or of a list's items."""
    is_list: bool
    optional: bool
    unit: str
    minimum: float | None
    maximum: float | None
    above_minimum: bool
    """The minimum itself is not allowed."""
    choices: tuple[int | str, ...]
    help: str
    step: int | None = None
    """Only its multiples are allowed."""
    below_maximum: bool = False
    limited_by: tuple[str, ...] = ()
    """The keys whose values have narrowed the range: see `ranges`."""

    @property
    def impossible(self) -> bool:
        """Other keys leave it no value."""
        return self.minimum == math.inf

    @property
    def allowed(self) -> str:
        """The range or the choices in words; empty if any value of the type will do."""
        choices: Sequence[int | str] = self.choices
        if self.step and self.minimum is not None and self.maximum is not None:
            choices = range(int(self.minimum), int(self.maximum) + 1, self.step)
        if choices:
            *most, last = (f'"{choice}"' if self.type is str else str(choice) for choice in choices)
            return f"{', '.join(most)} or {last}" if most else last
        if self.impossible:
            return "no value"
        low = "" if self.minimum is None else f"{'above ' if self.above_minimum else ''}{self.minimum:.12g}"
        if self.maximum is None:
            return low if self.above_minimum or not low else f"at least {low}"
        high = f"{'below ' if self.below_maximum else ''}{self.maximum:.12g}"
        if not low:
            return high if self.below_maximum else f"at most {high}"
        return f"{low}{', up' if self.above_minimum else ''} to {high}"

    @property
    def allowed_with_unit(self) -> str:
        return self.allowed if self.impossible else with_unit(self.allowed, self.unit)

    @property
    def given(self) -> str:
        """To follow the range, if other keys have narrowed it."""
        table = f"{self.name.rpartition('.')[0]}."
        *most, last = [name.removeprefix(table) for name in self.limited_by] or [""]
        return last and f", given {', '.join(most)}{' and ' if most else ''}{last}"

    @property
    def needs_restart(self) -> bool:
        return needs_restart(self.name)


class Change(NamedTuple):
    key: str
    old: Value
    new: Value


def needs_restart(key: str) -> bool:
    return any(key == name or key.startswith(f"{name}.") for name in NEEDS_RESTART)


def needs_initialize(key: str) -> bool:
    return key in TILT_REFERENCE_KEYS or key in CLUTCH_REFERENCE_KEYS


def describe(settings: Settings) -> list[Key]:
    """Every key of `settings`, in the order of `flatten`."""
    return [key for name in flatten(settings) if (key := find_key(name))]


def find_key(name: str) -> Key | None:
    """The key of this dotted name. A position need not exist to have keys."""
    match name.split("."):
        case ["positions", _, field] if field in model_keys(NamedPosition):
            return replace(model_keys(NamedPosition)[field], name=name)
    return model_keys(Settings).get(name)


def flatten(settings: Settings) -> dict[str, Value]:
    return dict(leaves(settings.model_dump()))


def difference(old: Settings, new: Settings) -> list[Change]:
    return changes(flatten(old), flatten(new))


def changes(old: Mapping[str, Value], new: Mapping[str, Value]) -> list[Change]:
    """The keys that differ. The keys of a position that one side lacks are None there."""
    found = (Change(key, old.get(key), new.get(key)) for key in {**old, **new})
    return [change for change in found if change.old != change.new]


def nest(values: Iterable[tuple[str, object]]) -> dict[str, Any]:
    """Tables from dotted keys, without the keys that are not set."""
    root: dict[str, Any] = {}
    for name, value in values:
        if value is not None:
            *tables, last = name.split(".")
            functools.reduce(lambda table, part: table.setdefault(part, {}), tables, root)[last] = value
    return root


def subtables(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    kinds = {name: field.annotation for name, field in model.model_fields.items()}
    return {
        name: kind for name, kind in kinds.items() if inspect.isclass(kind) and issubclass(kind, BaseModel)
    }


@functools.cache
def model_keys(model: type[BaseModel]) -> dict[str, Key]:
    """The keys of a table and of the tables in it, but for the positions, whose names are the user's."""
    keys: dict[str, Key] = {}
    tables = subtables(model)
    for name, field in model.model_fields.items():
        if name in tables:
            for inner, key in model_keys(tables[name]).items():
                keys[f"{name}.{inner}"] = replace(key, name=f"{name}.{inner}")
        elif get_origin(field.annotation) is not dict:
            keys[name] = _key(name, field)
    return keys


def _key(name: str, field: FieldInfo) -> Key:
    kind: Any = field.annotation
    optional = get_origin(kind) in (Union, UnionType) and NoneType in get_args(kind)
    if optional:
        kind = get_args(kind)[0]
    if is_list := get_origin(kind) is tuple:
        kind = get_args(kind)[0]
    if get_origin(kind) is Annotated:
        kind = get_args(kind)[0]
    choices = get_args(kind) if get_origin(kind) is Literal else ()
    bounds = {
        bound: getattr(rule, bound)
        for rule in field.metadata
        for bound in ("ge", "gt", "le", "lt", "multiple_of")
        if hasattr(rule, bound)
    }
    if "lt" in bounds:
        bounds["le"] = bounds["lt"] - 1 if kind is int else math.nextafter(bounds["lt"], -math.inf)
    return Key(
        name=name,
        type=type(choices[0]) if choices else kind,
        is_list=is_list,
        optional=optional,
        unit=unit.symbol if (unit := unit_of_key(name)) else "",
        minimum=bounds.get("ge", bounds.get("gt")),
        maximum=bounds.get("le"),
        above_minimum="gt" in bounds,
        choices=choices,
        help=" ".join((field.description or "").split()),
        step=bounds.get("multiple_of"),
    )
