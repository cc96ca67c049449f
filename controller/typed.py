"""Numbers and names as people type them, for the panel and the command line. It imports only Python's own.

Whatever has one meaning is taken. Whatever has two is refused, with both: a guess could move the mirror.
"""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable

_NUMBER_AND_REST = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# Minus signs, dashes and wide digits, as word processors and other keyboards write them; and invisible marks.
_PLAIN = str.maketrans(
    "−–‐‑‒－＋．，０１２３４５６７８９",
    "------+.,0123456789",
    "\ufeff\u200b\u200e\u200f",
)
# Each part of a unit's symbol, and how else it is typed.
_SPELLINGS = {
    "°": "°|º|˚|deg|degs|degrees?",
    "″": "″|\"|''|”|arcsec|arcseconds?",
    "mm": "mm|millimet(?:re|er)s?",
    "µm": "[µμu]m|microns?|micromet(?:re|er)s?",
    "s": "s|secs?|seconds?",
    "s²": r"s²|s\^?2",
    "s³": r"s³|s\^?3",
    "1": "1?",
    "°C": "[°º]? ?C|℃|deg ?C",
    "mΩ": "mΩ|mohms?",
}
# Between digits a gap separates two numbers, and before one a hyphen may be a sign: these stay.
_IDLE_GAP = re.compile(r"[_.\-](?!\d)|(?<!\d)_")
_SHOWN_LENGTH = 40


class EntryError(ValueError):
    """What was typed is no value of the kind that is needed, or could be two."""


def parse_number(text: str, what: str = "This", unit: str = "") -> float:
    """With a decimal point or comma, and with or without `unit`, a symbol such as "°" or "mm/s"."""
    digits = _digits(text, what, unit, "a number, such as 2.5 or 2,5")
    if "," in digits and _THOUSANDS.fullmatch(digits):
        raise EntryError(
            f"{what} could be {digits.replace(',', '.')} or {digits.replace(',', '')}. Write one of these."
        )
    if not math.isfinite(number := float(digits.replace(",", "."))):
        raise EntryError(f"{what} needs a number, and {quoted(text)} is far too large.")
    return number


def parse_whole_number(text: str, what: str = "This", unit: str = "") -> int:
    """One that fits 32 bits. `1.000` is refused: it is one to some people, and a thousand to others."""
    needed = "a whole number, without separators"
    digits = _digits(text, what, unit, needed)
    if not re.fullmatch(r"[-+]?\d{1,10}", digits) or abs(int(digits)) >= 2**31:
        raise EntryError(f"{what} needs {needed}, not {quoted(text)}.")
    return int(digits)


def split_number(text: str) -> tuple[str, str] | None:
    """The number that `text` begins with, in plain characters, and what follows it."""
    match = _NUMBER_AND_REST.fullmatch(text.translate(_PLAIN).strip())
    return (match[1], match[2].strip()) if match else None


def is_unit(text: str, unit: str) -> bool:
    parts = (f"(?:{_SPELLINGS.get(part, re.escape(part))})" for part in unit.split("/"))
    return re.fullmatch(" ?/ ?".join(parts), text, re.IGNORECASE) is not None


def _digits(text: str, what: str, unit: str, needed: str) -> str:
    digits, rest = split_number(text) or ("", "")
    if digits and (not rest or is_unit(rest, unit)):
        return digits
    if digits and not any(map(str.isdigit, rest[:2])):
        # Another unit is not converted: seconds of arc, for one, may be on the sky or at the mirror.
        needed = f"a number in {'degrees' if unit == '°' else unit}" if unit else "a number without a unit"
    raise EntryError(f"{what} needs {needed}" + (f", not {quoted(text)}." if text.strip() else "."))


def find_name(text: str, known: Iterable[str]) -> str | None:
    """The known name that differs from `text` only in letter case and in the gaps between its words.

    A misspelt or shortened name is never taken: `nasmyth_a` is one letter from `nasmyth_b`.
    """
    names = list(known)
    for spelling in (str, _with_one_kind_of_gap, _without_gaps):
        fitting = [name for name in names if spelling(name) == spelling(text)]
        if len(fitting) > 1:
            raise EntryError(f"{quoted(text)} could be {either(fitting)}. Write one of these.")
        if fitting:
            return fitting[0]
    return None


def suggestion(text: str, known: Iterable[str]) -> str:
    """A sentence, after a space, that offers the names nearest to `text`. Empty if none is near."""
    by_key = {_without_gaps(name): name for name in known}
    key = _without_gaps(text[:200])
    holding = sorted((each for each in by_key if len(key) > 2 and key in each), key=len)
    near = holding[:5] or difflib.get_close_matches(key, by_key)
    return f" Did you mean {either(by_key[each] for each in near)}?" if near else ""


def either(choices: Iterable[str]) -> str:
    *most, last = choices
    return f"{', '.join(most)} or {last}" if most else last


def quoted(text: str) -> str:
    """What was typed, for a message: cut short, and with nothing invisible."""
    return repr(text if len(text) <= _SHOWN_LENGTH else f"{text[:_SHOWN_LENGTH]}…")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.translate(_PLAIN).strip()).casefold()


def _with_one_kind_of_gap(name: str) -> str:
    return re.sub(r"[\s\-]", "_", _folded(name))


def _without_gaps(name: str) -> str:
    return _IDLE_GAP.sub("", re.sub(r"[\s_]+", "_", _folded(name)))
