"""Serves the recordings of faults. Each file is read once, in a thread, however often clients ask."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from controller.runtime.recording.names import RecordedFault, recorded_faults

_MAX_WAIT_S = 0.2
"""The caller's other requests wait behind this one, and a panel takes a silence for a lost link."""


class Recordings:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._thread = ThreadPoolExecutor(1, "excerpts")
        self._excerpts: dict[str, asyncio.Future[tuple[str, str]]] = {}

    async def get_faults(self) -> tuple[str]:
        return (json.dumps([each._asdict() for each in await self._listed()]),)

    async def get_excerpt(self, file: str) -> tuple[str, str]:
        # Only a listed name is ever made a path.
        if file not in {each.file for each in await self._listed()}:
            return "", "The controller keeps no such recording of a fault."
        if file not in self._excerpts:
            self._excerpts[file] = asyncio.get_running_loop().run_in_executor(self._thread, self._read, file)
        done, _ = await asyncio.wait([self._excerpts[file]], timeout=_MAX_WAIT_S)
        return done.pop().result() if done else ("", "")

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _listed(self) -> list[RecordedFault]:
        faults = await asyncio.to_thread(recorded_faults, self._folder)
        for gone in self._excerpts.keys() - {each.file for each in faults}:
            del self._excerpts[gone]
        return faults

    def _read(self, file: str) -> tuple[str, str]:
        # Only now: the format imports the whole core, which would slow every start of the server.
        from controller.runtime.recording.excerpt import excerpt
        from controller.runtime.recording.file_format import RecordingError

        try:
            return json.dumps(excerpt(self._folder / file)._asdict(), separators=(",", ":")), ""
        except RecordingError as error:
            return "", f"The recording cannot be read: {str(error).replace(f'{self._folder}/', '')}."
