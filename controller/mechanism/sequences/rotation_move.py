"""A move of the rotation. It always ends with the clutch pressing the wheel against the same flank of POS.

Published: ABL releases the clutch, both travel to the target plus the offset, and POS alone comes back.

Overlapped: both motors run the same profile, one later than the other by the time that the offset takes at
full speed. The preload then unwinds during the acceleration, and builds up again during the braking.
"""

import math

from controller.mechanism.api.alarms import FLANK_MOVED
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.references.verdicts import differs
from controller.mechanism.sequences.hold import CHECK_ROWS, AxisMove, Step, landing_rows
from controller.mechanism.sequences.preload_proof import PreloadProof
from controller.mechanism.sequences.state_machine import Fault, Row, each_scan, on_entry, start
from controller.mechanism.sequences.tilt_move import TiltMove
from controller.motion.axis import AxisState
from controller.motion.blocks import GearIn, GearOut, Halt, MoveRelative
from controller.motion.profile import braking_distance, travel_time_s

# In its last seconds the tilt winds the gears by less than 0.3″, so a preloaded wheel need not wait.
TILT_TAIL_S = 2.0
# A target this near the last one changes the preload too little to be worth a halt.
NEAR_DEG = 1.0
_LAST_TRAVELS = (Step.POSITIONING, Step.TRAVELLING)


