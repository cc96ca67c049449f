"""Which line of a TOML text holds which key. The parsers do not tell, least of all for a text they refuse."""

import re
from functools import cached_property

_PART = r"""[\w-]++|"[^"\n]*+"|'[^'\n]*+'"""
_DOTTED = rf"(?:{_PART})(?:[ \t]*+\.[ \t]*+(?:{_PART})){{0,9}}"
_HEADER = re.compile(rf"[ \t]*+\[\[?[ \t]*+({_DOTTED})[ \t]*+\]")
_ASSIGNMENT = re.compile(rf"[ \t]*+({_DOTTED})[ \t]*+=([^#]*)")


class Lines:
    """Lines are numbered from 1."""

    def __init__(self, text: str) -> None:
        # Text that is pasted from a web page or a document brings no-break spaces.
        self._lines = text.replace("\u00a0", " ").split("\n")

    def quoted_text(self) -> str:
        """The text with quotes around accented names, which TOML demands and people leave out."""
        return "\n".join(line if line.isascii() else _quote_names(line) for line in self._lines)

    def text_of(self, number: int) -> str:
        return self._lines[number - 1]

    def last_filled(self) -> int:
        return max((number for number, line in enumerate(self._lines, 1) if line.strip()), default=1)

    def assignment(self, number: int) -> tuple[str, str]:
        """The dotted key or table on this line, and the text of its value. Empty where there is none."""
        return self._entries.get(number, ("", ""))

    def number_of(self, name: str) -> int | None:
        """The line of this key, of the inline table around it, or of the first key inside it."""
        for number, (found, value) in self._entries.items():
            if f"{found}.".startswith(f"{name}.") or (value and name.startswith(f"{found}.")):
                return number
        return None

    @cached_property
    def _entries(self) -> dict[int, tuple[str, str]]:
        entries: dict[int, tuple[str, str]] = {}
        table = ""
        for number, line in enumerate(self._lines, 1):
            if header := _HEADER.match(line):
                table = _unquoted(header[1])[:200]
                entries[number] = table, ""
            elif assignment := _ASSIGNMENT.match(line):
                name = _unquoted(assignment[1])
                entries[number] = f"{table}.{name}" if table else name, assignment[2].strip()
        return entries


def _unquoted(dotted: str) -> str:
    return ".".join(part.strip("\"'") for part in re.findall(_PART, dotted))


def _quote_names(line: str) -> str:
    if not (match := _HEADER.match(line) or _ASSIGNMENT.match(line)):
        return line
    parts = re.findall(_PART, match[1])
    dotted = ".".join(part if part.isascii() or part[0] in "\"'" else f'"{part}"' for part in parts)
    return line[: match.start(1)] + dotted + line[match.end(1) :]
