"""From untrusted tables to `Settings`. pydantic judges; this module words its errors, with the fix."""

import difflib
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from controller.settings.errors import SettingsError
from controller.settings.keys import Key, find_key, model_keys, nest
from controller.settings.ranges import narrowed
from controller.settings.schema import Settings
from controller.settings.tables.base import leaves
from controller.settings.tables.machine import NamedPosition
from controller.settings.tables.rules import BrokenRule
from controller.typed import is_unit, split_number

_MAX_PROBLEMS = 50
_ADVICE = " For this key, use "  # One broken rule is one problem, whatever it advises for each of its keys.
_KINDS: dict[type, str] = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_OUT_OF_RANGE = ("greater_than", "greater_than_equal", "less_than", "less_than_equal", "multiple_of")


def check(tables: Mapping[str, Any]) -> Settings:
    """Absent keys take their defaults. The error's text is the first problem, without file or line."""
    if isinstance(version := tables.get("version"), int) and version > Settings().version:
        raise error_for(
            {"version": f"format {version} is newer than this release reads. Upgrade m3-deviator."}
        )
    defaults = Settings().model_dump(exclude=tables.keys() & {"positions"})
    try:
        return Settings.model_validate(merged := _merged(defaults, tables), strict=True)
    except ValidationError as error:
        details = error.errors()
    bad = set(map(_path, details))
    values = dict(leaves(defaults)) | dict(leaves(merged))
    sound = {name: value for name, value in values.items() if name not in bad}
    # A misspelt key is the likely cause of one that is missing.
    details = [each for each in details if each["type"] != "missing"] or details
    problems: dict[str, str] = {}
    for detail in details[:_MAX_PROBLEMS]:
        for name, problem in _explain(detail, sound):
            problems.setdefault(name, problem)
    raise error_for(problems)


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
    if not (parts := split_number(text)):
        return None
    number, rest = parts
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", number) or re.match(r"[.,'_]?\d", rest):
        return "Use a point for decimals, and nothing between the thousands."
    if "," in number:
        return f"Use a decimal point, not a comma: {number.replace(',', '.')}"
    if not rest:
        return f"Write {re.sub(r'^([-+]?)0+(?=[0-9])', lambda zeros: zeros[1], number)}"
    if is_unit(rest, unit):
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


def _merged(defaults: Mapping[str, Any], given: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """With TOML's lists as tuples, and 440.0 as 440 where a whole number is needed."""
    merged = dict(defaults)
    for name, value in given.items():
        if isinstance(value, Mapping) and isinstance(defaults.get(name), dict):
            value = _merged(defaults[name], value, f"{prefix}{name}.")
        elif isinstance(value, list):
            value = tuple(value)
        elif isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
            value = int(value) if (key := find_key(prefix + name)) and key.type is int else value
        merged[name] = value
    return merged


def _path(detail: ErrorDetails) -> str:
    return ".".join(part for part in detail["loc"] if isinstance(part, str))


def _explain(detail: ErrorDetails, sound: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """A check across keys is reported at each of them. A range is given as the `sound` values narrow it."""
    if isinstance(broken := detail.get("ctx", {}).get("error"), BrokenRule):
        for key in (narrowed(key, sound) for key in map(find_key, broken.keys) if key):
            helps = key.limited_by and not key.impossible
            yield key.name, f"{broken}." + (f"{_ADVICE}{key.allowed_with_unit}." if helps else "")
        return
    path = _path(detail)
    if problem := _own_words(detail, sound):
        yield path, problem
        return
    message = detail["msg"].removeprefix("Value error, ").rstrip(".") + "."
    words = re.findall(r"\w+(?:\.\w+)*", message)
    named = [name for word in words if find_key(name := f"{path}.{word}" if path else word)]
    for name in named or [path or "positions"]:
        yield name, message.removeprefix(f"{name}: ")


def _own_words(detail: ErrorDetails, sound: Mapping[str, Any]) -> str | None:
    """None where the schema's own message is the best."""
    path, kind, value = _path(detail), detail["type"], detail["input"]
    match kind:
        case "value_error":
            return None
        case "extra_forbidden":
            return "unknown key. Leave out the quotes." if find_key(path) else unknown_key(path)
        case "missing":
            return "is missing. Add it to the table."
        case "string_too_short":
            return "is empty. Fill it in."
        case "model_type":
            return f"must be a table. Write [{path}] on a line of its own, with its keys below."
        case "tuple_type":
            return f"{shown(value)} is not a list. Write its values in square brackets, with commas between."
        case "dict_type" | "too_short" if path == "positions":
            return "needs a table for each position, such as [positions.cassegrain]."
        case "too_long":
            return f"has too many values. The limit is {detail['ctx']['max_length']}."
    if (key := find_key(path)) is None:
        return None
    return _about_a_value(key if (narrow := narrowed(key, sound)).impossible else narrow, kind, value)


def _about_a_value(key: Key, kind: str, value: object) -> str:
    is_number = key.type in (int, float)
    use = f" Use {key.allowed_with_unit}{key.given}." if key.allowed else ""
    if is_number and isinstance(value, str) and (advice := number_advice(value, key.unit)):
        return f"{shown(value)} is text, not a number. {advice.rstrip('.')}, without quotes."
    if is_number and isinstance(value, int) and abs(value) >= 2**63:
        return "the number is far too large."
    if key.type is int and isinstance(value, float) and math.isfinite(value):
        return f"{shown(value)} is " + (
            f"out of range.{use}" if value.is_integer() else "not a whole number. Round it."
        )
    if kind in _OUT_OF_RANGE:
        return f"{shown(value)} is out of range.{use}"
    if kind == "literal_error" and type(value) is key.type:
        return f"{shown(value)} is not allowed.{use}"
    otherwise = {str: " Put it in quotes.", bool: " Write true or false, without quotes."}.get(key.type, "")
    return f"{shown(value)} is not {_KINDS[key.type]}.{use or otherwise}"
