"""Homing of the tilt: find the switch, meet the hard stop gently, then touch it slowly and measure."""

import math
from collections import deque
from enum import Enum, auto
from statistics import fmean

from controller.mechanism.api import alarms
from controller.mechanism.api.snapshot import HomingResult
from controller.mechanism.parts.tilt import PLAY_MM, RUNAWAY_MM, Tilt
from controller.mechanism.references.stop_vote import Touch, settle_zero
from controller.mechanism.sequences.referencing.contact_fit import (
    BREAKAWAY_MM,
    FREE_MM,
    LARGEST_YIELD_MM,
    Contact,
    UnclearContact,
    combine,
    fit_contact,
)
from controller.mechanism.sequences.state_machine import (
    DEFAULT_LIMIT_S,
    Fault,
    Row,
    StateMachine,
    each_scan,
    on_entry,
    start,
)
from controller.motion.blocks import Home
from controller.motion.bounds import clamp

# A touch starts this far before the contact.
RUN_IN_MM = BREAKAWAY_MM + FREE_MM[1] + 0.005
LEAVING_SPEED_MM_S = 0.5
# The pinion is 0.7 mm beyond the Nasmyth switch, should the directions be wrong.
FAR_SWITCH_MM = 0.9
# Every touch must end this near the first stall. It presses less hard, and a soft stop yields less to it.
REPEAT_MM = 0.03
# Breaking away from cold grease looks like the stop too, but for less than this time.
STALL_S = 0.2
# A drive takes this many cycles of its link to turn round. Until then, its current is that of the push.
REVERSAL_CYCLES = 6
# Of the speed asked for: a motor at its limit that is slower than this has stalled.
STALLED = 0.2
# The screw must keep sliding in a touch, or its friction of rest would bend the line. The stop slows the
# motor, the more the slower its speed loop is: to half, if that has this lag.
SLIDING_RPM, HALVING_LAG_S = 35, 0.02
# On a slow line it touches more slowly all the same, so that it has a sample for every this much.
MM_PER_CYCLE = 0.001
# Two touches show their scatter. More are made while the error, as one standard deviation, is above the
# first figure. The second is a quarter of the tilt's requirement, and is refused.
TOUCHES = (2, 5)
GOOD_ERROR_MM, WIDEST_ERROR_MM = 0.0003, 0.0014
# The Hall count is compared with the scale this far before the contact, over enough samples to quieten both.
GAP_BEFORE_MM, GAP_SAMPLES = 0.008, 20
# And again at the end of backing off, which is faster. The two differ by the backlash.
LEAVING_SAMPLES = 10


class Step(Enum):
    STARTING = auto()
    POWERING_ON = auto()
    LEAVING_SWITCH = auto()
    LEAVING_FAR_SWITCH = auto()
    SEEKING_SWITCH = auto()
    APPROACHING_STOP = auto()
    BACKING_OFF = auto()
    TOUCHING_STOP = auto()
    RETREATING = auto()
    COMING_TO_REST = auto()
    DONE = auto()


