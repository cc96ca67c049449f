"""The search for the clutch's zero. Only ABL turns, so it works anywhere, the ends of travel included."""

from enum import Enum, auto

from controller.mechanism.api.alarms import CLUTCH_FIT_POOR
from controller.mechanism.api.snapshot import ClutchCurve
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.sequences.referencing.clutch_fit import WIDEST_ERROR, ClutchFit, fit_clutch
from controller.mechanism.sequences.state_machine import (
    DEFAULT_LIMIT_S,
    Fault,
    Row,
    StateMachine,
    each_scan,
    on_entry,
    start,
)
from controller.motion.blocks import Halt, MoveVelocity
from controller.settings.tables.machine import ClutchSettings

# At the start of a sweep, the backlash is still being taken up.
RUN_IN_DEG = 0.3
RAMPS_S = 2.0
# On a slow line ABL sweeps more slowly, so that it has a sample for every this much.
DEG_PER_CYCLE = 0.04
# Of the period: a first zero that is less sure than this is worth a second pair of sweeps.
GOOD_ERROR = WIDEST_ERROR / 2
# Each pair takes 17 s, which is better than a refusal. A sixth would narrow the error by only a tenth.
MOST_PAIRS = 5


class Step(Enum):
    STARTING = auto()
    POWERING_ON = auto()
    SWEEPING_FORWARD = auto()
    SWEEPING_BACK = auto()
    COMING_TO_REST = auto()
    DONE = auto()


class Calibration(StateMachine):
    TITLE = "Clutch calibration"
    ROWS = (
        Row(Step.STARTING, "always", Step.POWERING_ON),
        Row(Step.POWERING_ON, "powered", Step.SWEEPING_FORWARD),
        Row(Step.SWEEPING_FORWARD, "swept", Step.SWEEPING_BACK),
        Row(Step.SWEEPING_BACK, "unsure", Step.SWEEPING_FORWARD),
        Row(Step.SWEEPING_BACK, "swept", Step.COMING_TO_REST),
        Row(Step.COMING_TO_REST, "still", Step.DONE),
    )

    def __init__(self, rotation: Rotation, config: ClutchSettings) -> None:
        super().__init__()
        self.curve: ClutchCurve | None = None
        self._rotation, self._abl, self._config = rotation, rotation.abl, config
        self._speed_deg_s = min(
            config.sweep_speed_deg_s, self._abl.axis.limits.speed, DEG_PER_CYCLE / self._abl.status.cycle_s
        )
        self._sweep_s = (config.period_deg + RUN_IN_DEG) / self._speed_deg_s + RAMPS_S
        self._samples: dict[int, list[tuple[float, float]]] = {1: [], -1: []}
        self._direction = self._sweeps = 0
        self._fit = ClutchFit(0.0, None, "")
        self._move = MoveVelocity(self._abl.axis, 0.0)
        self._ramp_end_deg = 0.0

    @property
    def remaining_s(self) -> float:
        sweeping = self.phase in (Step.SWEEPING_FORWARD, Step.SWEEPING_BACK)
        this_s = max(self._sweep_s - self.phase_s, 0.0) if sweeping else 0.0
        return this_s + (self._sweeps % 2 if self._sweeps else 2) * self._sweep_s

    @property
    def _measured_deg(self) -> float:
        return abs(self._abl.hall - self._ramp_end_deg) - RUN_IN_DEG

    def powered(self) -> bool:
        return self._rotation.on

    def swept(self) -> bool:
        return self._measured_deg >= self._config.period_deg

    def unsure(self) -> bool:
        if not self.swept() or self._sweeps == 2 * MOST_PAIRS:
            return False
        if self._fit.objection or not self._fit.curve:
            return self._fit.too_noisy
        return self._sweeps == 2 and self._fit.curve.zero_error_deg > GOOD_ERROR * self._config.period_deg

    def still(self) -> bool:
        return not self._rotation.in_motion and self._rotation.still

    @on_entry(Step.POWERING_ON)
    def _power_on(self) -> None:
        self._rotation.power(True)

    def _sweep(self, direction: int) -> None:
        self._move = start(MoveVelocity(self._abl.axis, direction * self._speed_deg_s))
        self._direction, self._sweeps = direction, self._sweeps + 1
        self.limit_s = DEFAULT_LIMIT_S + self._abl.axis.remaining_s + 1.2 * self._sweep_s

    @on_entry(Step.SWEEPING_FORWARD)
    def _sweep_forward(self) -> None:
        self._sweep(1)

    @on_entry(Step.SWEEPING_BACK)
    def _sweep_back(self) -> None:
        self._sweep(-1)

    @each_scan(Step.SWEEPING_FORWARD)
    def _sample_current(self, dt_s: float) -> None:
        current = self._abl.status.current_ma
        if not self._move.in_velocity:
            self._ramp_end_deg = self._abl.hall
        elif self._measured_deg >= 0 and self._abl.current_is_new:
            self._samples[self._direction].append(
                (self._rotation.lead_deg - self._abl.speed * current.age_s, current.value)
            )

    @each_scan(Step.SWEEPING_BACK)
    def _sample_and_fit(self, dt_s: float) -> None:
        self._sample_current(dt_s)
        if self.swept():
            forward, backward = self._samples.values()
            self._fit = fit_clutch(forward, backward, self._config.period_deg, self._config.amplitude_ma)

    @on_entry(Step.COMING_TO_REST)
    def _halt(self) -> None:
        start(Halt(self._abl.axis))
        self.limit_s += self._abl.axis.remaining_s

    @on_entry(Step.DONE)
    def _set_zero(self) -> None:
        self._rotation.power(False)
        zero_deg, self.curve, objection, _ = self._fit
        if objection or not self.curve:
            raise Fault(CLUTCH_FIT_POOR(detail=objection), self._rotation)
        self._rotation.zero = zero_deg
        self._abl.friction.restart(self._abl.without_drag_ma(self.curve.friction_ma, self._speed_deg_s))
