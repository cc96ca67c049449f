"""The last commands: how each stands, and who asked for it."""

from collections.abc import Iterable

from controller.mechanism.api.commands import CommandRecord, Outcome, Reply
from controller.model.nodes import ROOT
from controller.opcua.events import Call, Events
from controller.opcua.nodes.values import node_id
from controller.runtime.link.messages import KEPT_RECORDS, Status
from controller.security.roles import Caller, Role

_FORGOTTEN_CALLER = Caller("a client of the server's previous run", Role.VIEWER, "", "an unknown address")
_JOINABLE = ("GoTo", "MoveTo", "Recover")


class CommandLog:
    def __init__(self, events: Events, earlier: Iterable[CommandRecord], status: Status) -> None:
        self._events, self._status = events, status
        self._records: dict[int, CommandRecord] = {}
        self._began_s: dict[int, float] = {}
        """Of the running ones, in the machine's time."""
        for record in (*earlier, status.snapshot.command):
            self._keep(record)
        self._running = {
            number: Call(_FORGOTTEN_CALLER, self._records[number].name, node_id(ROOT))
            for number in self._began_s
        }

    def find(self, command_id: int) -> CommandRecord:
        unknown = f"Command {command_id} is not one of the last {KEPT_RECORDS:,} that were accepted."
        record, newest = self._records.get(command_id), self._status.snapshot.command
        if record is None:
            return CommandRecord(message=unknown)
        if record.id == newest.id or not (_is_running_move(record) and _is_running_move(newest)):
            return record
        # The scan tells only of the newest command. A move that runs beside that one was joined by it.
        age_s = self._status.machine_time_s - self._began_s[record.id]
        progress = age_s / (age_s + newest.remaining_s) if newest.remaining_s else 0.0
        return newest._replace(id=record.id, name=record.name, progress=progress, duration_s=age_s)

    async def note(self, status: Status, ended: Iterable[CommandRecord]) -> None:
        self._status = status
        self._keep(status.snapshot.command)
        for record in ended:
            self._keep(record)
            if call := self._running.pop(record.id, None):
                await self._events.ended(call, record)

    async def answered(self, call: Call, reply: Reply, name: str) -> None:
        """`name` is the core's for the command, which may not be the method's."""
        await self._events.answered(call, reply)
        if not reply.command_id:
            return
        # A Stop is never the newest command, and a quick one has ended before its reply comes back.
        record = self._records.get(reply.command_id, CommandRecord(reply.command_id, name, Outcome.RUNNING))
        self._keep(record)
        if record.outcome is not Outcome.RUNNING:
            await self._events.ended(call, record)
        elif len(self._running) < KEPT_RECORDS:
            self._running.setdefault(record.id, call)

    def _keep(self, record: CommandRecord) -> None:
        if not record.id:
            return
        self._records[record.id] = record
        if record.outcome is Outcome.RUNNING:
            self._began_s.setdefault(record.id, self._status.machine_time_s - record.duration_s)
        else:
            self._began_s.pop(record.id, None)
        if len(self._records) > KEPT_RECORDS:
            oldest = min(self._records)
            del self._records[oldest]
            self._began_s.pop(oldest, None)


def _is_running_move(record: CommandRecord) -> bool:
    return record.outcome is Outcome.RUNNING and record.name in _JOINABLE
