"""Work on the disk, which a call may wait for only while nothing moves.

A client that waits for each answer could send no Stop meanwhile.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

import structlog

from controller.mechanism.api.commands import Reply
from controller.mechanism.api.snapshot import State
from controller.model.variables import VARIABLES
from controller.opcua.nodes.space import Space
from controller.runtime.link.messages import LinkError, ServerLink
from controller.security.files import SecurityError
from controller.settings.errors import SettingsError

MAX_PENDING = 8
MAX_WAIT_S = 3.0
_POLL_S = 0.02
_LAST_SAVE = VARIABLES["M3.LastSave"]
_log = structlog.get_logger()

T = TypeVar("T")


class Saving:
    def __init__(self, space: Space, link: ServerLink) -> None:
        self._space, self._link = space, link
        self._tasks: set[asyncio.Task[Any]] = set()
        self._pending = 0

    async def run(self, work: Callable[[], Awaitable[str]], then: Callable[[Reply], object] = bool) -> Reply:
        """`work` returns what to tell the user. `then` hears how it went, even if the reply cannot wait."""
        if self._pending >= MAX_PENDING:
            reply = Reply(False, 0, "Not saved: the disk is still busy with earlier saves. Try again.")
            then(reply)
            return reply
        self._pending += 1
        await self._space.write(_LAST_SAVE, "Saving.")
        task = self.start(self._work(work, then))
        for _ in range(round(MAX_WAIT_S / _POLL_S)):
            if self._link.status.snapshot.state in (State.INITIALIZING, State.MOVING):
                break
            await asyncio.wait([task], timeout=_POLL_S)
            if task.done():
                return task.result()
        return Reply(True, 0, f"Saving. {_LAST_SAVE.path} will say how it went.")

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """In the background. `finish` waits for it."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def finish(self) -> None:
        give_up_s = time.monotonic() + MAX_WAIT_S
        while self._tasks and (left_s := give_up_s - time.monotonic()) > 0:
            await asyncio.wait(self._tasks, timeout=left_s)

    async def _work(self, work: Callable[[], Awaitable[str]], then: Callable[[Reply], object]) -> Reply:
        reply = Reply(False, 0, "Not saved: an internal error. The log has more.")
        try:
            reply = Reply(True, 0, await work())
        except (SettingsError, SecurityError, LinkError) as error:
            reply = Reply(False, 0, f"Not saved: {error}")
            _log.warning("not saved", reason=str(error))
        finally:
            self._pending -= 1
            then(reply)
            await self._space.write(_LAST_SAVE, reply.reason)
        return reply


class Refresh:
    """Work that brings something up to date. It runs once more if asked for while it runs."""

    def __init__(self, saving: Saving, work: Callable[[], Awaitable[None]]) -> None:
        self._saving, self._work = saving, work
        self._task: asyncio.Task[None] | None = None
        self._asked = False

    @property
    def busy(self) -> bool:
        return self._task is not None and not self._task.done()

    def request(self) -> asyncio.Task[None]:
        self._asked = True
        if self._task is None or self._task.done():
            self._task = self._saving.start(self._run())
        return self._task

    async def _run(self) -> None:
        while self._asked:
            self._asked = False
            await self._work()