class Homing(StateMachine):
    TITLE = "Homing"
    ROWS = (
        Row(Step.STARTING, "always", Step.POWERING_ON),
        Row(Step.POWERING_ON, "powered_on_switch", Step.LEAVING_SWITCH),
        Row(Step.POWERING_ON, "powered_on_far_switch", Step.LEAVING_FAR_SWITCH),
        Row(Step.POWERING_ON, "powered", Step.SEEKING_SWITCH),
        Row(Step.LEAVING_SWITCH, "off_switches", Step.SEEKING_SWITCH),
        Row(Step.LEAVING_FAR_SWITCH, "off_switches", Step.SEEKING_SWITCH),
        Row(Step.SEEKING_SWITCH, "on_switch", Step.APPROACHING_STOP),
        Row(Step.SEEKING_SWITCH, "stalled_without_switch", Step.BACKING_OFF),
        Row(Step.APPROACHING_STOP, "stalled", Step.BACKING_OFF),
        Row(Step.BACKING_OFF, "backed_off", Step.TOUCHING_STOP),
        Row(Step.TOUCHING_STOP, "measured", Step.RETREATING),
        Row(Step.TOUCHING_STOP, "pressing", Step.BACKING_OFF),
        Row(Step.RETREATING, "retreated", Step.COMING_TO_REST),
        Row(Step.COMING_TO_REST, "still", Step.DONE),
    )

    def __init__(self, tilt: Tilt) -> None:
        super().__init__()
        self.result: HomingResult | None = None
        self._tilt, self._motor, self._config = tilt, tilt.lead, tilt.homing
        self._home = Home(tilt.lead.axis)
        former_zero = tilt.witness.known.former_zero
        self._old_stop_mm = None if former_zero is None else former_zero * tilt.mm_per_count
        self._start_mm = self._last_mm = tilt.scale_mm
        self._stalled_s = 0.0
        self._switch_mm = self._switch_doubt_mm = self._stall_mm = 0.0
        self._contacts: list[Contact] = []
        self._touches = 0
        self._samples: list[tuple[float, float]] = []
        self._leaving: list[tuple[float, float]] = []
        self._trail: deque[tuple[float, float]] = deque(maxlen=20)
        self._creeping = False
        self._gaps: list[tuple[float, float]] = []
        """The scale, and the scale less the Hall count, in the last touch."""
        self._leaving_gaps: deque[float] = deque(maxlen=LEAVING_SAMPLES)
        self._seek_mm_s = min(self._config.seek_speed_mm_s, self._motor.axis.limits.speed)
        self._stroke_mm = tilt.settings.linkage_mm[-1] - self._config.stop_mm

    @property
    def _above_stop_mm(self) -> list[float]:
        """By the scale's former zero and by the Hall count, as far as they are known."""
        tilt, above_mm = self._tilt, []
        if self._old_stop_mm is not None:
            above_mm.append(tilt.scale_mm - self._old_stop_mm - tilt.known.stop_moved_mm)
        if tilt.known.stop_hall_mm is not None:
            above_mm.append(self._motor.hall - tilt.known.stop_hall_mm)
        elif tilt.witness.known.spots:
            above_mm.append(tilt.witness.place_at(self._motor.hall) - self._config.stop_mm)
        return above_mm

    @property
    def remaining_s(self) -> float:
        """An upper estimate while the switch may be anywhere."""
        config = self._config
        seeking_s = self.phase_s if self.phase is Step.SEEKING_SWITCH else 0.0
        left_mm = max(self._above_stop_mm, default=self._stroke_mm - self._gone_mm)
        legs_s = {
            Step.SEEKING_SWITCH: seeking_s + max(left_mm, 0.0) / self._seek_mm_s,
            Step.APPROACHING_STOP: config.switch_to_stop_mm / config.approach_speed_mm_s,
            Step.TOUCHING_STOP: (TOUCHES[0] * 2 * RUN_IN_MM + LARGEST_YIELD_MM) / self._touch_mm_s,
            Step.RETREATING: config.switch_to_stop_mm / LEAVING_SPEED_MM_S,
        }
        later_s = sum(leg_s for step, leg_s in legs_s.items() if step.value > self.phase.value)
        return later_s + max(legs_s.get(Step(self.phase), 0.0) - self.phase_s, 0.0)

    @property
    def _touch_mm_s(self) -> float:
        motor = self._motor
        sliding_rpm = SLIDING_RPM * (1 + motor.loop_lag_s / HALVING_LAG_S)
        speed_mm_s = max(self._config.touch_speed_mm_s, sliding_rpm / 60 / abs(motor.spec.turns_per_unit))
        return min(speed_mm_s, self._config.approach_speed_mm_s, MM_PER_CYCLE / motor.status.cycle_s)

    @property
    def _gone_mm(self) -> float:
        return abs(self._tilt.scale_mm - self._start_mm)

    def _run(self, velocity_mm_s: float, bound_mm: float, *, softly: bool = False) -> None:
        # The profile's own braking is longer than the way from the switch to the stop.
        self._home.run_at(velocity_mm_s, self._motor.axis.limits if softly else self._motor.abrupt)
        self._motor.may_stall = velocity_mm_s < 0
        self._start_mm, self._stalled_s = self._tilt.scale_mm, 0.0
        self.limit_s = DEFAULT_LIMIT_S + 1.5 * bound_mm / abs(velocity_mm_s or math.inf)

    def _fault(self, alarm: alarms.Alarm) -> Fault:
        return Fault(alarm, self._tilt)

    def _watch_for_stall(self, dt_s: float) -> None:
        motor = self._motor
        stalling = motor.at_limit and abs(motor.speed) < STALLED * abs(motor.axis.speed)
        self._stalled_s = max(self._stalled_s + (dt_s if stalling else -dt_s), 0.0)

    def _sample(self, samples: list[tuple[float, float]]) -> None:
        """Pair a new current with where the scale was when the drive measured it."""
        if self._tilt.fresh:
            self._trail.append((self.phase_s, self._tilt.scale_mm))
            if self._motor.current_is_new:
                current = self._motor.status.current_ma
                _, then_mm = min(self._trail, key=lambda point: abs(self.phase_s - current.age_s - point[0]))
                samples.append((then_mm, current.value))

    # Guards

    def powered(self) -> bool:
        return self._home.busy

    def powered_on_switch(self) -> bool:
        return self.powered() and self._tilt.low_switch

    def powered_on_far_switch(self) -> bool:
        return self.powered() and self._tilt.high_switch

    def on_switch(self) -> bool:
        return self._tilt.low_switch

    def off_switches(self) -> bool:
        return not (self._tilt.low_switch or self._tilt.high_switch)

    def retreated(self) -> bool:
        far_enough = self._tilt.has_low_switch or self._gone_mm >= self._config.switch_to_stop_mm
        return far_enough and self.off_switches()

    def stalled_without_switch(self) -> bool:
        return not self._tilt.has_low_switch and self.stalled()

    def stalled(self) -> bool:
        return self._stalled_s >= STALL_S + 2 * self._motor.status.cycle_s

    def backed_off(self) -> bool:
        contact_mm = self._contacts[-1].scale_mm if self._contacts else self._stall_mm + LARGEST_YIELD_MM
        return self._tilt.scale_mm >= contact_mm + RUN_IN_MM

    def pressing(self) -> bool:
        return self._motor.at_limit and self._tilt.scale_mm <= self._stall_mm + REPEAT_MM

    def measured(self) -> bool:
        if not self.pressing() or len(self._contacts) < TOUCHES[0]:
            return False
        return self._touches == TOUCHES[1] or combine(self._contacts).error_mm <= GOOD_ERROR_MM

    def still(self) -> bool:
        return self._motor.still

    # Actions

    @on_entry(Step.POWERING_ON)
    def _power_on(self) -> None:
        self._motor.gentle = True
        self._tilt.power(True)

    @each_scan(Step.POWERING_ON)
    def _take_axis(self, dt_s: float) -> None:
        if self._tilt.on:
            start(self._home)

    @on_entry(Step.LEAVING_SWITCH)
    def _leave_switch(self) -> None:
        self._run(LEAVING_SPEED_MM_S, 2 * self._config.switch_to_stop_mm)

    @each_scan(Step.LEAVING_SWITCH, Step.RETREATING)
    def _watch_switch_open(self, dt_s: float) -> None:
        if self._gone_mm > self._config.switch_to_stop_mm + self._config.tolerance_mm + 0.2:
            raise self._fault(alarms.HOMING_SWITCH_STUCK(end="Cassegrain", distance_mm=self._gone_mm))

    @on_entry(Step.LEAVING_FAR_SWITCH)
    def _leave_far_switch(self) -> None:
        self._run(-self._config.approach_speed_mm_s, FAR_SWITCH_MM)
        self._motor.may_stall = False

    @each_scan(Step.LEAVING_FAR_SWITCH)
    def _watch_far_switch_open(self, dt_s: float) -> None:
        if self._gone_mm > FAR_SWITCH_MM:
            raise self._fault(alarms.HOMING_SWITCH_STUCK(end="Nasmyth", distance_mm=self._gone_mm))

    @on_entry(Step.SEEKING_SWITCH)
    def _seek_switch(self) -> None:
        self._run(-self._seek_mm_s, self._stroke_mm, softly=True)
        self._switch_mm = self._last_mm = self._tilt.scale_mm
        self._creeping = False

    @each_scan(Step.SEEKING_SWITCH)
    def _watch_for_switch(self, dt_s: float) -> None:
        here_mm = self._tilt.scale_mm
        # The edge lies somewhere between the last two looks, which a stall of the host pulls apart.
        if self._tilt.switches[0].at_edge:
            blind_mm = abs(self._last_mm - here_mm) + abs(self._motor.speed) * self._tilt.reading.age_s
            self._switch_mm, self._switch_doubt_mm = here_mm + blind_mm / 2, blind_mm / 2
        if self._tilt.fresh:
            self._last_mm = here_mm
        self._watch_for_stall(dt_s)
        if (self.stalled() and self._tilt.has_low_switch) or self._gone_mm > self._stroke_mm:
            event = "stalled" if self.stalled() else "was still running"
            raise self._fault(alarms.HOMING_SWITCH_MISSING(event=event, distance_mm=self._gone_mm))
        if self._must_creep != self._creeping:
            start_mm, self._creeping = self._start_mm, not self._creeping
            speed_mm_s = self._config.approach_speed_mm_s if self._creeping else self._seek_mm_s
            self._run(-min(speed_mm_s, self._seek_mm_s), self._stroke_mm)
            self._start_mm, self.limit_s = start_mm, self.limit_s + self.phase_s

    @property
    def _must_creep(self) -> bool:
        """Where the stop was last known to be, so that even a dead switch ends in a gentle contact."""
        tilt, config, above_mm = self._tilt, self._config, self._above_stop_mm
        # Nearer than the switch, so that a healthy homing loses no time.
        near_mm = config.switch_to_stop_mm / 2
        if not any(tilt.witness.same_place(spot.place, config.stop_mm) for spot in tilt.witness.known.spots):
            near_mm += 2 * RUNAWAY_MM  # since the last homing, the motor may have run on uncounted
        if not tilt.has_low_switch:
            return min(above_mm, default=0.0) < near_mm + config.tolerance_mm
        return any(abs(mm) < near_mm for mm in above_mm)

    @on_entry(Step.APPROACHING_STOP)
    def _approach_stop(self) -> None:
        # No sooner: up to here, a drive that stops at the switch guards against a dead input of ours.
        self._motor.unblocked = True
        self._run(
            -self._config.approach_speed_mm_s, self._config.switch_to_stop_mm + self._config.tolerance_mm
        )

    @each_scan(Step.APPROACHING_STOP)
    def _watch_for_stop(self, dt_s: float) -> None:
        self._watch_for_stall(dt_s)
        past_mm, expected_mm = self._switch_mm - self._tilt.scale_mm, self._config.switch_to_stop_mm
        tolerance_mm = self._config.tolerance_mm + self._switch_doubt_mm
        if past_mm > expected_mm + tolerance_mm:
            raise self._fault(alarms.HOMING_STOP_MISSING(distance_mm=past_mm))
        if self.stalled() and past_mm < expected_mm - tolerance_mm:
            raise self._fault(alarms.HOMING_STOP_MISPLACED(distance_mm=past_mm, expected_mm=expected_mm))

    @on_entry(Step.BACKING_OFF)
    def _back_off(self) -> None:
        if not self._touches:
            self._stall_mm = self._tilt.scale_mm
        self._trail.clear()
        self._leaving = []
        speed_mm_s = min(5 * self._touch_mm_s, self._config.approach_speed_mm_s)
        self._run(speed_mm_s, 2 * (LARGEST_YIELD_MM + RUN_IN_MM))
        self._motor.may_stall = True

    @each_scan(Step.BACKING_OFF)
    def _sample_leaving(self, dt_s: float) -> None:
        self._sample(self._leaving)
        if self._tilt.fresh:
            self._leaving_gaps.append(self._tilt.scale_mm - self._motor.hall)
        if self.phase_s > REVERSAL_CYCLES * self._motor.status.cycle_s:
            self._watch_for_stall(dt_s)
        if self.stalled():
            raise self._unclear("the stage cannot back out of it, as from a tight spot")

    @on_entry(Step.TOUCHING_STOP)
    def _touch_stop(self) -> None:
        self._trail.clear()
        self._samples, self._gaps = [], []
        self._touches += 1
        self._run(-self._touch_mm_s, 3 * (LARGEST_YIELD_MM + RUN_IN_MM))

    @each_scan(Step.TOUCHING_STOP)
    def _sample_touch(self, dt_s: float) -> None:
        self._watch_for_stall(dt_s)
        if self._motor.speed <= 0:
            self._sample(self._samples)
            if self._tilt.fresh:
                self._gaps.append((self._tilt.scale_mm, self._tilt.scale_mm - self._motor.hall))
        apart_mm = self._tilt.scale_mm - self._stall_mm
        if apart_mm < -REPEAT_MM or (self.stalled() and apart_mm > REPEAT_MM):
            raise self._unclear(f"a later contact was {abs(apart_mm) * 1000:.0f} µm from the first")
        if self.pressing():
            try:
                self._contacts.append(fit_contact(self._samples, self._leaving, self._config.current_ma))
            except UnclearContact as error:
                # One touch may be spoilt by a glitch. A second is no accident.
                if self._touches - len(self._contacts) > 1:
                    raise self._unclear(str(error)) from None

    def _unclear(self, detail: str) -> Fault:
        return self._fault(alarms.HOMING_CONTACT_UNCLEAR(detail=detail))

    @on_entry(Step.RETREATING)
    def _conclude_and_retreat(self) -> None:
        contact_mm, error_mm, friction_ma = combine(self._contacts)
        if error_mm > WIDEST_ERROR_MM:
            raise self._unclear(f"{self._touches} touches only place it to ±{error_mm * 1000:.1f} µm")
        shift_um = None if self._old_stop_mm is None else (contact_mm - self._old_stop_mm) * 1000
        above_mm = self._switch_mm - contact_mm if self._tilt.has_low_switch else None
        self.result = HomingResult(shift_um, above_mm, friction_ma, error_mm * 1000)
        self._leave_switch()

    @on_entry(Step.COMING_TO_REST)
    def _halt(self) -> None:
        self._run(0.0, 0.0)

    @on_entry(Step.DONE)
    def _set_zero(self) -> None:
        self._home.finish()
        self._tilt.power(False)
        assert self.result
        contact_mm = combine(self._contacts).scale_mm
        # Just before the contact, while the stop does not yet wind the gears up.
        before = sorted(self._gaps, key=lambda gap: abs(gap[0] - contact_mm - GAP_BEFORE_MM))[:GAP_SAMPLES]
        gap_mm = fmean(gap_mm for _, gap_mm in before)
        if not self._tilt.blind:
            self._tilt.witness.note(play=clamp(gap_mm - fmean(self._leaving_gaps), 0.0, 2 * PLAY_MM))
        hall_mm = contact_mm - gap_mm
        settle_zero(
            self._tilt, Touch(contact_mm, hall_mm, self.result.switch_to_stop_mm, self._switch_doubt_mm)
        )
