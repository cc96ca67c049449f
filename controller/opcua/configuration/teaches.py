"""A Teach runs until its position is on disk. The core, which has no disk, calls it done at once."""

import asyncio

from controller.mechanism.api.commands import CommandRecord, Outcome, Reply, Teach
from controller.runtime.link.messages import KEPT_RECORDS, ServerLink, Update

_NOT_ANSWERED = Reply(False, 0, "Not saved: the scan's answer was lost. Save the configuration to keep it.")
_NEXT_STATUS_S = 1.0  # A scan that runs sends twenty in this time.


class Teaches:
    def __init__(self, link: ServerLink) -> None:
        self._link = link
        self._last_earlier_id = link.status.snapshot.command.id
        self._asking = 0
        self._saves: dict[int, Reply | None] = {}
        """By command id. None while the save is under way."""
        self._held: dict[int, CommandRecord] = {}

    async def submit(self, name: str) -> Reply:
        """If it is accepted, `saved` must follow."""
        self._asking += 1
        try:
            reply = await self._link.submit(Teach(name))
        finally:
            self._asking -= 1
        if reply.accepted:
            self._saves[reply.command_id] = None
            if len(self._saves) > KEPT_RECORDS:
                del self._saves[min(self._saves)]
        return reply

    def saved(self, command_id: int, result: Reply) -> None:
        self._saves[command_id] = result

    async def shown(self, command_id: int) -> None:
        """If its save is over, wait for the status that says so."""
        for _ in range(100):
            if self._saves.get(command_id) is None or command_id not in self._held:
                return
            await asyncio.sleep(_NEXT_STATUS_S / 100)

    def amended(self, update: Update) -> Update:
        """The update, with each Teach as it truly stands."""
        records = [*self._held.values(), *update.ended]
        ended, self._held = [], {}
        for record in records:
            if (true := self._true(record)).outcome is Outcome.RUNNING:
                self._held[record.id] = record
            else:
                ended.append(true)
        snapshot = update.status.snapshot
        snapshot = snapshot._replace(command=self._true(snapshot.command))
        return update._replace(status=update.status._replace(snapshot=snapshot), ended=tuple(ended))

    def _true(self, record: CommandRecord) -> CommandRecord:
        if (record.name, record.outcome) != ("Teach", Outcome.DONE) or record.id <= self._last_earlier_id:
            return record
        if not self._asking:
            self._saves.setdefault(record.id, _NOT_ANSWERED)
        if (result := self._saves.get(record.id)) is None:
            return record._replace(outcome=Outcome.RUNNING, message="Saving.")
        if result.accepted:
            return record
        message = f"{record.message} It holds only until a restart. {result.reason}"
        return record._replace(outcome=Outcome.FAILED, message=message.strip())
