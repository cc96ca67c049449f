"""Initialize, a move and Recover are one errand: find what is missing, go there, and ask the witnesses."""

import math
from collections.abc import Collection
from enum import Enum, auto

from controller.mechanism.api import alarms
from controller.mechanism.api.memory import Goal, Target
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.rotation import FIRM
from controller.mechanism.references import verdicts
from controller.mechanism.references.restore import take_up
from controller.mechanism.references.verdicts import Verdict
from controller.mechanism.sequences.finding import Finding
from controller.mechanism.sequences.move import Move
from controller.mechanism.sequences.state_machine import DEVICES_LIMIT_S, Fault, Row, StateMachine
from controller.motion.profile import travel_time_s

PARKING_S = 3.5
# Of the clutch's period: just enough to be sure of the flank.
FIRM_SHARE = FIRM[0] + 0.03
# Past the place of a jam: further than all backlash.
PAST_JAM_DEG = 0.5
# A known place this near settles a mismatch in a few seconds, and gives its size best.
ON_THE_WAY_DEG = 1.5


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
    ) -> None:
        """It uses only `trains`. Without a goal, it initializes. For `anew`, even if the reference holds."""
        super().__init__()
        self.trains, self.goal = trains, goal
        self.initializing = goal is None or not all(train.referenced for train in trains)
        self._assembly, self._anew = assembly, anew
        self._legs: list[Goal] = []
        """The goal comes last, after any detour."""
        self._running: Finding | Move | None = None
        self._found: set[Drivetrain] = set()
        self._looked: dict[Drivetrain, set[Verdict]] = {train: set() for train in trains}
        self._moved = False
        self._report: list[str] = []

    def retarget(self, goal: Goal) -> None:
        self.goal = goal
        self._looked = {train: set() for train in self.trains}
        if self.phase in (Step.FINDING_REFERENCES, Step.MOVING):
            self._legs = [goal]
        if self.phase is Step.MOVING:
            self.enter_moving()

    @property
    def remaining_s(self) -> float:
        if not isinstance(running := self._running, Finding):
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

    arrived = found

    # Actions

    def scan(self, dt_s: float) -> None:
        """Phases that wait for nothing cost no scan."""
        while True:
            before = self.phase
            super().scan(dt_s)
            if (
                self.phase is before
                or self.finished
                or (self.phase not in _PASSING and before not in _PASSING)
            ):
                return
            dt_s = 0.0

    def enter_checking_devices(self) -> None:
        self.limit_s = DEVICES_LIMIT_S

    def overdue(self) -> Fault:
        silent = [train for train in self.trains if not train.answering]
        return Fault(super().overdue().alarm, silent[0] if len(silent) == 1 else None)

    def enter_checking_stored_state(self) -> None:
        assembly, (rotation, tilt) = self._assembly, self._assembly.trains
        assembly.take_temperature()
        if rotation in self.trains and rotation.blind and not rotation.witness.known.spots:
            detail = "It is out of service, and POS's count does not tell where the mirror is."
            raise Fault(alarms.ENCODER_INVALID(detail=detail), rotation)
        interrupted = False
        for train in self.trains:
            if take_up(train):
                tilt.locate()
                interrupted |= verdicts.agrees_at_rest(train) and train.witness.known.interrupted
            if train in self._anew:
                train.forget_reference("asked for")
            if train.off:
                verdicts.anchor(train)
        if self.goal and tilt in self.trains and (drift_mm := verdicts.tilt_has_drifted(tilt)):
            tilt.forget_reference(f"the scale had drifted by {tilt.describe(drift_mm)}")
        if (
            self.goal
            and self.goal.rotation_deg is not None
            and rotation in self.trains
            and rotation.impossible
        ):
            raise Fault(alarms.ENCODER_INVALID(detail=rotation.impossible), rotation)
        if self.goal:
            self._legs = [self.goal]
        elif interrupted or self.something_to_find():
            self._legs = self._parking()
        spot = rotation.witness.nearest_sure(rotation.position)
        mismatch = rotation.witness.known.mismatch
        unsettled = rotation in self.trains and mismatch and not mismatch.jammed and self._legs
        if unsettled and spot and abs(spot.place - rotation.position) <= ON_THE_WAY_DEG:
            self._legs.insert(0, Goal("", spot.place, None, FIRM_SHARE * rotation.period_deg))

    def _parking(self) -> list[Goal]:
        """The rotation returns to where it was. After a homing, the tilt goes to the lowest position."""
        assembly, held = self._assembly, self._assembly.target
        rotation, tilt = assembly.trains
        parking = Goal("", rotation.position, None, assembly.settings.rotation.preload_offset_deg)
        if held and abs(held.rotation_deg - rotation.position) <= rotation.windows.slip:
            parking = Goal(*held)
        elif held:
            parking = parking._replace(stage_mm=held.stage_mm)
        if tilt in self.trains and not tilt.referenced:
            parking = parking._replace(name="", stage_mm=min(assembly.stages_mm.values()))
        if not rotation.allows(rotation.position):
            return [parking._replace(rotation_deg=None)]
        known = rotation.witness.known
        past_deg = known.blocked_at + known.blocked_way * PAST_JAM_DEG
        at_jam = known.blocked_way and abs(rotation.position - known.blocked_at) < PAST_JAM_DEG
        if at_jam and rotation in self.trains and rotation.allows(past_deg):
            return [parking._replace(name="", rotation_deg=past_deg), parking]
        return [parking]

    def enter_finding_references(self) -> None:
        assembly, leg = self._assembly, self._legs[-1]
        self.limit_s = math.inf  # each step inside has its own bound
        missing = [train for train in self.trains if not train.referenced]
        # The search moves an axis, which must then come back even if the goal does not name it.
        if assembly.tilt in missing and leg.stage_mm is None:
            self._legs[-1] = leg._replace(stage_mm=min(assembly.stages_mm.values()))
        assembly.target, self._running = None, Finding(assembly, missing)
        self._found.update(missing)
        self._report += self._running.report

    def during_finding_references(self, dt_s: float) -> None:
        assert self._running
        self._running.scan(dt_s)

    during_moving = during_finding_references

    def enter_moving(self) -> None:
        self.limit_s = math.inf
        self._running = move = Move(self._assembly, self._legs[0], self.trains)
        self._assembly.target = None
        self._moved |= not move.null
        self.initializing = self.goal is None

    def enter_comparing_witnesses(self) -> None:
        assembly, move = self._assembly, self._running
        rotation, tilt = assembly.trains
        assert isinstance(move, Move)
        assembly.take_temperature()
        self._legs.pop(0)
        leg = move.reached
        again = leg if rotation.allows(leg.rotation_deg or 0.0) else leg._replace(rotation_deg=None)
        looks = {train: self._judge(train, bool(leg.name)) for train in self.trains}
        for train, verdict in looks.items():
            if verdict is Verdict.MISMATCH:
                raise Fault(_mismatch_alarm(train), train)
            self._looked[train].add(verdict)
        if looks.get(rotation) is Verdict.SLIPPED and (last := rotation.witness.last):
            self._report.append(f"POS's limiter had slipped by {last.miss:+.2f}°; the encoder was right.")
        if looks.get(rotation) is Verdict.PRESS_FIRMLY:
            self._legs[:0] = [again._replace(offset_deg=FIRM_SHARE * rotation.period_deg), again]
        elif looks.get(rotation) is Verdict.LOOK_AGAIN and (
            spot := rotation.witness.nearest_sure(rotation.position)
        ):
            self._legs[:0] = [again._replace(name="", rotation_deg=spot.place), again]
            self._report.append(f"Went to {spot.place:.1f}° to check the encoder.")
        elif looks.get(tilt) is Verdict.LOOK_AGAIN:
            self._legs.insert(0, again)
        if not self._legs:
            rotation_deg = (
                rotation.on_count(rotation.position) if leg.rotation_deg is None else leg.rotation_deg
            )
            stage_mm = tilt.on_count(tilt.position) if leg.stage_mm is None else leg.stage_mm
            assembly.target = Target(leg.name, rotation_deg, stage_mm, leg.offset_deg)

    def _judge(self, train: Drivetrain, named: bool) -> Verdict:
        rotation, found, looked = self._assembly.rotation, train in self._found, self._looked[train]
        if train is rotation:
            return verdicts.judge_rotation(rotation, named=named, calibrated=found, looked=looked)
        return verdicts.judge_tilt(self._assembly, named=named, homed=found, looked=looked)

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
            sentences = [f"{whose}, so {'it only restored the preload' if self._moved else 'nothing moved'}."]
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
    assert train.witness.last
    miss, leeway, *_ = train.witness.last
    if train.SENSOR == "encoder":
        return alarms.FLANK_MOVED(shift_deg=miss, limit_deg=leeway)
    return alarms.TILT_MISMATCH(
        detail=f"On arrival, the scale read {train.describe(miss)} from where the other witnesses put the "
        f"stage; the limit is {train.describe(leeway).lstrip('+')}."
    )
