"""Values as people type and read them, and a configuration as a flat list of keys."""

import math
import re
import tomllib
import unicodedata
from typing import Any

from controller.client import ClientError
from controller.settings.keys import Key, model_keys
from controller.settings.schema import Settings
from controller.settings.tables.machine import NamedPosition

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,10}", re.ASCII)
# A comma between two digits is a decimal one.
_BETWEEN_NUMBERS = re.compile(r"[,;]?\s[\s;]*|;")
TRUTH_VALUES = ("true", "false")


class EntryError(Exception):
    """What was typed is no value of the kind that is needed."""


def parse_number(text: str, what: str = "This") -> float:
    """With a decimal point or a decimal comma."""
    text = _tidy(text)
    if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text.replace(",", "."))):
        raise EntryError(f"{what} needs a number, such as 2.5 or 2,5, without a unit.")
    return number


def parse_entry(key: Key, text: str) -> object:
    """None leaves an optional key out. Ranges are the server's to check."""
    text = text.strip()
    if key.is_list:
        items = re.split(r"[,;\s]+", text) if key.type is str else _BETWEEN_NUMBERS.split(text)
        return [_parse_item(key, item) for item in items if item]
    return None if key.optional and not text else _parse_item(key, text)


def _parse_item(key: Key, text: str) -> object:
    if key.type is float:
        return parse_number(text, "Each item" if key.is_list else "This")
    if key.type is bool:
        if text not in TRUTH_VALUES:
            raise EntryError("This needs true or false.")
        return text == "true"
    if key.type is int:
        if not _WHOLE_NUMBER.fullmatch(text := _tidy(text)) or abs(int(text)) >= 2**31:
            raise EntryError(f"This needs a whole number, without separators. Allowed: {key.allowed}.")
        return int(text)
    return unicodedata.normalize("NFC", text)


def _tidy(text: str) -> str:
    return text.strip().replace("−", "-")


def as_entry(value: object) -> str:
    """The text that `parse_entry` reads as this value."""
    if isinstance(value, list):
        return "; ".join(map(as_entry, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def read_keys(toml: str) -> dict[str, Any]:
    """Every dotted key, None if it is left out. The values are not checked: a draft may be wrong."""
    try:
        tables = tomllib.loads(toml)
    except tomllib.TOMLDecodeError as error:
        raise ClientError(f"The controller's configuration cannot be read: {error}.") from None
    fields = model_keys(NamedPosition)
    names = [f"positions.{name}.{field}" for name in tables.get("positions", ()) for field in fields]
    keys = {}
    for name in (*names, *model_keys(Settings)):
        *path, last = name.split(".")
        table = tables
        for part in path:
            table = table.get(part, {})
        keys[name] = table.get(last)
    return keys
