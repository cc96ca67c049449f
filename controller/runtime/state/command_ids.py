"""Command ids that no earlier run has used.

A file holds a number above every id that was given out. It is raised a block ahead of need, so that no
command waits for the disk, and `kill -9` merely skips some ids.
"""

import json
from pathlib import Path

import structlog

from controller.durable import write_atomically
from controller.runtime.errors import StartError
from controller.runtime.state.as_json import MissingFile, NewerFile, UnusableFile, read_document

VERSION = 1
BLOCK = 10_000
_EPOCH_S = 1_767_225_600  # the start of 2026
_IDS_PER_S = 4
"""Far more than a telescope uses, and few enough to fit 32 bits until 2059."""
_LAST_START = 2**32 - 100_000_000
"""Leaves any run room to count on."""

log = structlog.get_logger()


class CommandIds:
    def __init__(self, path: Path, unix_time_s: float) -> None:
        self._path = path
        # The file may be new, or an old copy. Ids grow more slowly than this floor, so none has reached it.
        floor = max(int((unix_time_s - _EPOCH_S) * _IDS_PER_S), 0) % _LAST_START + 1
        self._on_disk = self._read()
        self.first = self._next = self._on_disk if floor < self._on_disk <= _LAST_START else floor
        self._reserved = self.first + BLOCK

    def note(self, command_id: int) -> bool:
        """Count a command. Says whether it is time to `store`."""
        self._next = max(self._next, command_id + 1)
        if running_out := self._reserved - self._next < BLOCK // 2:
            self._reserved = self._next + BLOCK
        return running_out

    def give_back(self) -> None:
        """At the end, so that many short runs do not use the ids up."""
        self._reserved = self._next

    def store(self) -> None:
        """Blocks until it is on disk. A failure is only logged: it must not cost the night."""
        if (reserved := self._reserved) != self._on_disk:
            document = {"version": VERSION, "next_free_id": reserved}
            try:
                write_atomically(self._path, json.dumps(document).encode() + b"\n")
                self._on_disk = reserved
            except OSError as error:
                log.error("cannot write", problem=f"{self._path}: {error.strerror}")

    def _read(self) -> int:
        try:
            return int(read_document(self._path, VERSION, "a file of command ids")["next_free_id"])
        except MissingFile:
            return 0
        except NewerFile as error:
            raise StartError(f"{error} Or remove the file.") from None
        except (UnusableFile, ValueError, TypeError, KeyError, OverflowError):
            log.warning("the last command id is unknown, so some ids are skipped", file=str(self._path))
            return 0
