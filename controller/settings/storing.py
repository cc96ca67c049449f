"""Write settings back into the user's file, keeping its comments and its previous version."""

import contextlib
import stat
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from controller.durable import write_atomically
from controller.settings.errors import SettingsError
from controller.settings.example import example_text
from controller.settings.keys import difference, flatten, nest
from controller.settings.lines import Lines
from controller.settings.loading import parse_settings
from controller.settings.schema import Settings
from controller.settings.text import MAX_BYTES, read_text, tidy


def render_settings(settings: Settings, template: str | None = None) -> str:
    """TOML for `settings`: the text `template` with only the differing values changed.

    Without a template, or with one that does not load, it is the commented example with these values.
    """
    if template and not template.isspace():
        # tomlkit cannot edit every layout of dotted keys and split tables, so its result is checked.
        with contextlib.suppress(SettingsError, tomlkit.exceptions.TOMLKitError):
            edited = _edited(template, settings)
            if parse_settings(edited) == settings:
                return edited
    return example_text(settings)


def store_settings(path: Path, settings: Settings, template: str | None = None) -> None:
    """Replace the file in one step, as UTF-8. The version before it stays as NAME.previous.

    `template` gives the comments if the file does not exist yet. This blocks until the disk has it.
    """
    path = path.resolve()  # A link stays a link.
    try:
        old, mode = b"", 0o644
        if exists := path.exists():
            template = read_text(path)
            old, mode = path.read_bytes()[:MAX_BYTES], stat.S_IMODE(path.stat().st_mode)
        text = render_settings(settings, template)
        if exists and text == template:
            return  # A second save must not push the previous version out.
        if b"\r\n" in old.replace(b"\0", b""):
            text = text.replace("\n", "\r\n")
        if exists:
            write_atomically(path.with_name(f"{path.name}.previous"), old, mode)
        write_atomically(path, text.encode(), mode)
    except OSError as error:
        raise SettingsError(
            f"{path}: cannot be saved: {error.strerror}. Check the folder's permissions and free space."
        ) from None


def _edited(template: str, settings: Settings) -> str:
    old = parse_settings(template)
    document = tomlkit.parse(Lines(tidy(template)).quoted_text())
    changes = {change.key: change.new for change in difference(old, settings)}
    if old.positions != settings.positions:
        if "positions" in document:
            positions: Any = document["positions"]
            for name in old.positions.keys() - settings.positions.keys():
                del positions[name]
        else:
            # The first position in a file replaces the default ones, so all must be written.
            values = flatten(settings)
            changes = {key: values[key] for key in values if key.startswith("positions.")} | changes
    for key in (key for key, value in changes.items() if value is None):
        *tables, name = key.split(".")
        table: Any = document
        for part in tables:
            table = table.get(part, {})
        table.pop(name, None)
    _merge(document, nest(changes.items()))
    return tomlkit.dumps(document)


def _merge(table: MutableMapping[str, Any], changes: dict[str, Any]) -> None:
    # A new table goes in whole: where its parent is split across the file, tomlkit drops later additions.
    for name, value in changes.items():
        if isinstance(value, dict) and name in table:
            _merge(table[name], value)
        else:
            table[name] = list(value) if isinstance(value, tuple) else value
