"""The names of the recorder's files, and what they tell. Unlike the format, this does not import the core."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

SUFFIX = ".m3rec"
FILE_NAME = re.compile(rf"(?P<time>\d{{8}}T\d{{6}}\.\d{{6}})Z-(?P<reason>[A-Za-z]+)\{SUFFIX}(\.new)?")
"""Of the files that the recorder has saved, or has begun to."""
ON_REQUEST = "request"
KEPT_FILES = 20
"""Of each kind, so that requests cannot push out a fault."""


class RecordedFault(NamedTuple):
    file: str
    name: str
    time: str
    """When the file was saved, in ISO 8601."""


def recorded_faults(folder: Path) -> list[RecordedFault]:
    """Newest first. Only the files' names are read."""
    found = []
    for path in sorted(folder.glob(f"*{SUFFIX}"), reverse=True):
        if (match := FILE_NAME.fullmatch(path.name)) and match["reason"] != ON_REQUEST:
            try:
                time = datetime.fromisoformat(match["time"]).replace(tzinfo=UTC)
            except ValueError:
                continue
            found.append(RecordedFault(path.name, match["reason"], time.isoformat()))
    return found[:KEPT_FILES]
