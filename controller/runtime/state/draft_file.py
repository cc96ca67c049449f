"""What one server process hands on to the next about the configurations. Each `m3 serve` begins it anew."""

import contextlib
import json
from pathlib import Path
from typing import NamedTuple

import structlog
from pydantic import TypeAdapter

from controller.durable import read_at_most, remove_durably, write_atomically
from controller.settings.files.limits import MAX_BYTES
from controller.settings.keys import Value, find_key, flatten
from controller.settings.schema import Settings

VERSION = 1
_MAX_BYTES = 25 * MAX_BYTES  # four configurations, and JSON may spell a character in six bytes

log = structlog.get_logger()


class Draft(NamedTuple):
    """Four configurations, each by dotted key."""

    remote: dict[str, Value]
    current: dict[str, Value]
    """What was in force, so that the draft can take over any change since."""
    at_start: dict[str, Value]
    base: dict[str, Value]
    """What the file and the controller last had in common: where the file differs, it was edited."""

    @classmethod
    def fresh(cls, current: Settings, stored: Settings) -> "Draft":
        return cls(flatten(current), flatten(current), flatten(current), flatten(stored))


def begin(path: Path, draft: Draft) -> None:
    with contextlib.suppress(OSError):  # The server tries again, and reports it.
        remove_durably(path)
        store(path, draft)


def store(path: Path, draft: Draft) -> None:
    """Blocks until it is on disk. Raises `OSError`."""
    write_atomically(path, json.dumps({"version": VERSION, **draft._asdict()}).encode() + b"\n", 0o600)


def load(path: Path) -> Draft | None:
    try:
        document = json.loads(read_at_most(path, _MAX_BYTES))
        if document.pop("version") != VERSION:
            raise ValueError("another version")
        draft = TypeAdapter(Draft).validate_python(document)
        if not all(find_key(key) for key in draft.remote):
            raise ValueError("an unknown key")
    except FileNotFoundError:
        return None
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        log.warning("the draft of the configuration is lost", unreadable=str(path))
        return None
    return draft
