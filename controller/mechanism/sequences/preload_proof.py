"""Proof that the clutch really presses on the wheel, which no encoder can give.

ABL turns a hair forward and back. Friction takes the same current both ways, warm or cold; the preload adds
to it only forward. It runs while POS trims, and ends with ABL switched off.
"""

import math
from enum import Enum, auto
from statistics import fmean

from controller.mechanism.api.alarms import PRELOAD_MISSING
from controller.mechanism.api.thresholds import ENOUGH_PRELOAD
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.sequences.state_machine import Fault, Row, StateMachine, each_scan, on_entry, start
from controller.motion.blocks import Halt, MoveVelocity

# Fast enough to wind a slow speed loop up in a moment, and too slow to change the preload.
SPEED_DEG_S = 0.1
# On a slow line each sample takes longer, and ABL must not get further than this meanwhile.
DEG_PER_CYCLE = 0.004
# ABL's profile is down to that speed this long before its end, and within 0.01° of it.
TAKE_OVER_S = 0.25
# Of the speed: the motor has broken loose. One more response time, and its current is steady.
TURNING = 0.7
# In each direction and round. Fewer tell nothing of their own scatter; more would take ABL too far.
SAMPLES = (4, 25)
# Of the expected current: the mean of each direction is first known this well.
PRECISION = 0.12
# A proof that passes by fewer standard deviations than this takes more samples, and more rounds.
SURE = 3.0
ROUNDS = 3
# A smaller preload drowns in the current's noise.
LEAST_MA = 40


class Step(Enum):
    WAITING = auto()
    FORWARD = auto()
    BACK = auto()
    COMING_TO_REST = auto()
    POWERING_OFF = auto()
    DONE = auto()


class PreloadProof(StateMachine):
    TITLE = "Preload proof"
    ROWS = (
        Row(Step.WAITING, "wound", Step.FORWARD),
        Row(Step.WAITING, "too_small", Step.COMING_TO_REST),
        Row(Step.FORWARD, "sampled", Step.BACK),
        Row(Step.BACK, "decided", Step.COMING_TO_REST),
        Row(Step.BACK, "sampled", Step.FORWARD),
        Row(Step.COMING_TO_REST, "still", Step.POWERING_OFF),
        Row(Step.POWERING_OFF, "off", Step.DONE),
    )

    def __init__(self, rotation: Rotation, offset_deg: float) -> None:
        super().__init__()
        self._rotation, self._abl = rotation, rotation.abl
        self.limit_s += self._abl.axis.remaining_s
        self._expected_ma = rotation.peak_ma * math.sin(math.tau * offset_deg / rotation.period_deg)
        self._speed_deg_s = min(SPEED_DEG_S, DEG_PER_CYCLE / self._abl.status.cycle_s)
        self._velocity_deg_s = self._steady_s = 0.0
        self._forward_ma: list[float] = []
        self._back_ma: list[float] = []
        self._currents_ma = self._forward_ma
        self._rounds = self._taken = 0

    @property
    def _measured_ma(self) -> float:
        return fmean(self._forward_ma) - fmean(self._back_ma)

    def wound(self) -> bool:
        return self._expected_ma >= LEAST_MA and self._abl.axis.remaining_s <= TAKE_OVER_S

    def too_small(self) -> bool:
        return self._abl.axis.remaining_s == 0

    def sampled(self) -> bool:
        if self._taken < SAMPLES[0]:
            return False
        precision_ma = PRECISION * self._expected_ma / self._rounds
        return self._taken >= SAMPLES[1] or _error_ma(self._currents_ma) <= precision_ma

    def decided(self) -> bool:
        if self._taken < SAMPLES[0]:
            return False
        error_ma = math.hypot(_error_ma(self._forward_ma), _error_ma(self._back_ma))
        # A refusal costs the clutch's zero, so it always gets every round.
        last = self._rounds == ROUNDS and self.sampled()
        return self._measured_ma - ENOUGH_PRELOAD * self._expected_ma > SURE * error_ma or last

    def still(self) -> bool:
        return self._abl.axis.remaining_s == 0 and self._abl.still

    def off(self) -> bool:
        return self._abl.off

    def _turn(self, velocity_deg_s: float, currents_ma: list[float]) -> None:
        start(MoveVelocity(self._abl.axis, velocity_deg_s, self._abl.abrupt))
        self._velocity_deg_s, self._currents_ma = velocity_deg_s, currents_ma
        self._steady_s, self._taken = 0.0, 0
        self.limit_s += 2 * SAMPLES[1] * self._abl.status.cycle_s

    @on_entry(Step.FORWARD)
    def _turn_forward(self) -> None:
        self._rounds += 1
        self._turn(self._speed_deg_s, self._forward_ma)

    @on_entry(Step.BACK)
    def _turn_back(self) -> None:
        self._turn(-self._speed_deg_s, self._back_ma)

    @each_scan(Step.FORWARD, Step.BACK)
    def _sample_current(self, dt_s: float) -> None:
        abl = self._abl
        if self._steady_s or abl.speed / self._velocity_deg_s > TURNING:
            self._steady_s += dt_s
        current = abl.status.current_ma
        if abl.current_is_new and self._steady_s > abl.loop_lag_s + current.age_s:
            self._currents_ma.append(current.value)
            self._taken += 1

    @on_entry(Step.COMING_TO_REST)
    def _halt_and_judge(self) -> None:
        start(Halt(self._abl.axis, self._abl.abrupt))
        self._rotation.preload_share = self._measured_ma / self._expected_ma if self._rounds else None
        if self._rounds and self._measured_ma < ENOUGH_PRELOAD * self._expected_ma:
            self._rotation.forget_reference("the preload was missing")
            alarm = PRELOAD_MISSING(measured_ma=self._measured_ma, expected_ma=self._expected_ma)
            raise Fault(alarm, self._rotation)

    @on_entry(Step.POWERING_OFF)
    def _power_off(self) -> None:
        self._abl.power(False)


def _error_ma(currents_ma: list[float]) -> float:
    """The standard deviation of their mean."""
    count, mean_ma = len(currents_ma), fmean(currents_ma)
    return math.sqrt(sum((ma - mean_ma) ** 2 for ma in currents_ma) / (count - 1) / count)
