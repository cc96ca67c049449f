"""Initialize, a move and Recover are one errand: find what is missing, go there, and ask the witnesses."""

import math
from collections.abc import Collection
from enum import Enum, auto

from controller.mechanism.api import alarms
from controller.mechanism.api.memory import Goal, Target
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.references import verdicts
from controller.mechanism.references.restore import take_up
from controller.mechanism.references.rotation_verdict import judge_rotation
from controller.mechanism.references.tilt_verdict import judge_tilt, tilt_has_drifted
from controller.mechanism.references.verdicts import Verdict
from controller.mechanism.sequences import legs
from controller.mechanism.sequences.move import Move
from controller.mechanism.sequences.referencing.search import Search
from controller.mechanism.sequences.state_machine import (
    DEVICES_LIMIT_S,
    Fault,
    Row,
    StateMachine,
    each_scan,
    on_entry,
)
from controller.motion.profile import travel_time_s

PARKING_S = 3.5


class Step(Enum):
    STARTING = auto()
    CHECKING_DEVICES = auto()
    CHECKING_STORED_STATE = auto()
    FINDING_REFERENCES = auto()
    MOVING = auto()
    COMPARING_WITNESSES = auto()
    DONE = auto()


_PASSING = (Step.CHECKING_DEVICES, Step.CHECKING_STORED_STATE, Step.COMPARING_WITNESSES)


