"""From a file's bytes to its text, however an editor saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from controller.settings.errors import SettingsError

MAX_BYTES = 1_000_000

# UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, with plain newlines and composed accents."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise SettingsError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read: {error.strerror}.") from None
    check_size(len(data), str(path))
    try:
        text = _decode(data)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise SettingsError(f"{path}: this is not text in a known encoding. Save it as UTF-8.")
    return tidy(text)


def check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise SettingsError(
            f"{source}: over 1 MB, which no configuration is. Check that it is the right file."
        )


def tidy(text: str) -> str:
    # Ctrl-Z ends a file that DOS tools have joined.
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a")))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # TOML starts with an ASCII character, so a zero byte beside it shows UTF-16 without a mark.
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return _utf8_or_windows(data)


def _utf8_or_windows(data: bytes) -> str:
    """Byte by byte, since a file that two editors have touched may hold both."""
    text = data.decode("utf-8", "surrogateescape")
    return re.sub(
        "[\udc80-\udcff]", lambda odd: bytes([ord(odd[0]) & 0xFF]).decode("cp1252", "replace"), text
    )
