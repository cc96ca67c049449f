"""The core's types as plain JSON data, and the reading of JSON files that have a version."""

import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from controller.durable import read_at_most
from controller.settings.errors import SettingsError
from controller.settings.files.text import as_text

_MAX_BYTES = 1_000_000  # The largest of these files, with three drives' parameters, has 3 kB.


class UnusableFile(Exception):
    """The message names the file and the cause."""


class MissingFile(UnusableFile):
    """There is none."""


class NewerFile(UnusableFile):
    """A later release wrote it."""


def read_document(path: Path, version: int, kind: str, format_name: str | None = None) -> dict[str, Any]:
    """However an editor saved it. `kind` says what it should be. Raises `UnusableFile`."""
    try:
        document = json.loads(as_text(read_at_most(path, _MAX_BYTES), str(path)))
    except OSError as error:
        problem = MissingFile if isinstance(error, FileNotFoundError) else UnusableFile
        raise problem(f"{path} cannot be read: {error.strerror}.") from None
    except SettingsError as error:
        raise UnusableFile(str(error)) from None
    except (ValueError, RecursionError) as error:
        raise UnusableFile(f"{path} is not {kind}, or is damaged: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != format_name:
        raise UnusableFile(f"{path} is not {kind}.")
    if type(found := document.get("version")) is not int or found < 1:
        raise UnusableFile(f"{path} is damaged: it has no format version.")
    if found > version:
        raise NewerFile(
            f"{path} has format {found!r:.20}, and this release reads up to {version}: upgrade it."
        )
    return document


def named(value: Any) -> Any:
    """Named tuples and dataclasses become objects, so that a later release can add a field anywhere."""
    if hasattr(value, "_asdict"):
        return {name: named(field) for name, field in value._asdict().items()}
    if is_dataclass(value):
        return {field.name: named(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {name: named(field) for name, field in value.items()}
    if isinstance(value, tuple | list):
        return [named(item) for item in value]
    return value
