"""Work on the disk, which a call may wait for only while nothing moves.

A connection serves one request at a time, so a Stop would wait behind it.
"""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

from controller.mechanism.api.commands import Reply
from controller.mechanism.api.snapshot import State
from controller.model.variables import VARIABLES
from controller.opcua.space import Space
from controller.runtime.link.messages import LinkError, ServerLink
from controller.settings.errors import SettingsError

MAX_PENDING = 8
MAX_WAIT_S = 3.0
_POLL_S = 0.02
_LAST_SAVE = VARIABLES["M3.LastSave"]
_log = structlog.get_logger()


class Saving:
    def __init__(self, space: Space, link: ServerLink) -> None:
        self._space, self._link = space, link
        self._pending: set[asyncio.Task[Reply]] = set()

    async def run(self, work: Callable[[], Awaitable[str]]) -> Reply:
        """`work` returns what to tell the user."""
        if len(self._pending) >= MAX_PENDING:
            return Reply(False, 0, "The disk is still busy with earlier saves. Try again.")
        task = asyncio.create_task(self._work(work))
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)
        await self._space.write(_LAST_SAVE, "Saving.")
        for _ in range(round(MAX_WAIT_S / _POLL_S)):
            if task.done() or self._link.status.snapshot.state in (State.INITIALIZING, State.MOVING):
                break
            await asyncio.wait([task], timeout=_POLL_S)
        return (
            task.result()
            if task.done()
            else Reply(True, 0, f"Saving. {_LAST_SAVE.path} will say how it went.")
        )

    async def finish(self) -> None:
        if self._pending:
            await asyncio.wait(self._pending, timeout=MAX_WAIT_S)

    async def _work(self, work: Callable[[], Awaitable[str]]) -> Reply:
        try:
            reply = Reply(True, 0, await work())
        except (SettingsError, LinkError) as error:
            reply = Reply(False, 0, f"Not saved: {error}")
            _log.warning("not saved", reason=str(error))
        await self._space.write(_LAST_SAVE, reply.reason)
        return reply
