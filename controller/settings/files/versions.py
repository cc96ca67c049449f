"""The numbered versions of a configuration file, in the folder NAME.versions beside it."""

import contextlib
import os
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from controller.durable import make_folder, read_at_most, remove_durably, write_atomically
from controller.settings.files.limits import MAX_BYTES

KEPT = 50
"""Each Teach makes one, and a night may teach every focus several times."""
_RESTORED = "restored"
_NAME = re.compile(r"[1-9][0-9]{0,8}\.toml")


class Version(NamedTuple):
    number: int
    path: Path
    time: datetime
    """When the file came to hold this."""
    data: bytes


def versions(path: Path) -> list[Version]:
    """Those that can be read, oldest first. No two are alike."""
    found = []
    for number, file in _files(path)[-KEPT:]:
        with contextlib.suppress(OSError):
            time = datetime.fromtimestamp(file.stat().st_mtime, UTC)
            found.append(Version(number, file, time, read_at_most(file, MAX_BYTES)))
    return found


def keep(path: Path, source: Path, mode: int) -> None:
    """Make what `source` holds the newest version of `path`. Raises `OSError`."""
    data, written_ns = read_at_most(source, MAX_BYTES), source.stat().st_mtime_ns
    files = _files(path)
    twins = [version.path for version in versions(path) if version.data == data]
    if files and files[-1][1] in twins:
        return
    make_folder(_folder(path))
    newest = _folder(path) / f"{files[-1][0] + 1 if files else 1}.toml"
    write_atomically(newest, data, mode)
    os.utime(newest, ns=(written_ns, written_ns))
    # With two alike, going back one version at a time would run in a circle.
    others = [file for _, file in files if file not in twins]
    for file in (*twins, *others[: 1 - KEPT]):
        remove_durably(file)


def note_restored(path: Path, number: int | None) -> None:
    """Remember that the file went back to this version; None after a save. As far as the disk allows."""
    with contextlib.suppress(OSError):
        if number is None:
            remove_durably(_folder(path) / _RESTORED)
        else:
            write_atomically(_folder(path) / _RESTORED, b"%d\n" % number)


def last_restored(path: Path) -> int | None:
    try:
        return int(read_at_most(_folder(path) / _RESTORED, 20))
    except (OSError, ValueError):
        return None


def _folder(path: Path) -> Path:
    path = path.resolve()
    return path.with_name(f"{path.name}.versions")


def _files(path: Path) -> list[tuple[int, Path]]:
    try:
        return sorted(
            (int(file.stem), file) for file in _folder(path).iterdir() if _NAME.fullmatch(file.name)
        )
    except OSError:
        return []
