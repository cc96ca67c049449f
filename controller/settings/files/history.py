"""What each version of a configuration file changed, and the way back to one."""

import functools
from pathlib import Path
from typing import NamedTuple

from controller.settings.errors import SettingsError
from controller.settings.files.loading import parse_file
from controller.settings.files.merging import Values, described
from controller.settings.files.storing import read_stored, replace_file
from controller.settings.files.versions import KEPT, Version, last_restored, versions
from controller.settings.keys import changes, flatten


class Entry(NamedTuple):
    version: int
    time: str
    """UTC, in ISO 8601."""
    stored: bool
    """The file holds this one now."""
    summary: str


class Undo(NamedTuple):
    """A way back that has been checked, and not yet taken."""

    path: Path
    version: Version
    old_data: bytes | None
    old: Values | None
    """None if the file does not load."""
    new: Values

    def carry_out(self) -> None:
        replace_file(self.path, self.old_data, self.version.data, restoring=self.version.number)


def history(path: Path) -> list[Entry]:
    """Oldest first."""
    try:
        data = read_stored(path)
    except SettingsError:
        data = None
    entries, before = [], None
    for version in versions(path):
        if (values := _values(version.data)) is None:
            summary = "Does not load."  # The reason might quote a comment, and those are private.
        elif before is None:
            summary = "The oldest that is kept."
        else:
            summary = f"Changed {described(changes(before, values))}."
        before = values or before
        time = version.time.isoformat(timespec="seconds")
        entries.append(Entry(version.number, time, version.data == data, summary))
    return entries


def plan_undo(path: Path, number: int = 0) -> Undo:
    """Back to that version. 0 is the one before the file's or, after an edit by hand, the one it held."""
    data, kept = read_stored(path), versions(path)
    if number:
        candidates = [version for version in kept if version.number == number]
        lack = f"no version {number} that loads"
    else:
        held = next((version.number for version in kept if version.data == data), None)
        newest = held - 1 if held else last_restored(path)
        candidates = [version for version in kept if newest is None or version.number <= newest]
        lack = "no earlier version"
    for version in reversed(candidates):
        if values := _values(version.data):
            return Undo(path, version, data, _values(data) if data else None, values)
    raise SettingsError(f"{path} has {lack}. `m3 config history` lists those that are kept.")


@functools.lru_cache(KEPT + 2)
def _values(data: bytes) -> Values | None:
    try:
        return flatten(parse_file(data, "a version"))
    except SettingsError:
        return None
