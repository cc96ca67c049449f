"""The last commands: how each stands, and who asked for it."""

from collections.abc import Iterable

from controller.mechanism.api.commands import CommandRecord, Outcome, Reply
from controller.model.nodes import ROOT
from controller.opcua.events import Call, Events
from controller.opcua.values import node_id
from controller.runtime.link.messages import KEPT_RECORDS
from controller.security.roles import Caller, Role

_FORGOTTEN_CALLER = Caller("a client of the server's previous run", Role.VIEWER, "", "an unknown address")


class CommandLog:
    def __init__(self, events: Events, earlier: Iterable[CommandRecord], newest: CommandRecord) -> None:
        self._events = events
        self._records = {record.id: record for record in earlier}
        self._running: dict[int, Call] = {}
        if newest.outcome is Outcome.RUNNING:
            self._running[newest.id] = Call(_FORGOTTEN_CALLER, newest.name, node_id(ROOT))

    def find(self, command_id: int) -> CommandRecord:
        unknown = f"Command {command_id} is not one of the last {KEPT_RECORDS:,} that were accepted."
        return self._records.get(command_id) or CommandRecord(message=unknown)

    async def note(self, newest: CommandRecord, ended: Iterable[CommandRecord]) -> None:
        if newest.id:
            self._keep(newest)
        for record in ended:
            self._keep(record)
            if call := self._running.pop(record.id, None):
                await self._events.ended(call, record)

    async def answered(self, call: Call, reply: Reply) -> None:
        await self._events.answered(call, reply)
        if not reply.command_id:
            return
        # A Stop is never the newest command, and a quick one has ended before its reply comes back.
        record = self._records.get(
            reply.command_id, CommandRecord(reply.command_id, call.name, Outcome.RUNNING)
        )
        self._keep(record)
        if record.outcome is not Outcome.RUNNING:
            await self._events.ended(call, record)
        elif len(self._running) < KEPT_RECORDS:
            self._running.setdefault(record.id, call)

    def _keep(self, record: CommandRecord) -> None:
        self._records[record.id] = record
        if len(self._records) > KEPT_RECORDS:
            del self._records[min(self._records)]
