"""The retained alarms on disk, so that a new server process knows what was acknowledged, and by whom.

The file holds only within one run of the controller. After that, whatever is active has been raised anew.
"""

import asyncio
import contextlib
from pathlib import Path

import structlog
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from controller.durable import remove_durably, write_atomically
from controller.opcua.nodes.condition import Condition

VERSION = 1
_MAX_BYTES = 1_000_000  # twice every alarm with its longest comment and all its EventIds
_MAX_WAIT_S = 1.0
_RETRY_S = 5.0
_log = structlog.get_logger()


class StoredAlarm(BaseModel):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")

    active: bool
    acknowledged: bool
    message: str
    comment: str
    user: str
    active_time: AwareDatetime
    comment_time: AwareDatetime
    event_ids: list[bytes]


class _Document(BaseModel):
    version: int = Field(le=VERSION)
    run_id: str
    alarms: dict[str, StoredAlarm]


class AlarmFile:
    def __init__(self, state_dir: Path, run_id: str) -> None:
        self._path, self._run_id = state_dir / "alarms.json", run_id
        self._unwritten: bytes | None = None
        self._writing: asyncio.Task[None] | None = None
        self._failing = False

    def restore(self, conditions: dict[str, Condition]) -> None:
        try:
            with self._path.open("rb") as file:
                document = _Document.model_validate_json(file.read(_MAX_BYTES))
        except FileNotFoundError:
            return
        except (OSError, ValidationError):
            _log.warning("active alarms await acknowledgement again", unreadable=str(self._path))
            return
        for name, stored in document.alarms.items() if document.run_id == self._run_id else ():
            if condition := conditions.get(name):
                vars(condition).update(stored.model_dump(exclude={"event_ids"}))
                condition.acknowledged |= not condition.kind.needs_person
                condition.event_ids.extend(stored.event_ids)

    def store(self, retained: list[Condition]) -> None:
        """Returns at once. The newest contents win."""
        alarms = {each.kind.name: _stored(each) for each in retained}
        self._unwritten = (
            _Document(version=VERSION, run_id=self._run_id, alarms=alarms).model_dump_json().encode()
        )
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write())

    async def settle(self) -> None:
        """Wait for the disk, but not for a slow or a full one."""
        if self._writing is not None and not self._failing:
            await asyncio.wait([self._writing], timeout=_MAX_WAIT_S)

    async def close(self) -> None:
        await self.settle()
        if self._writing is not None:
            self._writing.cancel()

    async def _write(self) -> None:
        while (data := self._unwritten) is not None:
            try:
                await asyncio.to_thread(write_atomically, self._path, data)
            except OSError as error:
                if not self._failing:
                    _log.warning("acknowledgements not stored", file=str(self._path), reason=error.strerror)
                self._failing = True
                # What it holds is out of date, and could pass a later alarm as acknowledged.
                with contextlib.suppress(OSError):
                    await asyncio.to_thread(remove_durably, self._path)
                await asyncio.sleep(_RETRY_S)
                continue
            self._failing = False
            if self._unwritten is data:
                self._unwritten = None


def _stored(condition: Condition) -> StoredAlarm:
    fields = {name: getattr(condition, name) for name in StoredAlarm.model_fields}
    # A file name in a message may hold bytes that UTF-8 cannot carry.
    return StoredAlarm(**fields | {"message": condition.message.encode(errors="replace").decode()})
