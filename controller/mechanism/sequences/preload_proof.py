"""Proof that the clutch really presses on the wheel, which no encoder can give.

ABL turns a hair forward and back. Friction takes the same current both ways, warm or cold; the preload adds
to it only forward.
"""

import math
from enum import Enum, auto
from statistics import median

from controller.mechanism.api.alarms import PRELOAD_MISSING
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.sequences.state_machine import Fault, Row, StateMachine, start
from controller.motion.blocks import Halt, MoveVelocity

PROOF_S = 0.3
"""What it typically adds to a move."""
SPEED_DEG_S = 0.08
SAMPLES = 3
# The drive's speed loop must be over its step.
STEADY_S = 0.02
# A smaller preload drowns in the current's noise.
LEAST_MA = 40


class Step(Enum):
    STARTING = auto()
    FORWARD = auto()
    BACK = auto()
    DONE = auto()


class PreloadProof(StateMachine):
    TITLE = "Preload proof"
    ROWS = (
        Row(Step.STARTING, "too_small", Step.DONE),
        Row(Step.STARTING, "always", Step.FORWARD),
        Row(Step.FORWARD, "sampled", Step.BACK),
        Row(Step.BACK, "sampled", Step.DONE),
    )

    def __init__(self, rotation: Rotation, offset_deg: float) -> None:
        super().__init__()
        self._rotation, self._abl = rotation, rotation.abl
        self._expected_ma = rotation.peak_ma * math.sin(math.tau * offset_deg / rotation.period_deg)
        # On a slow line each sample takes longer, and ABL must not get far meanwhile.
        self._speed_deg_s = min(SPEED_DEG_S, 0.004 / self._abl.status.cycle_s)
        self._velocity_deg_s = self._steady_s = 0.0
        self._currents_ma: list[list[float]] = []

    def too_small(self) -> bool:
        return self._expected_ma < LEAST_MA

    def sampled(self) -> bool:
        return len(self._currents_ma[-1]) >= SAMPLES

    def _turn(self, velocity_deg_s: float) -> None:
        start(MoveVelocity(self._abl.axis, velocity_deg_s, self._abl.abrupt))
        self._velocity_deg_s, self._steady_s = velocity_deg_s, 0.0
        self._currents_ma.append([])

    def enter_forward(self) -> None:
        self._turn(self._speed_deg_s)

    def enter_back(self) -> None:
        self._turn(-self._speed_deg_s)

    def during_forward(self, dt_s: float) -> None:
        if self._steady_s or self._abl.speed / self._velocity_deg_s > 0.7:
            self._steady_s += dt_s
        current = self._abl.status.current_ma
        if self._abl.current_is_new and self._steady_s > STEADY_S + current.age_s:
            self._currents_ma[-1].append(current.value)

    during_back = during_forward

    def enter_done(self) -> None:
        if not self._currents_ma:
            return
        start(Halt(self._abl.axis, self._abl.abrupt))
        forward_ma, back_ma = (median(currents) for currents in self._currents_ma)
        if forward_ma - back_ma < 0.4 * self._expected_ma:
            self._rotation.forget_reference()
            alarm = PRELOAD_MISSING(measured_ma=forward_ma - back_ma, expected_ma=self._expected_ma)
            raise Fault(alarm, self._rotation)
