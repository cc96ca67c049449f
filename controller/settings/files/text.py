"""From a file's bytes to its text, however an editor saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from controller.settings.errors import SettingsError
from controller.settings.files.limits import MAX_BYTES as MAX_BYTES
from controller.settings.files.limits import check_size

# UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
# Composing takes time by the square of a run of accents. These pieces end where no accent follows.
_PIECE = re.compile(r".{1,100}[^\x00-\x7f]{0,100}", re.DOTALL)


def read_text(path: Path) -> str:
    return as_text(read_bytes(path), str(path))


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise SettingsError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read: {error.strerror}.") from None
    check_size(len(data), str(path))
    return data


def as_text(data: bytes, source: str) -> str:
    """With plain newlines and composed accents."""
    try:
        text = _decode(data)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise SettingsError(f"{source}: this is not text in a known encoding. Save it as UTF-8.")
    return tidy(text)


def tidy(text: str) -> str:
    # Ctrl-Z ends a file that DOS tools have joined.
    text = re.sub(r"(?<!\r)\r++\n", "\n", text.lstrip("\ufeff").rstrip("\x1a")).replace("\r", "\n")
    return "".join(unicodedata.normalize("NFC", piece) for piece in _PIECE.findall(text))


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
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS)
