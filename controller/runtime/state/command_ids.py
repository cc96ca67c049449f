"""Command ids that no earlier run has used.

Ids are reserved on disk a block ahead, in a file of their own, so neither `kill -9` nor a lost state file can
bring one back. If this file is lost too, the calendar stands in: no run starts below four ids for each second
since 2026, which fits 32 bits until 2059.
"""

import json
from pathlib import Path

import structlog

from controller.durable import write_atomically
from controller.runtime.errors import StartError

VERSION = 1
BLOCK = 10_000
_EPOCH_S = 1_767_225_600
_IDS_PER_S = 4
_LAST_START = 2**32 - 100_000_000
"""Leaves any run room to count on."""

log = structlog.get_logger()


def first_id(path: Path, unix_time_s: float) -> int:
    by_calendar = max(int((unix_time_s - _EPOCH_S) * _IDS_PER_S), 0) % _LAST_START + 1
    reserved = _read(path)
    return max(by_calendar, reserved) if reserved <= _LAST_START else by_calendar


def reserve(path: Path, next_free_id: int) -> None:
    """Blocks until it is on disk. Raises `OSError`."""
    write_atomically(path, json.dumps({"version": VERSION, "next_free_id": next_free_id}).encode() + b"\n")


def _read(path: Path) -> int:
    try:
        with path.open("rb") as file:
            document = json.loads(file.read(1000))
        if document["version"] > VERSION:
            raise StartError(f"{path} is from a newer release: upgrade m3-deviator, or remove the file")
        return int(document["next_free_id"])
    except FileNotFoundError:
        return 0
    except (OSError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
        log.warning("command ids continue from the calendar", unreadable=str(path))
        return 0
