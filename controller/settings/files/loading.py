"""Read a configuration file, with overrides, into `Settings`."""

import contextlib
import re
import sys
import tomllib
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller.settings.checking import check, error_for, number_advice, shown, unknown_key
from controller.settings.errors import SettingsError
from controller.settings.files.limits import check_limits, check_size
from controller.settings.files.lines import Lines
from controller.settings.files.text import as_text, read_bytes, tidy
from controller.settings.keys import Key, find_key
from controller.settings.schema import Settings, name_key
from controller.typed import EntryError, parse_number, parse_whole_number


def load_settings(path: Path | None, overrides: Iterable[str] = ()) -> Settings:
    """The file's settings, or the defaults without one, under overrides of the form KEY=VALUE."""
    if path is None:
        return parse_settings("", overrides, "the defaults")
    return parse_file(read_bytes(path), str(path), overrides)


def parse_file(data: bytes, source: str, overrides: Iterable[str] = ()) -> Settings:
    """The same for a file's contents."""
    if not (text := as_text(data, source)).strip():
        # More likely a failed copy than a wish for the defaults, whose foci are not the taught ones.
        raise SettingsError(f"{source}: the file is empty. Restore it, or start from `m3 config example`.")
    return parse_settings(text, overrides, source)


def parse_settings(text: str, overrides: Iterable[str] = (), source: str = "the configuration") -> Settings:
    """The same for text. `source` names it in messages."""
    check_size(len(text), source)
    check_limits(text := tidy(text), source)
    lines = Lines(text)
    tables = _parse_toml(lines, source)
    overridden = {_override(tables, override) for override in overrides}
    try:
        return check(tables)
    except SettingsError as error:
        raise _located(error.by_key, overridden, lines, source) from None


def parse_value(key: Key, text: str) -> object:
    """What a person means by typing `text` for `key`: text needs no quotes, and nothing unsets the key.

    Text that is no value of the key's type comes back as it is, for the check to report.
    """
    text = unicodedata.normalize("NFC", text.strip())
    if not text and key.optional:
        return None
    if key.is_list and not text.startswith("["):
        return [parse_value(replace(key, is_list=False), part) for part in text.split(",") if text]
    if key.type is str and not key.is_list and not text.startswith(('"', "'")):
        return text
    try:
        check_limits(text, key.name)
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, SettingsError):
        return _number(key, text) if key.type in (int, float) else text
    return value


def _number(key: Key, text: str) -> object:
    """What TOML has not: .5, 5., 05, a decimal comma, a unit."""
    with contextlib.suppress(ValueError):
        return float(text)
    with contextlib.suppress(EntryError):
        return (parse_whole_number if key.type is int else parse_number)(text, unit=key.unit)
    return text


def _parse_toml(lines: Lines, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(lines.quoted_text())
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        number = int(match[1]) if (match := re.match(r"line (\d+)", place)) else lines.last_filled()
    except ValueError:
        raise SettingsError(f"{source}: a number is far too long.") from None
    name, value = lines.assignment(number)
    problem = _syntax_problem(cause, lines.text_of(number), find_key(name), value)
    where = f"{source}, line {number}: {name[:100]}" if name else f"{source}, line {number}"
    raise SettingsError(f"{where}: {problem}", {name: problem} if name else None)


def _syntax_problem(cause: str, line: str, key: Key | None, value: str) -> str:
    if "twice" in cause or "overwrite" in cause:
        return "this appears twice. Remove one of them."
    if re.search("[“”‘’„]", line.partition("#")[0]):
        return 'the quotes are typographic. Use straight ones: "'
    if odd := next((char for char in line if char not in " \t" and not char.isprintable()), None):
        return f"the line has an invisible character, U+{ord(odd):04X}. Type it again."
    if key and not value:
        return "the value is missing. Add one, or remove the line."
    if key and key.type is str and value[0] not in "\"'[":
        return f"text needs quotes: {shown(value)}."
    if key and "\\" in value:
        return "a backslash needs single quotes around the text."
    if key and not key.is_list and key.type in (int, float):
        advice = number_advice(value, key.unit) or "Write it like 0.5 or 90"
        return f"{value[:60]} is not a valid number. {advice.rstrip('.')}."
    return f"{shown(line.strip())} is not valid TOML: {cause[:100]}. A line is `key = value` or `[table]`."


def _override(tables: dict[str, Any], override: str) -> str:
    name, equals, text = (part.strip() for part in unicodedata.normalize("NFC", override).partition("="))
    if not equals:
        raise SettingsError(f"--set {override[:100]}: write KEY=VALUE, such as rotation.speed_deg_s=2.0.")
    if (key := find_key(name)) is None:
        raise SettingsError(f"--set {name[:100]}: {unknown_key(name)}", {name: unknown_key(name)})
    *path, last = name.split(".")
    if path[:1] == ["positions"]:
        positions = tables.setdefault("positions", Settings().model_dump(exclude_none=True)["positions"])
        if isinstance(positions, dict):
            path[1] = next((known for known in positions if name_key(known) == name_key(path[1])), path[1])
    table = tables
    for part in path:
        table = table.setdefault(part, {})
        if not isinstance(table, dict):
            return ""  # The file's own fault, which the check reports.
    table[last] = parse_value(key, text)
    if table[last] is None:
        del table[last]
    return ".".join([*path, last])


def _located(problems: dict[str, str], overridden: set[str], lines: Lines, source: str) -> SettingsError:
    """Of the keys in a failed check, blame one that the user wrote: an override first, then the file's."""

    def rank(name: str) -> tuple[int, int]:
        return (0, 0) if name in overridden else (1, lines.number_of(name) or sys.maxsize)

    first = min(problems, key=rank)
    message = str(error_for({first: problems[first]} | problems))
    if first in overridden:
        return SettingsError(f"--set {message.replace(', without quotes', '')}", problems)
    number = lines.number_of(first) or lines.number_of(first.rpartition(".")[0])
    return SettingsError(
        f"{source}, line {number}: {message}" if number else f"{source}: {message}", problems
    )
