"""Starts a motion, with the axes that it may have. A fault takes away only the axis that has it."""

from dataclasses import dataclass
from typing import NoReturn

from controller.mechanism import planning
from controller.mechanism.api import alarms
from controller.mechanism.api.commands import Jog, Outcome, Refused, StepTest
from controller.mechanism.api.memory import Goal
from controller.mechanism.executive import Executive
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.sequences.errand import Errand
from controller.mechanism.sequences.jog import Jogging
from controller.mechanism.sequences.speed_steps import SpeedSteps

# A cause that has just been mended takes this long to vanish: a port or the bus must be opened again.
MENDING_S = 5.0

UNINITIALIZED = "The deviator is not initialized. Initialize it first."
_MOVING = "The mirror is moving. Wait, or stop it first."
_AT_A_SWITCH = (alarms.SWITCH_STUCK.name, alarms.LIMIT_SWITCH.name)


@dataclass
class Recovery:
    """A Recover that waits for the motors to be off, and for its reset."""

    command_ids: list[int]
    goal: Goal | None
    waited_s: float = 0.0


class Dispatch:
    def __init__(self, executive: Executive) -> None:
        self._executive = executive
        self.recovery: Recovery | None = None
        self._goal: Goal | None = None
        """The running errand's, as it was sent."""

    def refuse_for(self, fault: alarms.Alarm) -> NoReturn:
        executive, left = self._executive, ""
        if foci := planning.reachable(executive.assembly, executive.healthy):
            when = "Still" if executive.standing.reset_tried else "After a reset, even one that fails, still"
            left = f" {when} in reach: {', '.join(foci)}."
        remedy = alarms.ALARMS[fault.name].remedy
        raise Refused(f"There is a fault, {fault.name}: {fault.message} {remedy}{left}")

    def _usable(self) -> list[Drivetrain]:
        """The axes that a new motion may have. It refuses if there are none."""
        executive = self._executive
        healthy, faults = executive.healthy, executive.alarms.faults
        if faults and not (healthy and executive.standing.reset_tried and not executive.resetting):
            self.refuse_for(faults[0])
        return healthy

    def _chosen(self, goal: Goal, usable: list[Drivetrain]) -> list[Drivetrain]:
        needed = planning.needed(self._executive.assembly, goal)
        trains = [train for train in usable if train in needed or not train.ailing] or usable
        self._require_axes(goal, trains)
        return trains

    def _require_axes(self, goal: Goal, trains: list[Drivetrain]) -> None:
        executive = self._executive
        rotation = executive.assembly.rotation
        for train in planning.needed(executive.assembly, goal):
            if train not in trains and (faults := executive.faults_of(train)):
                self.refuse_for(faults[0])
            if train not in trains:
                raise Refused(UNINITIALIZED if executive.at_rest else _MOVING)
        if not trains:
            raise Refused(UNINITIALIZED)
        if rotation in trains and rotation.impossible:
            raise Refused(rotation.impossible)

    def initialize(self, name: str, *, anew: tuple[Drivetrain, ...]) -> int:
        return self._begin(name, Errand(self._executive.assembly, self._usable(), None, anew))

    def _begin(self, name: str, activity: Errand | Jogging) -> int:
        command_id = self._executive.book.open(name)
        self._executive.begin([command_id], activity)
        return command_id

    def move(self, name: str, goal: Goal) -> int:
        executive, assembly = self._executive, self._executive.assembly
        if isinstance(errand := executive.activity, Errand):
            return self._redirect(name, errand, goal)
        usable = self._usable()
        # An axis that Initialize can mend is not left out, even if it seems to be in its place.
        for train, place in zip(assembly.trains, (goal.rotation_deg, goal.stage_mm), strict=True):
            if place is not None and train in usable and not (train.referenced or train.ailing):
                raise Refused(UNINITIALIZED)
        trains = self._chosen(goal, [train for train in usable if train.referenced])
        self._goal, assembly.asked = goal, planning.completed(assembly, goal)
        return self._begin(name, Errand(assembly, trains, assembly.asked))

    def _redirect(self, name: str, errand: Errand, goal: Goal) -> int:
        executive = self._executive
        if goal in (self._goal, errand.goal):
            command_id = executive.book.open(name)
            executive.join(command_id)
            return command_id
        self._require_axes(goal, list(errand.trains))
        command_id = executive.book.open(name)
        executive.replace(command_id)
        before, self._goal = self._goal, goal
        assert before and errand.goal
        # An axis that neither goal names keeps its place, even if a homing or a detour has taken it away.
        if goal.rotation_deg is None and before.rotation_deg is None:
            goal = goal._replace(rotation_deg=errand.goal.rotation_deg)
        if goal.stage_mm is None and before.stage_mm is None:
            goal = goal._replace(stage_mm=errand.goal.stage_mm)
        executive.assembly.asked = goal
        errand.retarget(goal)
        return command_id

    def jog(self, name: str, command: Jog | StepTest) -> int:
        executive, assembly = self._executive, self._executive.assembly
        jog = Jogging(assembly, command) if isinstance(command, Jog) else SpeedSteps(assembly, command)
        (train,) = jog.trains
        faults = executive.faults_of(train)
        on_switch = train.low_switch or train.high_switch
        # The way off a switch is always open.
        leaving = on_switch and faults and all(fault.name in _AT_A_SWITCH for fault in faults)
        if leaving and not executive.resetting:
            executive.release(train)
        elif train not in self._usable():
            self.refuse_for(faults[0])
        if not (executive.alarms.faults or jog.answering()):
            raise Refused("The drives and sensors are not all answering yet. Try again in a moment.")
        return self._begin(name, jog)

    def recover(self, name: str, goal: Goal | None) -> int:
        executive, errand = self._executive, self._executive.activity
        if isinstance(errand, Errand):
            assert errand.goal
            return self._redirect(name, errand, goal or errand.goal)
        command_id = executive.book.open(name)
        if self.recovery and self.recovery.goal == goal:
            executive.book.join(self.recovery.command_ids, command_id)
        else:
            self.cancel_recovery(f"Replaced by command {command_id}.")
            self.recovery = Recovery([command_id], goal)
            executive.assembly.asked = goal
        return command_id

    def cancel_recovery(self, why: str) -> None:
        if self.recovery:
            self._executive.book.close_all(self.recovery.command_ids, Outcome.ABORTED, why)
            self.recovery = None

    def patient(self, dt_s: float) -> bool:
        """Whether a Recover still waits for the causes of the faults to vanish."""
        if self.recovery:
            self.recovery.waited_s += dt_s
        return self.recovery is not None and self.recovery.waited_s < MENDING_S

    def start_recovery(self) -> None:
        """After its reset, with the motors off."""
        assert self.recovery
        executive, assembly = self._executive, self._executive.assembly
        (command_ids, goal), self.recovery = (self.recovery.command_ids, self.recovery.goal), None
        try:
            trains = self._chosen(goal, self._usable()) if goal else self._usable()
        except Refused as refusal:
            executive.book.close_all(command_ids, Outcome.FAILED, str(refusal))
            return
        self._goal = goal
        goal = goal and planning.completed(assembly, goal)
        executive.begin(command_ids, Errand(assembly, trains, goal, recovering=True))