class Errand(StateMachine):
    TITLE = "Initialize, move and recover"
    ROWS = (
        Row(Step.STARTING, "always", Step.CHECKING_DEVICES),
        Row(Step.CHECKING_DEVICES, "answering", Step.CHECKING_STORED_STATE),
        *(
            row
            for step in (Step.CHECKING_STORED_STATE, Step.COMPARING_WITNESSES)
            for row in (
                Row(step, "something_to_find", Step.FINDING_REFERENCES),
                Row(step, "somewhere_to_go", Step.MOVING),
                Row(step, "always", Step.DONE),
            )
        ),
        Row(Step.FINDING_REFERENCES, "found", Step.MOVING),
        Row(Step.MOVING, "arrived", Step.COMPARING_WITNESSES),
    )

    def __init__(
        self,
        assembly: Assembly,
        trains: Collection[Drivetrain],
        goal: Goal | None = None,
        anew: Collection[Drivetrain] = (),
        *,
        recovering: bool = False,
    ) -> None:
        """It uses only `trains`. Without a goal, it initializes. For `anew`, even if the reference holds."""
        super().__init__()
        self.trains, self.goal = trains, goal
        self.initializing = goal is None or not all(train.referenced for train in trains)
        self._assembly, self._anew, self._recovering = assembly, anew, recovering
        self._legs: list[Goal] = []
        """The goal comes last, after any detour."""
        self._running: Search | Move | None = None
        self._found: set[Drivetrain] = set()
        self._looked: dict[Drivetrain, set[Verdict]] = {train: set() for train in trains}
        self._moved = False
        self._report: list[str] = []

    def retarget(self, goal: Goal) -> None:
        self.goal = goal
        self._looked = {train: set() for train in self.trains}
        if self.phase in (Step.FINDING_REFERENCES, Step.MOVING):
            self._legs = [self._with_way_back(goal)]
        if self.phase is Step.MOVING:
            self._start_leg()

    def _with_way_back(self, leg: Goal) -> Goal:
        """A homing ends beyond the soft limit, so the tilt must come back even if no goal names it."""
        tilt = self._assembly.tilt
        stranded = tilt in self._found and not (tilt.referenced and tilt.allows(tilt.position))
        if stranded and leg.stage_mm is None:
            return leg._replace(stage_mm=legs.lowest_stage_mm(self._assembly))
        return leg

    @property
    def remaining_s(self) -> float:
        if not isinstance(running := self._running, Search):
            return running.remaining_s if running else 0.0
        (rotation, tilt), leg = self._assembly.trains, self._legs[-1]
        travels_s = [0.0]
        if leg.rotation_deg is not None and rotation in self.trains:
            travels_s.append(travel_time_s(leg.rotation_deg - rotation.position, rotation.lead.axis.limits))
        if leg.stage_mm is not None and tilt in self.trains and self.goal:
            from_mm = tilt.position if tilt.referenced else tilt.homing.stop_mm
            travels_s.append(travel_time_s(leg.stage_mm - from_mm, tilt.lead.axis.limits))
        return running.remaining_s + max(*travels_s, PARKING_S)

    @property
    def targets(self) -> tuple[float | None, float | None]:
        if isinstance(self._running, Move):
            return self._running.targets
        return (self.goal.rotation_deg, self.goal.stage_mm) if self.goal else (None, None)

    @property
    def phases(self) -> tuple[str, str]:
        return self._running.phases if self._running else ("idle", "idle")

    @property
    def description(self) -> str:
        if self.phase is Step.MOVING and not self.goal:
            return "parking"
        return self._running.description if self._running else super().description

    # Guards

    def answering(self) -> bool:
        return self._assembly.sensors.switches.valid and all(
            train.answering and (train.referenced or train.estimator.noise_known) for train in self.trains
        )

    def something_to_find(self) -> bool:
        return not all(train.referenced for train in self.trains)

    def somewhere_to_go(self) -> bool:
        return bool(self._legs)

    def found(self) -> bool:
        return self._running is not None and self._running.finished

    def arrived(self) -> bool:
        # A sensor that falls silent at rest is waited for, and the supervision bounds that.
        return self.found() and all(train.reading.valid for train in self.trains)

    # Actions

    def scan(self, dt_s: float) -> None:
        """Phases that wait for nothing cost no scan."""
        while True:
            before = self.phase
            super().scan(dt_s)
            passing = self.phase in _PASSING or before in _PASSING
            if self.phase is before or self.finished or not passing:
                return
            dt_s = 0.0

    @on_entry(Step.CHECKING_DEVICES)
    def _wait_for_devices(self) -> None:
        self.limit_s = DEVICES_LIMIT_S

    def overdue(self) -> Fault:
        silent = [train for train in self.trains if not train.answering]
        return Fault(super().overdue().alarm, silent[0] if len(silent) == 1 else None)

    @on_entry(Step.CHECKING_STORED_STATE)
    def _take_up_stored_state(self) -> None:
        assembly, (rotation, tilt) = self._assembly, self._assembly.trains
        assembly.take_temperature()
        self._require_known_angle()
        interrupted = False
        for train in self.trains:
            if take_up(train):
                tilt.locate()
                interrupted |= verdicts.agrees_at_rest(train) and train.witness.known.interrupted
            if train in self._anew:
                train.forget_reference("asked for")
            if train.off:
                verdicts.anchor(train)
        if self.goal and tilt in self.trains and (drift_mm := tilt_has_drifted(tilt)):
            tilt.forget_reference(f"the scale had drifted by {tilt.describe(drift_mm)}")
        if self.goal:
            self._legs = [self.goal]
        elif interrupted or self.something_to_find() or (self._recovering and not assembly.holds):
            self._legs = legs.parking(assembly, self.trains)
        if self._legs and rotation in self.trains:
            self._legs[:0] = legs.on_the_way(rotation)

    def _require_known_angle(self) -> None:
        rotation = self._assembly.rotation
        turning = self.goal and self.goal.rotation_deg is not None
        detail = rotation.impossible if turning else ""
        if rotation.blind and not rotation.witness.known.spots:
            detail = "It is out of service, and the motor's own count does not tell where the mirror is."
        if detail and rotation in self.trains:
            raise Fault(alarms.ENCODER_INVALID(detail=detail), rotation)

    @on_entry(Step.FINDING_REFERENCES)
    def _start_search(self) -> None:
        assembly = self._assembly
        self.limit_s = math.inf  # each step inside has its own bound
        missing = [train for train in self.trains if not train.referenced]
        assembly.target, self._running = None, Search(assembly, missing)
        self._found.update(missing)
        self._legs[-1] = self._with_way_back(self._legs[-1])
        self._report += self._running.report

    @each_scan(Step.FINDING_REFERENCES, Step.MOVING)
    def _step_running(self, dt_s: float) -> None:
        assert self._running
        self._running.scan(dt_s)

    @on_entry(Step.MOVING)
    def _start_leg(self) -> None:
        self.limit_s = math.inf
        self._running = move = Move(self._assembly, self._legs[0], self.trains)
        self._assembly.target = None
        self._moved |= not move.null
        self.initializing = self.goal is None

    @on_entry(Step.COMPARING_WITNESSES)
    def _ask_witnesses(self) -> None:
        assembly, move = self._assembly, self._running
        rotation, tilt = assembly.trains
        assert isinstance(move, Move)
        assembly.take_temperature()
        self._legs.pop(0)
        leg = move.reached
        looks = {train: self._judge(train, bool(leg.name)) for train in self.trains}
        for train, verdict in looks.items():
            # A recovery was sent to settle such things, so it does not end with the first.
            if verdict is Verdict.MISMATCH and (verdict in self._looked[train] or not self._recovering):
                raise Fault(_mismatch_alarm(train), train)
            self._looked[train].add(verdict)
        if looks.get(rotation) is Verdict.SLIPPED and (checked := rotation.witness.known.checked):
            slip = f"The positioning motor's torque limiter had slipped by {checked[0]:+.2f}°"
            self._report.append(f"{slip}; the encoder was right.")
        if looks.get(rotation) is Verdict.LOOK_AGAIN:
            self._report.append("Went back to a known place to check the encoder.")
        self._legs[:0] = legs.after(rotation, leg, looks.get(rotation), looks.get(tilt))
        if not self._legs:
            assembly.target = self._target(leg)

    def _target(self, leg: Goal) -> Target:
        """An axis that was left out has its own place for a target."""
        name, rotation_deg, stage_mm, offset_deg = leg
        rotation, tilt = self._assembly.trains
        if rotation_deg is None:
            rotation_deg = rotation.on_count(rotation.position)
        if stage_mm is None:
            stage_mm = (
                tilt.on_count(tilt.position) if tilt.referenced else legs.lowest_stage_mm(self._assembly)
            )
        return Target(name, rotation_deg, stage_mm, offset_deg)

    def _judge(self, train: Drivetrain, named: bool) -> Verdict:
        rotation, found, looked = self._assembly.rotation, train in self._found, self._looked[train]
        if train is rotation:
            return judge_rotation(rotation, named=named, calibrated=found, looked=looked)
        return judge_tilt(self._assembly, named=named, homed=found, looked=looked)

    def conclude(self) -> str:
        assembly, move, sentences = self._assembly, self._running, list(self._report)
        if self._moved:
            assembly.count("moves")
        if isinstance(move, Move) and self.goal and (target := assembly.target):
            sentences = [
                f"{'At' if self._moved or self._found else 'Already at'} {self._place(target)}.",
                *move.misses,
                *sentences,
            ]
        elif not sentences:
            whose = "Both references hold" if len(self.trains) > 1 else "The reference holds"
            done = "it only made the clutch hold the mirror steady again" if self._moved else "nothing moved"
            sentences = [f"{whose}, so {done}."]
        for train in assembly.trains:
            matters = not assembly.aims or any(aim.train is train for aim in assembly.aims)
            if train not in self.trains:
                sentences.append(f"The {train.NAME} was left out.")
            elif self._moved:
                train.health.failures = 0
            if matters and train.witness.known.doubt:
                sentences.append(f"The {train.NAME} is in doubt, so the mirror is not in position.")
        return " ".join(sentences)

    def _place(self, target: Target) -> str:
        tilt = self._assembly.tilt
        tilted = f", tilt {tilt.linkage.tilt_deg(target.stage_mm):z.4f}°" if tilt.referenced else ""
        return target.name or f"rotation {target.rotation_deg:z.4f}°{tilted}"


def _mismatch_alarm(train: Drivetrain) -> alarms.Alarm:
    assert train.witness.known.checked
    miss, leeway = train.witness.known.checked
    if train.SENSOR == "encoder":
        return alarms.FLANK_MOVED(shift_deg=miss, limit_deg=leeway)
    return alarms.TILT_MISMATCH(
        detail=f"On arrival, the scale read {train.describe(miss)} from where the other witnesses put the "
        f"stage; the limit is {train.size(leeway)}."
    )
