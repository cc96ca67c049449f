"""Disk work, off the scan's path."""

import os
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import structlog

from controller.mechanism.api.memory import Memory
from controller.runtime.state import command_ids
from controller.runtime.state.folder import COMMAND_IDS_FILE, STATE_FILE
from controller.runtime.state.state_file import StateFile

RETRY_S = 5.0
_CLOSE_TIMEOUT_S = 5.0

log = structlog.get_logger()


class Writer:
    """Keeps one file up to date from a thread. The newest write wins, and a failed one is tried again."""

    def __init__(self, name: str) -> None:
        self.problem = ""
        """Why the last write failed."""
        self._name = name
        self._write: Callable[[], None] | None = None
        self._asked = 0
        self._tried = 0
        self._closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        """The newest write has neither succeeded nor failed yet."""
        return self._tried != self._asked

    def put(self, write: Callable[[], None]) -> None:
        with self._changed:
            self._write = write
            self._asked += 1
            self._changed.notify()

    def close(self) -> None:
        """Finish the last write, unless the disk hangs."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(_CLOSE_TIMEOUT_S)
        if self._thread.is_alive():
            log.error("the disk does not answer", file=self._name)

    def _work(self) -> None:
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(lambda: self.busy or self._closing, RETRY_S if self.problem else None)
                write, asked, closing = self._write, self._asked, self._closing
            if write and (asked != self._tried or self.problem):
                self._try(write)
            self._tried = asked

    def _try(self, write: Callable[[], None]) -> None:
        problem = ""
        try:
            write()
        except OSError as error:
            problem = f"{self._name}: {error.strerror or error}"
        if problem and problem != self.problem:
            log.error("cannot write", problem=problem)
        elif self.problem and not problem:
            log.info("written again", file=self._name)
        self.problem = problem


class Storage:
    """What a run takes from the state folder at its start, and puts back as it goes."""

    def __init__(self, folder: Path, *, simulated: bool) -> None:
        self._file = StateFile(folder / STATE_FILE, simulated=simulated)
        self._ids_path = folder / COMMAND_IDS_FILE
        self.stored = self._file.load()
        self.first_command_id = command_ids.first_id(self._ids_path, time.time())
        self.state = Writer(str(self._file.path))
        self._ids = Writer(str(self._ids_path))
        self._next_id = self._reserved_id = self.first_command_id
        self.note_command(0)
        if not os.path.exists(self._file.path):
            self.store(self.stored)  # From now on the folder is of this kind.
        give_up_s = time.monotonic() + _CLOSE_TIMEOUT_S
        while (self._ids.busy or self.state.busy) and time.monotonic() < give_up_s:
            time.sleep(0.001)

    def store(self, memory: Memory) -> None:
        self.state.put(partial(self._file.store, memory))

    def note_command(self, command_id: int) -> None:
        self._next_id = max(self._next_id, command_id + 1)
        if self._reserved_id - self._next_id < command_ids.BLOCK // 2:
            self._reserved_id = self._next_id + command_ids.BLOCK
            self._ids.put(partial(command_ids.reserve, self._ids_path, self._reserved_id))

    def close(self) -> None:
        # Handing the rest of the block back keeps the ids from running ahead of the calendar.
        self._ids.put(partial(command_ids.reserve, self._ids_path, self._next_id))
        self.state.close()
        self._ids.close()
