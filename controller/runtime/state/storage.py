"""Disk work, off the scan's path."""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path

import structlog

from controller.mechanism.api.memory import Memory
from controller.runtime.state.command_ids import CommandIds
from controller.runtime.state.folder import COMMAND_IDS_FILE, MOTION_LOCK_FILE, STATE_FILE
from controller.runtime.state.lock_file import LockFile, maybe_lost
from controller.runtime.state.state_file import StateFile

RETRY_S = 5.0
_CLOSE_TIMEOUT_S = 5.0

log = structlog.get_logger()


class Writer:
    """Keeps files up to date from a thread. The newest write wins, and a failed one is tried again."""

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
        self.folder = folder
        self._file = StateFile(folder / STATE_FILE, simulated=simulated)
        self._lock = LockFile(folder / MOTION_LOCK_FILE)
        self.stored = self._load()
        self._ids = CommandIds(folder / COMMAND_IDS_FILE, time.time())
        self.first_command_id = self._ids.first
        # Once stored, the folder is of this kind, and has space for a lock.
        is_new = not (os.path.exists(self._file.path) and os.path.exists(self._lock.path))
        self._memory = self.stored if is_new else None
        self.state = Writer(str(self._file.path))
        self.state.put(self._write_all)
        give_up_s = time.monotonic() + _CLOSE_TIMEOUT_S
        while self.state.busy and time.monotonic() < give_up_s:
            time.sleep(0.001)

    def store(self, memory: Memory) -> None:
        self._memory = memory
        self.state.put(self._write_all)

    def note_command(self, command_id: int) -> None:
        if self._ids.note(command_id):
            self.state.put(self._write_all)

    def close(self) -> None:
        self._ids.give_back()
        self.state.put(self._write_all)
        self.state.close()

    def _load(self) -> Memory:
        """Locked if either file says so. The lock's own file has the newer reason, unless it is damaged."""
        memory, reason = self._file.load(), self._lock.load()
        if memory.lock_reason and reason in ("", maybe_lost(self._lock.path)):
            return memory
        return memory._replace(lock_reason=reason)

    def _write_all(self) -> None:
        try:
            if (memory := self._memory) is not None:
                self._write(memory)
        finally:
            self._ids.store()

    def _write(self, memory: Memory) -> None:
        try:
            self._lock.store(memory.lock_reason)
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.store(memory)
            raise OSError(error.errno, f"{error.strerror}, so a restart may lose a lock") from error
        self._file.store(memory)
