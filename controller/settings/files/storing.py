"""Write settings back into the user's file, keeping its comments and its earlier versions."""

import contextlib
import os
import stat
from collections.abc import Container, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from controller.durable import write_atomically
from controller.settings.checking import unflatten
from controller.settings.errors import SettingsError
from controller.settings.example import example_text
from controller.settings.files import versions
from controller.settings.files.limits import MAX_BYTES
from controller.settings.files.lines import Lines
from controller.settings.files.loading import parse_file, parse_settings
from controller.settings.files.merging import Values, listed, merge, spelled
from controller.settings.files.text import as_text, read_bytes, tidy
from controller.settings.keys import difference, flatten, nest
from controller.settings.schema import Settings


def render_settings(settings: Settings, template: str | None = None) -> str:
    """TOML for `settings`: the text `template` with only the differing values changed.

    Without a template, or with one that does not load, it is the commented example with these values.
    """
    if template and not template.isspace():
        # tomlkit cannot edit every layout of dotted keys and split tables, so its result is checked.
        with contextlib.suppress(SettingsError, tomlkit.exceptions.TOMLKitError):
            edited = _edited(template, settings)
            # One that has grown too long is refused when it is stored, rather than losing its comments.
            if len(edited) > MAX_BYTES or parse_settings(edited) == settings:
                return edited
    return example_text(settings)


def store_settings(path: Path, settings: Settings, template: str | None = None) -> None:
    """Make the file hold `settings`, whatever it held. `template` gives the comments if it does not exist."""
    _store(path, read_stored(path), settings, template)


def store_changes(path: Path, base: Values, wanted: Values, needed: Container[str] = ()) -> Settings:
    """Make the changes from `base` to `wanted` in the file, and keep any edits that it has had since `base`.

    `needed` are keys to put back if they were removed. Returns what the file then holds.
    """
    data, stored = read_stored(path), base
    if data and data.strip():
        try:
            stored = flatten(parse_file(data, str(path)))
        except SettingsError as error:
            raise SettingsError(f"{error} Mend the file, or go back with `m3 config undo`.") from None
    base = {key: value for key, value in base.items() if key in stored or key not in needed}
    merged, conflicts = merge(base, wanted, stored)
    fix = "Edit the file to agree, or put it in force with `m3 config apply`."
    if conflicts:
        both = (
            f"{key} ({spelled(stored.get(key))} in the file, {spelled(wanted.get(key))} in force)"
            for key in conflicts
        )
        raise SettingsError(f"{path} was edited where the controller has changes too: {listed(both)}. {fix}")
    try:
        settings = unflatten(merged)
    except SettingsError as error:
        raise SettingsError(f"{path} has values that do not go with these changes: {error} {fix}") from None
    _store(path, data, settings, None)
    return settings


def read_stored(path: Path) -> bytes | None:
    """None if there is no such file."""
    return read_bytes(path) if os.path.exists(path) else None


def replace_file(path: Path, old: bytes | None, new: bytes, *, restoring: int | None = None) -> None:
    """In one step, if it still holds `old`, which stays as a version and as NAME.previous.

    This blocks until the disk has it. `restoring` is the version that `new` is, which keeps its number.
    """
    if len(new) > MAX_BYTES:
        raise SettingsError(f"{path} would be over 1 MB, and could not be loaded again. Shorten it first.")
    path = path.resolve()  # A link stays a link.
    previous, mode = path.with_name(f"{path.name}.previous"), 0o644
    try:
        if old is not None:
            mode, kept = stat.S_IMODE(path.stat().st_mode), versions.versions(path)
            if not kept and previous.is_file():  # From a release that kept only this one.
                versions.keep(path, previous, mode)
            write_atomically(previous, old, mode)
            if not (restoring and any(version.data == old for version in kept)):
                versions.keep(path, path, mode)
        if read_stored(path) != old:
            raise SettingsError(f"{path} was edited during the save. Try again.")
        write_atomically(path, new, mode)
    except OSError as error:
        raise SettingsError(
            f"{path}: cannot be saved: {error.strerror}. Check the folder's permissions and free space."
        ) from None
    versions.note_restored(path, restoring)
    if not restoring:
        with contextlib.suppress(OSError):  # The next save makes up for it.
            versions.keep(path, path, mode)


def _store(path: Path, old: bytes | None, settings: Settings, template: str | None) -> None:
    if old is not None:
        template = as_text(old, str(path))
    text = render_settings(settings, template)
    if old is not None and text == template:
        return  # A second save makes no new version.
    if old and b"\r\n" in old.replace(b"\0", b""):
        text = text.replace("\n", "\r\n")
    replace_file(path, old, text.encode())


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
