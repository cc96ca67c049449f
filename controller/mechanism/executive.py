"""Runs one motion command at a time, and sees it to its outcome: done, stopped, or ended by a fault."""

from controller.mechanism.api import alarms
from controller.mechanism.api.alarms import Alarm, AlarmList
from controller.mechanism.api.commands import Outcome, Refused
from controller.mechanism.api.snapshot import State
from controller.mechanism.command_book import CommandBook
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.measurements import Response
from controller.mechanism.sequences.initialization import Initialization
from controller.mechanism.sequences.jog import Jogging
from controller.mechanism.sequences.move import Move
from controller.mechanism.sequences.state_machine import Fault
from controller.mechanism.sequences.stopping import GRACE_S, Stopping
from controller.mechanism.states import Mode
from controller.mechanism.supervision.faults import STALL_LIMIT_S, Supervision
from controller.motion.blocks import Reset

Activity = Move | Initialization | Jogging


class Executive:
    def __init__(self, assembly: Assembly, next_command_id: int) -> None:
        self.assembly = assembly
        self.mode = Mode()
        self.alarms = AlarmList()
        self.book = CommandBook(next_command_id)
        self.activity: Activity | None = None
        self.stopping: Stopping | None = None
        self._command_id = 0
        self._ending = (Outcome.ABORTED, "")
        self._stop_ids: list[int] = []
        self._reset_ids: list[int] = []
        self._seen: tuple[Alarm, ...] = ()

    @property
    def at_rest(self) -> bool:
        return self.activity is None and self.stopping is None

    @property
    def resetting(self) -> bool:
        return bool(self._reset_ids)

    def begin(self, name: str, activity: Activity) -> int:
        command_id = self.book.open(name)
        if self.activity:
            self.book.close(self._command_id, Outcome.ABORTED, f"Replaced by command {command_id}.")
        self.activity, self._command_id = activity, command_id
        self.alarms.clear(alarms.POSITION_LOST)
        self.mode.fire("initialize" if isinstance(activity, Initialization) else "move")
        return command_id

    def at_once(self, name: str, message: str) -> int:
        command_id = self.book.open(name)
        self.book.close(command_id, Outcome.DONE, message)
        return command_id

    def stop(self) -> int:
        if self.at_rest:
            command_id = self.book.open("Stop")
            self.book.close(command_id, *self._stop_ending("Nothing was moving."))
            return command_id
        self.abort("Stopped on request.")
        self._stop_ids.append(self.book.open("Stop"))
        return self._stop_ids[-1]

    def _stop_ending(self, all_well: str) -> tuple[Outcome, str]:
        for motor in self.assembly.motors:
            if motor.status.enabled and not motor.status.ready:
                unheard = (
                    f"The {motor.name} drive has not confirmed that it is off. Its fence stops its motor."
                )
                return Outcome.FAILED, unheard
        return Outcome.DONE, all_well

    def reset(self, seen: tuple[Alarm, ...]) -> int:
        """Only the faults that the sender can have `seen` are cleared, once the motors are off."""
        if self.activity:
            raise Refused("There is no fault to reset, and a command is running.")
        self.alarms.clear(alarms.POSITION_LOST)
        if self.mode.state is not State.FAULT:
            return self.at_once("Reset", "There was no fault.")
        self._reset_ids.append(self.book.open("Reset"))
        self._seen = seen
        return self._reset_ids[-1]

    def finish_reset(self, supervision: Supervision, found: list[Fault]) -> None:
        """With faults `found` in this scan it fails at once. Otherwise it waits for the relay's drives."""
        if not self.at_rest or (supervision.relay.drives_excused and not found):
            return
        assembly = self.assembly
        self.alarms.remove(self._seen)
        for motor in assembly.motors:
            Reset(motor.axis).start()
        for fault in (*found, *supervision.check(assembly, 0.0)):
            self.trip(fault)
        if self.alarms.faults:
            name, message = self.alarms.faults[0]
            ending = (Outcome.FAILED, f"{name}: {message}")
        else:
            self.mode.rest(referenced=assembly.referenced)
            ending = (Outcome.DONE, "Reset." if assembly.referenced else "Reset. Initialize before moving.")
        while self._reset_ids:
            self.book.close(self._reset_ids.pop(0), *ending)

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
            for motor in fault.culprit.motors if fault.culprit else ():
                motor.response = Response()  # it has measured the fault, not the motor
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
            self.book.close(self._command_id, Outcome.DONE, self.activity.conclude())
            self.activity = None
            self.mode.rest(referenced=self.assembly.referenced)
        elif self.stopping:
            self.stopping.scan(min(dt_s, STALL_LIMIT_S))  # a stall of the host is not the stop's fault
            if self.stopping.finished:
                self._stopped(overran=self.stopping.overran)

    def _stopped(self, *, overran: bool) -> None:
        self.stopping = None
        self.book.close(self._command_id, *self._ending)
        ending = self._stop_ending("Stopped, with the motors off.")
        if overran:
            alarm = alarms.COMMAND_TIMED_OUT(step="The stop", limit_s=GRACE_S)
            self.trip(Fault(alarm))
            ending = (Outcome.FAILED, f"{alarm.name}: {alarm.message}")
        while self._stop_ids:
            self.book.close(self._stop_ids.pop(0), *ending)
        if self.mode.state is not State.FAULT:
            self.mode.rest(referenced=self.assembly.referenced)
