"""Runs one motion at a time, and sees its commands to their outcome: done, stopped, or ended by a fault."""

from dataclasses import dataclass

from controller.mechanism.api import alarms
from controller.mechanism.api.alarms import Alarm, AlarmList
from controller.mechanism.api.commands import Outcome
from controller.mechanism.api.snapshot import State
from controller.mechanism.command_book import CommandBook
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.measurements import ASSUMED_RESPONSE_S
from controller.mechanism.sequences.errand import Errand
from controller.mechanism.sequences.jog import Jogging
from controller.mechanism.sequences.state_machine import Fault
from controller.mechanism.sequences.stopping import GRACE_S, Stopping
from controller.mechanism.supervision.faults import STALL_LIMIT_S
from controller.motion.blocks import Reset

Activity = Errand | Jogging


@dataclass
class Standing:
    """What has happened since the last fault."""

    reset_tried: bool = False
    """Someone has seen it, so an axis that has no fault may move again."""
    arrived: bool = False


class Executive:
    def __init__(self, assembly: Assembly, next_command_id: int) -> None:
        self.assembly = assembly
        self.state = State.UNINITIALIZED
        self.alarms = AlarmList()
        self.culprits: set[tuple[str, str]] = set()
        """Each fault's name, with each axis that it takes away."""
        self.standing = Standing()
        self.book = CommandBook(next_command_id)
        self.activity: Activity | None = None
        self.stopping: Stopping | None = None
        self._command_ids: list[int] = []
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

    def faults_of(self, train: Drivetrain) -> list[Alarm]:
        return [alarm for alarm in self.alarms.faults if (alarm.name, train.NAME) in self.culprits]

    @property
    def all_culprits(self) -> set[tuple[str, str]]:
        """What `culprits` would be if each fault took both axes away."""
        return {(fault.name, train.NAME) for fault in self.alarms.faults for train in self.assembly.trains}

    @property
    def healthy(self) -> list[Drivetrain]:
        return [train for train in self.assembly.trains if not self.faults_of(train)]

    def rest(self) -> None:
        resting = State.IDLE if self.assembly.referenced else State.UNINITIALIZED
        self.state = State.FAULT if self.alarms.faults else resting

    def begin(self, command_ids: list[int], activity: Activity) -> None:
        self.activity, self._command_ids = activity, command_ids
        for kind in (alarms.POSITION_LOST, alarms.POSITION_DRIFTING, alarms.DRIVE_RESTARTED):
            self.alarms.clear(kind)
        self._show(activity)

    def _show(self, activity: Activity) -> None:
        initializing = isinstance(activity, Errand) and activity.initializing
        self.state = State.INITIALIZING if initializing else State.MOVING

    def join(self, command_id: int) -> None:
        self.book.join(self._command_ids, command_id)

    def replace(self, command_id: int) -> None:
        self.book.close_all(self._command_ids, Outcome.ABORTED, f"Replaced by command {command_id}.")
        self._command_ids = [command_id]

    def at_once(self, name: str, message: str) -> int:
        command_id = self.book.open(name)
        self.book.close(command_id, Outcome.DONE, message)
        return command_id

    def stop(self) -> int:
        if self.at_rest:
            command_id = self.book.open("Stop")
            self.book.close(command_id, *self._stop_ending("Nothing was moving."))
            return command_id
        self._stop_ids.append(self.book.open("Stop"))
        return self._stop_ids[-1]

    def _stop_ending(self, all_well: str) -> tuple[Outcome, str]:
        for motor in self.assembly.motors:
            if motor.status.enabled and not motor.status.ready:
                unheard = (
                    f"The {motor.name} drive has not confirmed that it is off. "
                    "It stops its motor by itself, within a short distance."
                )
                return Outcome.FAILED, unheard
        return Outcome.DONE, all_well

    def reset(self, seen: tuple[Alarm, ...]) -> int:
        """Only the faults that the sender can have `seen` are cleared, once the motors are off."""
        self.alarms.clear(alarms.DRIVE_RESTARTED)
        if not self.alarms.faults:
            return self.at_once("Reset", "There was no fault.")
        self._reset_ids.append(self.book.open("Reset"))
        self._seen = seen
        return self._reset_ids[-1]

    def finish_reset(self, found: list[Fault], *, everything: bool) -> None:
        """The faults `found` in this scan stay."""
        self.alarms.remove(self.alarms.faults if everything else self._seen)
        unseen = {alarm.name for alarm in self.alarms.faults}
        self.culprits = {culprit for culprit in self.culprits if culprit[0] in unseen}
        for train in self.assembly.trains:
            self.release(train)
        for fault in found:
            self.trip(fault)
        self.standing.reset_tried = not unseen
        self.rest()
        if self.alarms.faults:
            name, message = self.alarms.faults[0]
            ending = (Outcome.FAILED, f"{name}: {message}")
        else:
            ending = (
                Outcome.DONE,
                "Reset." if self.assembly.referenced else "Reset. Initialize before moving.",
            )
        self.book.close_all(self._reset_ids, *ending)

    @staticmethod
    def release(train: Drivetrain) -> None:
        for motor in train.motors:
            Reset(motor.axis).start()

    def abort(self, why: str) -> None:
        if self.activity:
            self._brake(Outcome.ABORTED, why)
            self.state = State.STOPPING

    def trip(self, fault: Fault) -> None:
        activity, culprit = self.activity, fault.culprit
        trains = (culprit,) if culprit else self.assembly.trains
        news = any(not self.faults_of(train) for train in trains)
        self.alarms.add(fault.alarm)
        self.culprits.update((fault.alarm.name, train.NAME) for train in trains)
        if not (news or (activity and any(train in activity.trains for train in trains))):
            if self.stopping:
                self.stopping.hurry(trains)
            return  # that axis is out already
        self.standing.reset_tried = self.standing.arrived = False
        if self.state is not State.FAULT:
            self.assembly.count("faults")
            self.state = State.FAULT
        if activity:
            if culprit:
                culprit.health.failures += 1
            self._brake(Outcome.FAILED, f"{fault.alarm.name}: {fault.alarm.message}")
        if self.stopping:
            self.stopping.hurry(trains)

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
            self.book.close_all(self._command_ids, Outcome.DONE, self.activity.conclude())
            self.activity, self.standing.arrived = None, True
            self.rest()
        elif self.activity and self.state is State.INITIALIZING:
            self._show(self.activity)
        elif self.stopping:
            self.stopping.scan(min(dt_s, STALL_LIMIT_S))  # a stall of the host is not the stop's fault
            if self.stopping.finished:
                self._stopped(overran=self.stopping.overran)

    def _stopped(self, *, overran: bool) -> None:
        self.stopping = None
        if self._ending[0] is Outcome.FAILED:
            for train in self.assembly.trains:
                for motor in train.motors:
                    # It may have measured the fault, not the motor.
                    if self.faults_of(train) or motor.response_s > ASSUMED_RESPONSE_S:
                        motor.forget_response()
        self.book.close_all(self._command_ids, *self._ending)
        ending = self._stop_ending("Stopped, with the motors off.")
        if overran:
            alarm = alarms.COMMAND_TIMED_OUT(step="The stop", limit_s=GRACE_S)
            self.trip(Fault(alarm))
            ending = (Outcome.FAILED, f"{alarm.name}: {alarm.message}")
        self.book.close_all(self._stop_ids, *ending)
        self.rest()
