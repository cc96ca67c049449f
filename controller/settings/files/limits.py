"""What a TOML text may hold at most, checked before a parser spends time and memory on it."""

import re

from controller.settings.errors import SettingsError

MAX_BYTES = 1_000_000
MAX_LINES = 50_000
MAX_ENTRIES = 5000
"""Keys, tables and the items of lists. The largest configuration has about 1,400."""
MAX_DEPTH = 16
"""Of brackets, and of the parts of a dotted key. The deepest key has three."""

# A text that is never closed counts up to the end, so that no position is searched from twice.
_TOKEN = re.compile(
    r"""
    \#[^\n]*+
    | \"\"\"(?:[^"\\]++|\\.|"(?!""))*+"{0,5}
    | '''(?:[^']++|'(?!''))*+'{0,5}
    | "(?:[^"\\\n]++|\\.)*+"? | '[^'\n]*+'? | [][{}=,.]
    | \n
    """,
    re.VERBOSE | re.DOTALL,
)
_MAX_TOKENS = 10 * MAX_ENTRIES


def check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise _refusal(source, "over 1 MB")


def check_limits(text: str, source: str) -> None:
    """The parser's memory grows with the square of a key's depth."""
    check_size(len(text), source)
    if text.count("\n") > MAX_LINES:
        raise _refusal(source, f"over {MAX_LINES:,} lines")
    entries = brackets = dots = 0
    for count, match in enumerate(_TOKEN.finditer(text)):
        token = match[0]
        entries += token in ("=", ",", "[")
        brackets = max(brackets + (token in ("[", "{")) - (token in ("]", "}")), 0)
        dots = 0 if token in ("=", ",", "\n") else dots + (token == ".")
        if max(brackets, dots + 1) > MAX_DEPTH:
            number = text.count("\n", 0, match.start()) + 1
            raise SettingsError(
                f"{source}: line {number} is too deeply nested. The limit is {MAX_DEPTH} levels."
            )
        if entries > MAX_ENTRIES or count > _MAX_TOKENS:
            raise _refusal(source, f"over {MAX_ENTRIES:,} keys and values")


def _refusal(source: str, excess: str) -> SettingsError:
    return SettingsError(f"{source}: {excess}, more than any configuration. Check that it is the right file.")
