"""Options' values, through the reader that the panel uses too.

Python's own reading comes first, so that whatever a script passes keeps its meaning.
"""

import contextlib
import re
from collections.abc import Callable, Iterator

import typer

from controller.cli.times import parse_duration
from controller.settings.units import unit_of_key
from controller.typed import EntryError, is_unit, parse_number, parse_whole_number, split_number


def number(text: str, unit: str) -> float:
    with contextlib.suppress(ValueError):
        return float(text)
    with _as_bad_usage():
        return parse_number(text, "It", unit)


def degrees(text: str) -> float:
    return number(text, "°")


def factor(text: str) -> float:
    """Such as 10 or 10x."""
    return number(text.rstrip("xX×") or text, "")


def seconds(text: str) -> float:
    """A duration. A number alone is in seconds."""
    with contextlib.suppress(ValueError):
        return float(text)
    with _as_bad_usage():
        _, unit = split_number(text) or ("", "none")
        return parse_duration(text, "It").total_seconds() if unit else parse_number(text, "It")


def whole_number(low: int, high: int) -> Callable[[object], int]:
    def parse(given: object) -> int:
        try:
            value = int(re.sub(r"\.0+$", "", str(given)))
        except ValueError:
            with _as_bad_usage():
                value = parse_whole_number(str(given), "It")
        if not low <= value <= high:
            raise typer.BadParameter(f"It must be from {low} to {high}.")
        return value

    return parse


tcp_port = whole_number(1, 65535)


def simulator_value(key: str, text: str) -> str:
    """A number as the simulator reads it. Anything else stays as it is, for the simulator to judge."""
    digits, rest = split_number(text) or ("", "")
    symbol = unit.symbol if (unit := unit_of_key(key)) else ""
    if not digits or (rest and not is_unit(rest, symbol)):
        return text
    with _as_bad_usage():
        return repr(parse_number(digits, key)) if "," in digits else digits


@contextlib.contextmanager
def _as_bad_usage() -> Iterator[None]:
    try:
        yield
    except EntryError as error:
        raise typer.BadParameter(str(error)) from None
