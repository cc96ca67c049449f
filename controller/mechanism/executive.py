"""Runs one motion command at a time, and sees it to its outcome: done, stopped, or ended by a fault."""

from controller.mechanism import alarms
from controller.mechanism.alarms import AlarmList
from controller.mechanism.assembly import Assembly
from controller.mechanism.commands import Outcome
from controller.mechanism.initialization import Initialization
from controller.mechanism.jog import Jogging
from controller.mechanism.ledger import Ledger
from controller.mechanism.move import Move
from controller.mechanism.sequence import Fault
from controller.mechanism.snapshot import State
from controller.mechanism.states import Mode
from controller.mechanism.stopping import GRACE_S, Stopping

Activity = Move | Initialization | Jogging


class Executive:
    def __init__(self, assembly: Assembly, next_command_id: int) -> None:
        self.assembly = assembly
        self.mode = Mode()
        self.alarms = AlarmList()
        self.ledger = Ledger(next_command_id)
        self.activity: Activity | None = None
        self.stopping: Stopping | None = None
        self._command_id = 0
        self._ending = (Outcome.ABORTED, "")
        self._stop_ids: list[int] = []

    @property
    def at_rest(self) -> bool:
        return self.activity is None and self.stopping is None

    def begin(self, name: str, activity: Activity) -> int:
        command_id = self.ledger.open(name)
        if self.activity:
            self.ledger.close(self._command_id, Outcome.ABORTED, f"Replaced by command {command_id}.")
        self.activity, self._command_id = activity, command_id
        self.alarms.clear(alarms.POSITION_LOST)
        self.mode.fire("initialize" if isinstance(activity, Initialization) else "move")
        return command_id

    def at_once(self, name: str, message: str) -> int:
        command_id = self.ledger.open(name)
        self.ledger.close(command_id, Outcome.DONE, message)
        return command_id

    def stop(self) -> int:
        if self.at_rest:
            return self.at_once("Stop", "Nothing was moving.")
        self.abort("Stopped on request.")
        self._stop_ids.append(self.ledger.open("Stop"))
        return self._stop_ids[-1]

    def abort(self, why: str) -> None:
        if self.activity:
            self._brake(Outcome.ABORTED, why)
            self.mode.fire("stop")

    def trip(self, fault: Fault) -> None:
        self.alarms.add(fault.alarm)
        if self.mode.state is not State.FAULT:
            self.assembly.count("faults")
            self.mode.fire("trip")
        if self.activity:
            self._brake(Outcome.FAILED, f"{fault.alarm.name}: {fault.alarm.message}")
        if self.stopping:
            self.stopping.hurry([fault.culprit] if fault.culprit else self.assembly.trains)

    def _brake(self, outcome: Outcome, message: str) -> None:
        # The outcome waits for the motors to be off, so whoever sees it may send the next command.
        self.activity, self._ending = None, (outcome, message)
        self.stopping = Stopping(self.assembly.trains)

    def scan(self, dt_s: float) -> None:
        if self.activity:
            try:
                self.activity.scan(dt_s)
            except Fault as fault:
                self.trip(fault)
        if self.activity and self.activity.finished:
            self.ledger.close(self._command_id, Outcome.DONE, self.activity.conclude())
            self.activity = None
            self.mode.rest(referenced=self.assembly.referenced)
        elif self.stopping:
            self.stopping.scan(dt_s)
            if self.stopping.finished:
                self._stopped(overran=self.stopping.overran)

    def _stopped(self, *, overran: bool) -> None:
        self.stopping = None
        self.ledger.close(self._command_id, *self._ending)
        ending = (Outcome.DONE, "Stopped, with the motors off.")
        if overran:
            alarm = alarms.COMMAND_TIMED_OUT(step="The stop", limit_s=GRACE_S)
            self.trip(Fault(alarm))
            ending = (Outcome.FAILED, f"{alarm.name}: {alarm.message}")
        while self._stop_ids:
            self.ledger.close(self._stop_ids.pop(0), *ending)
        if self.mode.state is not State.FAULT:
            self.mode.rest(referenced=self.assembly.referenced)
