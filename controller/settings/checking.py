"""From untrusted tables to `Settings`, or to what is wrong with each key in words that say what to write."""

import difflib
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from controller.settings.errors import SettingsError
from controller.settings.keys import Key, find_key, model_keys, nest, subtables
from controller.settings.ranges import narrowed
from controller.settings.schema import Settings
from controller.settings.tables.base import leaves
from controller.settings.tables.machine import NamedPosition
from controller.settings.tables.rules import BrokenRule

_MAX_PROBLEMS = 50
_ADVICE = " For this key, use "  # One broken rule is one problem, whatever it advises for each of its keys.
_NUMBER = re.compile(r"\s*([-+−]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)
_KINDS: dict[type, str] = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_OTHER_SPELLINGS = {"°": ("deg", "degree", "degrees", "º"), "µm": ("um", "μm"), "″": ("arcsec",)}


def check(tables: Mapping[str, Any]) -> Settings:
    """Absent keys take their defaults. The error's text is the first problem, without file or line."""
    if isinstance(version := tables.get("version"), int) and version > Settings().version:
        raise error_for(
            {"version": f"format {version} is newer than this release reads. Upgrade m3-deviator."}
        )
    problems: dict[str, str] = {}
    for name, problem in _table_problems(tables, Settings, ""):
        if len(problems) == _MAX_PROBLEMS:
            break
        problems[name] = problem
    if problems:
        raise error_for(_with_true_ranges(problems, tables))
    defaults = Settings().model_dump(exclude={"positions"})
    try:
        return Settings.model_validate(_merged(defaults, tables))
    except ValidationError as error:
        for detail in error.errors():
            problems = dict(_explain(detail, tables)) | problems
        raise error_for(problems) from None


def unflatten(values: Mapping[str, object]) -> Settings:
    """The inverse of `flatten`. A position whose keys are all None is left out."""
    if unknown := {name: unknown_key(name) for name in values if find_key(name) is None}:
        raise error_for(unknown)
    return check(nest(values.items()))


def error_for(problems: Mapping[str, str]) -> SettingsError:
    name, problem = next(iter(problems.items()))
    others = len({problem.partition(_ADVICE)[0] for problem in problems.values()}) - 1
    more = (
        f" There {'is 1 more problem' if others == 1 else f'are {others} more problems'}." if others else ""
    )
    return SettingsError(f"{name[:100]}: {problem}{more}", problems)


def shown(value: object) -> str:
    """A value as TOML spells it, cut short."""
    text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."


def number_advice(text: str, unit: str = "") -> str | None:
    """How to write `text`, if it is a number with a decimal comma, a unit or a typographic minus."""
    if not (match := _NUMBER.fullmatch(text)):
        return None
    number, rest = match[1].replace("−", "-"), match[2].strip()
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", number) or re.match(r"[.,'_]?\d", rest):
        return "Use a point for decimals, and nothing between the thousands."
    if "," in number:
        return f"Use a decimal point, not a comma: {number.replace(',', '.')}"
    if not rest:
        return f"Write {re.sub(r'^([-+]?)0+(?=[0-9])', lambda zeros: zeros[1], number)}"
    if rest.casefold() in (unit.casefold(), *_OTHER_SPELLINGS.get(unit, ())):
        return f"Leave out the unit: {number}"
    # Another unit may need converting, so the bare number is not offered.
    return f"Write the number alone{f', in {unit}' if unit else ''}."


def unknown_key(name: str) -> str:
    table, _, last = name[:200].rpartition(".")
    known = list(model_keys(Settings))
    if table.startswith("positions."):
        known = [f"{table}.{field}" for field in model_keys(NamedPosition)]
    prefix = f"{table}." if table else ""
    siblings = {key.removeprefix(prefix).partition(".")[0] for key in known if key.startswith(prefix)}
    if not table:
        siblings.add("positions")
    elsewhere = [key for key in known if key.endswith(f".{last}")]
    if elsewhere:
        return f"unknown key. Did you mean {' or '.join(elsewhere)}?"
    if guess := _closest(last, siblings) or _closest(name[:200], known):
        return f"unknown key. Did you mean {guess}?"
    return "unknown key. `m3 config example` lists all keys."


def _closest(word: str, known: Iterable[str]) -> str | None:
    word, known = word.lower(), sorted(known)
    without_unit = [name for name in known if name.startswith(f"{word}_")]
    return next(iter(without_unit or difflib.get_close_matches(word, known, 1, 0.7)), None)


def _table_problems(table: object, model: type[BaseModel], path: str) -> Iterator[tuple[str, str]]:
    if not isinstance(table, Mapping):
        yield path, f"must be a table. Write [{path}] on a line of its own, with its keys below."
        return
    keys, tables = model_keys(model), subtables(model)
    for name, value in table.items():
        dotted = f"{path}.{name}" if path else name
        if name not in model.model_fields:
            yield dotted, "unknown key. Leave out the quotes." if name in keys else unknown_key(dotted)
        elif name in tables:
            yield from _table_problems(value, tables[name], dotted)
        elif name not in keys:
            yield from _positions_problems(value)
        elif problem := _value_problem(keys[name], value):
            yield dotted, problem


def _positions_problems(positions: object) -> Iterator[tuple[str, str]]:
    if not isinstance(positions, Mapping) or not positions:
        yield "positions", "needs a table for each position, such as [positions.cassegrain]."
        return
    for name, position in positions.items():
        yield from _table_problems(position, NamedPosition, f"positions.{name}")


def _value_problem(key: Key, value: object) -> str | None:
    if not key.is_list:
        return _item_problem(key, value)
    if not isinstance(value, list | tuple):
        return f"{shown(value)} is not a list. Write its values in square brackets, with commas between."
    return next(filter(None, (_item_problem(key, item) for item in value)), None)


def _item_problem(key: Key, value: object) -> str | None:
    """pydantic would take `true` or "2" for a number, so types are checked here."""
    allowed = key.allowed_with_unit + key.given
    if key.type in (int, float):
        if isinstance(value, str) and (advice := number_advice(value, key.unit)):
            return f"{shown(value)} is text, not a number. {advice.rstrip('.')}, without quotes."
        if isinstance(value, int) and abs(value) >= 2**63:
            return "the number is far too large."
        if not isinstance(value, int | float) or isinstance(value, bool) or not math.isfinite(value):
            return f"{shown(value)} is not {_KINDS[key.type]}." + (f" Use {allowed}." if key.allowed else "")
        if key.type is int and value != int(value):
            return f"{shown(value)} is not a whole number. Round it."
        if not _in_range(key, value) or (key.step and value % key.step):
            return f"{shown(value)} is out of range. Use {allowed}."
    elif not isinstance(value, key.type):
        fix = "Put it in quotes." if key.type is str else "Write true or false, without quotes."
        return f"{shown(value)} is not {_KINDS[key.type]}. {f'Use {allowed}.' if key.choices else fix}"
    if key.choices and value not in key.choices:
        return f"{shown(value)} is not allowed. Use {allowed}."
    return None


def _in_range(key: Key, value: float) -> bool:
    too_low = key.minimum is not None and (value <= key.minimum if key.above_minimum else value < key.minimum)
    return not too_low and (key.maximum is None or value <= key.maximum)


def _merged(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(defaults)
    for name, value in given.items():
        default = defaults.get(name)
        if isinstance(default, dict):
            value = _merged(default, value)
        elif isinstance(default, int) and isinstance(value, float):
            value = int(value)
        merged[name] = value
    return merged


def _given_values(tables: Mapping[str, Any]) -> dict[str, Any]:
    defaults = Settings().model_dump(exclude=tables.keys() & {"positions"})
    return dict(leaves(defaults)) | dict(leaves(tables))


def _with_true_ranges(problems: Mapping[str, str], tables: Mapping[str, Any]) -> dict[str, str]:
    """The same problems, advising only values that the sound keys allow."""
    values, reworded = _given_values(tables), dict(problems)
    sound = {name: value for name, value in values.items() if name not in problems}
    for name in problems.keys() & values.keys():
        if (key := find_key(name)) and (key := narrowed(key, sound)).limited_by and not key.impossible:
            reworded[name] = _value_problem(key, values[name]) or problems[name]
    return reworded


def _explain(detail: Any, tables: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """A check across keys is reported at each key that its message names."""
    if isinstance(broken := detail.get("ctx", {}).get("error"), BrokenRule):
        values = _given_values(tables)
        for key in (narrowed(key, values) for key in map(find_key, broken.keys) if key):
            helps = key.limited_by and not key.impossible
            yield key.name, f"{broken}." + (f"{_ADVICE}{key.allowed_with_unit}." if helps else "")
        return
    path = ".".join(part for part in detail["loc"] if isinstance(part, str))
    if detail["type"] == "missing":
        yield path, "is missing. Add it to the table."
        return
    if detail["type"] == "string_too_short":
        yield path, "is empty. Fill it in."
        return
    message = detail["msg"].removeprefix("Value error, ").rstrip(".") + "."
    words = re.findall(r"\w+(?:\.\w+)*", message)
    named = [name for word in words if find_key(name := f"{path}.{word}" if path else word)]
    for name in named or [path or "positions"]:
        yield name, message.removeprefix(f"{name}: ")
