"""Settings as the text of a field, and a configuration as a flat list of keys."""

import re
import tomllib
import unicodedata
from typing import Any

from controller.client import ClientError
from controller.settings.keys import Key, model_keys
from controller.settings.schema import Settings
from controller.settings.tables.machine import NamedPosition
from controller.typed import EntryError, parse_number, parse_whole_number

# A comma between two digits is a decimal one, and a space before a unit separates nothing.
_BETWEEN_NUMBERS = re.compile(r"[,;]?\s[\s;]*+(?![a-zA-Z°])|;")
TRUTH_VALUES = ("true", "false")


def parse_entry(key: Key, text: str) -> object:
    """None leaves an optional key out. Ranges are the server's to check."""
    text = text.strip()
    if key.is_list:
        items = re.split(r"[,;\s]+", text) if key.type is str else _BETWEEN_NUMBERS.split(text)
        return [_parse_item(key, item) for item in items if item]
    return None if key.optional and not text else _parse_item(key, text)


def _parse_item(key: Key, text: str) -> object:
    what = "Each item" if key.is_list else "This"
    if key.type is float:
        return parse_number(text, what, key.unit)
    if key.type is int:
        return parse_whole_number(text, what, key.unit)
    if key.type is bool:
        if text.lower() not in TRUTH_VALUES:
            raise EntryError("This needs true or false.")
        return text.lower() == "true"
    return unicodedata.normalize("NFC", text)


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