class RotationMove(AxisMove):
    TITLE = "Rotation move"
    ROWS = (
        Row(Step.STARTING, "in_place", Step.WAITING_FOR_TILT),
        Row(Step.STARTING, "must_halt", Step.HALTING),
        Row(Step.STARTING, "always", Step.POWERING_ON),
        Row(Step.HALTING, "halted", Step.POWERING_ON),
        Row(Step.POWERING_ON, "powered_for_published", Step.RELEASING),
        Row(Step.POWERING_ON, "powered", Step.TRAVELLING),
        Row(Step.RELEASING, "arrived", Step.TRAVELLING_IN_GEAR),
        Row(Step.TRAVELLING_IN_GEAR, "arrived", Step.POSITIONING),
        Row(Step.TRAVELLING, "wound_outside", Step.POWERING_OFF),
        *landing_rows(*_LAST_TRAVELS),
        Row(Step.POWERING_OFF, "off", Step.PROVING_PRELOAD),
        Row(Step.PROVING_PRELOAD, "proven", Step.WAITING_FOR_TILT),
        Row(Step.WAITING_FOR_TILT, "tilted", Step.CHECKING),
        Row(Step.CHECKING, "unloaded", Step.POWERING_ON),
        *CHECK_ROWS,
    )

    def __init__(
        self, rotation: Rotation, target_deg: float | None, offset_deg: float, tilt: TiltMove | None
    ) -> None:
        super().__init__(rotation, target_deg)
        self._rotation = rotation
        self._pos, self._abl = rotation.pos.axis, rotation.abl.axis
        self.offset_deg = offset_deg
        self._tilt = tilt
        self._stays_outside = self._encoder_doubted = False
        self._flank_before = (0.0, math.inf)
        self._shift_deg = 0.0
        self._proof: PreloadProof | None = None
        self._later_s = 0.0 if self.in_place() else self._planned_s()

    @property
    def _distance_deg(self) -> float:
        return 0.0 if self.target is None else self.target - self._pos.origin().position

    @property
    def _near(self) -> bool:
        return self.target is not None and abs(self.target - self._pos.destination) <= NEAR_DEG

    @property
    def _inside_travel(self) -> bool:
        return self.train.allows(self.train.position)

    @property
    def _run_up(self) -> float:
        return self.train.longest_run_up if self._encoder_doubted else self.train.run_up

    @property
    def _published(self) -> bool:
        # A trim is not worth releasing the clutch for.
        far = abs(self._distance_deg) > self._rotation.windows.slip
        return far and self._rotation.settings.sequence == "published"

    def _planned_s(self) -> float:
        limits, distance_deg, now_deg = self._pos.limits, self._distance_deg, self._rotation.offset_deg
        if self._published:
            legs_deg = (now_deg, distance_deg + self.offset_deg, self.offset_deg)
            return sum(travel_time_s(leg_deg, limits) for leg_deg in legs_deg)
        lag_s = self._abl_lag_s()
        return max(
            max(-lag_s, 0.0) + travel_time_s(distance_deg, limits),
            max(lag_s, 0.0) + travel_time_s(distance_deg + self.offset_deg - now_deg, limits),
        )

    def _abl_lag_s(self) -> float:
        """How much later than POS it must start, for the clutch to be slack in cruise. Negative: earlier."""
        limits, distance_deg = self._pos.limits, self._distance_deg
        if self.train.in_motion:
            return self._abl.waiting_s - self._pos.waiting_s
        if abs(distance_deg) < 2 * braking_distance(limits):
            return 0.0  # there will be no cruise
        return self._rotation.offset_deg / math.copysign(limits.speed, distance_deg)

    # Guards

    def in_place(self) -> bool:
        """The counts alone do not show the preload: a move that was cut short has not proven it."""
        arrived = self.train.witness.known.parked is not None
        return arrived and super().in_place() and self._rotation.preloaded(self.offset_deg)

    def must_halt(self) -> bool:
        """A far target is taken on the fly only while both motors run alike, with the clutch slack."""
        if self._abl.state is AxisState.SYNCHRONIZED_MOTION:
            return True
        if not self.train.in_motion:
            return False
        pos, abl = self._pos.setpoint, self._abl.setpoint
        alike = abs(pos.velocity - abl.velocity) + abs(pos.acceleration - abl.acceleration) < 1e-6
        if self.target is None or self._rotation.settings.sequence == "published":
            return True
        return not (self._near or (alike and self._rotation.preloaded(0.0)))

    def halted(self) -> bool:
        return self.arrived() and self.train.still

    def powered_for_published(self) -> bool:
        return self.powered() and self._published

    def _pressed(self) -> bool:
        """The wheel has taken up its backlash, so it follows POS."""
        return self._rotation.on_flank or self._abl.remaining_s == 0

    def closing_in(self) -> bool:
        return not self._stays_outside and super().closing_in() and self._pressed()

    def travel_over(self) -> bool:
        return not self._stays_outside and super().travel_over() and self._pressed()

    def wound_outside(self) -> bool:
        return self._stays_outside and self.arrived()

    def proven(self) -> bool:
        return self._proof is None or self._proof.finished

    def tilted(self) -> bool:
        # The tilt reverses the imbalance, which winds the gears the other way.
        tail_s = TILT_TAIL_S if self._rotation.on_flank and self._inside_travel else 0.0
        return self._tilt is None or self._tilt.travelled(tail_s)

    def confirmed(self) -> bool:
        return not self._encoder_doubted and super().confirmed()

    def unloaded(self) -> bool:
        return self.checked() and not self._rotation.preloaded(self.offset_deg)

    def _miss(self) -> str:
        if self._rotation.preloaded(self.offset_deg):
            return super()._miss()
        return f"its preload offset is {self._rotation.offset_deg:.2f}° instead of {self.offset_deg:g}°"

    # Actions

    def scan(self, dt_s: float) -> None:
        travelling = self.phase in _LAST_TRAVELS
        super().scan(dt_s)
        if travelling and self.phase not in _LAST_TRAVELS:
            self._proof = PreloadProof(self._rotation, self.offset_deg)
        if self._proof and not self._proof.finished:
            self._proof.scan(dt_s)

    @on_entry(Step.HALTING)
    def _halt(self) -> None:
        # POS may have landed and be off, while ABL still winds the clutch.
        self._run(*(Halt(motor.axis) for motor in self.train.motors if motor.on))

    @on_entry(Step.RELEASING)
    def _release_clutch(self) -> None:
        self._later_s = self._planned_s()
        self._run(MoveRelative(self._abl, -self._rotation.offset_deg))
        self._later_s -= self._abl.remaining_s

    @on_entry(Step.TRAVELLING_IN_GEAR)
    def _travel_in_gear(self) -> None:
        start(GearIn(self._abl, self._pos))
        self._run(self._move_to(self.aim() + self.offset_deg))
        self._later_s = travel_time_s(self.offset_deg, self._pos.limits)

    @on_entry(Step.POSITIONING)
    def _come_back(self) -> None:
        self._later_s = 0.0
        start(GearOut(self._abl))
        self._run(self._move_up_to_target(), Halt(self._abl))

    @on_entry(Step.TRAVELLING)
    def _travel(self) -> None:
        self._later_s = 0.0
        winding_deg = self.offset_deg - self._rotation.offset_deg
        self._stays_outside = self.target is None and not self._inside_travel
        if self._stays_outside:
            # Out here POS may not push further, so the wheel stays wherever the preload puts it.
            self._run(MoveRelative(self._abl, winding_deg))
            return
        self.aim()
        lag_s = self._abl_lag_s()
        self._run(
            MoveRelative(self._abl, self._distance_deg + winding_deg, delay_s=max(lag_s, 0.0)),
            self._move_up_to_target(delay_s=max(-lag_s, 0.0)),
        )

    def _flank(self) -> tuple[float, float]:
        """The encoder against POS's Hall count, and by how much that count's age may falsify it."""
        rotation, pos = self._rotation, self._rotation.pos
        if pos.link_troubled or not rotation.on_flank:
            return rotation.flank_deg, math.inf
        age_s = pos.status.cycle_s + pos.status.position_counts.age_s + rotation.reading.age_s
        return rotation.flank_deg, max(abs(pos.speed), abs(pos.axis.speed)) * age_s

    @on_entry(Step.TRIMMING)
    def _crawl_to_target(self) -> None:
        self._flank_before = self._flank()
        super()._crawl_to_target()

    @on_entry(Step.POWERING_OFF)
    def _power_off(self) -> None:
        """A pressed wheel follows POS. If the encoder did not, a long run-up tells whether it miscounts."""
        rotation = self._rotation
        (before_deg, doubt_deg), (after_deg, more_doubt_deg) = self._flank_before, self._flank()
        sure_deg = abs(after_deg - before_deg) - doubt_deg - more_doubt_deg
        super()._power_off()
        if sure_deg > rotation.settings.flank_shift_deg:
            self._shift_deg = after_deg - before_deg
        doubtful = sure_deg > rotation.windows.hold + 2 * rotation.noise
        self._encoder_doubted = doubtful and not self._encoder_doubted

    @on_entry(Step.PROVING_PRELOAD)
    def _wait_for_proof(self) -> None:
        self.limit_s = math.inf  # each step of the proof has its own bound

    @on_entry(Step.WAITING_FOR_TILT)
    def _check_flank(self) -> None:
        # Only now, because a wheel whose preload is missing shifts too.
        if shift_deg := self._shift_deg:
            rotation, limit_deg = self._rotation, self._rotation.settings.flank_shift_deg
            rotation.suspect(shift_deg, differs(rotation, shift_deg))
            raise Fault(FLANK_MOVED(shift_deg=shift_deg, limit_deg=limit_deg), rotation)
        self.limit_s = math.inf  # each step of the tilt has its own bound

    @each_scan(Step.WAITING_FOR_TILT)
    def _follow_wheel(self, dt_s: float) -> None:
        if self._asked is None and not self._inside_travel:
            self.target = None  # out here the tilt may shift the wheel, and POS may not push it back
        self.aim()
