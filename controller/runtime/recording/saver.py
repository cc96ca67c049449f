"""Decides when the flight recorder is written out, and does it from a thread."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import structlog

from controller.runtime.link.messages import Saved
from controller.runtime.recording.names import ON_REQUEST
from controller.runtime.recording.recorder import Recorder, save

# After a fault, go on recording until the motors are off.
_MIN_TAIL_S = 0.5
_MAX_TAIL_S = 5.0

log = structlog.get_logger()


class RecordingSaver:
    def __init__(self, recorder: Recorder, folder: Path, *, simulated: bool) -> None:
        self._recorder = recorder
        self._save = partial(save, folder=folder, simulated=simulated)
        self._thread = ThreadPoolExecutor(1, "recordings")
        self._thread.submit(int).result()  # Start it before the scan is pinned.
        self._saving: asyncio.Future[Saved] | None = None
        self._fault = ""
        self._fault_s = 0.0

    @property
    def busy(self) -> bool:
        return self._saving is not None and not self._saving.done()

    def note_fault(self, name: str, machine_time_s: float) -> None:
        """Faults that follow before the file is written are in it too."""
        if not self._fault:
            self._fault, self._fault_s = name, machine_time_s

    def poll(self, machine_time_s: float, at_rest: bool) -> None:
        tail_s = _MIN_TAIL_S if at_rest else _MAX_TAIL_S
        if self._fault and machine_time_s - self._fault_s >= tail_s and not self.busy:
            self._start(self._fault)
            self._fault = ""

    def request(self, when_saved: Callable[[Saved], None]) -> None:
        """Only while not `busy`."""
        self._start(ON_REQUEST).add_done_callback(lambda saving: when_saved(saving.result()))

    def close(self) -> None:
        if self._fault:
            self._thread.submit(self._write, self._recorder.contents(), self._fault)
        self._thread.shutdown()

    def _start(self, reason: str) -> "asyncio.Future[Saved]":
        loop = asyncio.get_running_loop()
        self._saving = loop.run_in_executor(self._thread, self._write, self._recorder.contents(), reason)
        return self._saving

    def _write(self, contents: list[bytes], reason: str) -> Saved:
        try:
            path = self._save(contents, reason=reason)
        except OSError as error:
            log.error("recording not saved", reason=reason, problem=str(error))
            return Saved(None, f"the recording was not saved: {error.strerror}; check the state folder")
        log.info("recording saved", file=str(path))
        return Saved(path)
