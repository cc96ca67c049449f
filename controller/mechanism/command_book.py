"""The book of accepted commands. Each gets a number, and ends in exactly one outcome."""

from controller.mechanism.api.commands import CommandRecord, Outcome

_LAST_ID = 2**32 - 1
# Enough for a client that sends its target twice a second, for the longest move.
MAX_JOINED = 256


class CommandBook:
    def __init__(self, next_id: int) -> None:
        self.next_id = next_id
        self._running: dict[int, tuple[str, float]] = {}
        """Name and age, by id."""
        self._ended: list[CommandRecord] = []
        self._newest = CommandRecord()

    def open(self, name: str) -> int:
        command_id, self.next_id = self.next_id, self.next_id % _LAST_ID + 1
        self._running[command_id] = (name, 0.0)
        if name != "Stop":
            self._newest = CommandRecord(command_id, name, Outcome.RUNNING)
        return command_id

    def advance(self, dt_s: float) -> None:
        for command_id, (name, age_s) in self._running.items():
            self._running[command_id] = (name, age_s + dt_s)

    def close(self, command_id: int, outcome: Outcome, message: str) -> None:
        name, age_s = self._running.pop(command_id)
        record = CommandRecord(
            command_id, name, outcome, message, float(outcome is Outcome.DONE), 0.0, round(age_s, 3)
        )
        self._ended.append(record)
        if command_id == self._newest.id:
            self._newest = record

    def join(self, command_ids: list[int], command_id: int) -> None:
        """They end together. Of too many, the first and the newest are kept."""
        command_ids.append(command_id)
        if len(command_ids) > MAX_JOINED:
            self.close(command_ids.pop(1), Outcome.ABORTED, f"Replaced by command {command_id}.")

    def close_all(self, command_ids: list[int], outcome: Outcome, message: str) -> None:
        """It empties the list."""
        while command_ids:
            self.close(command_ids.pop(0), outcome, message)

    def take_ended(self) -> tuple[CommandRecord, ...]:
        ended = tuple(self._ended)
        self._ended.clear()
        return ended

    def newest(self, doing: str, remaining_s: float) -> CommandRecord:
        if self._newest.outcome is not Outcome.RUNNING:
            return self._newest
        _, age_s = self._running[self._newest.id]
        progress = age_s / (age_s + remaining_s) if remaining_s else 0.0
        return self._newest._replace(
            message=doing, progress=progress, remaining_s=remaining_s, duration_s=age_s
        )
