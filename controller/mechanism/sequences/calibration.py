"""The search for the clutch's zero. Only ABL turns, so it works anywhere, the ends of travel included."""

from enum import Enum, auto

from controller.mechanism.api.alarms import CLUTCH_FIT_POOR
from controller.mechanism.api.snapshot import ClutchCurve
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.sequences.clutch_fit import fit_clutch
from controller.mechanism.sequences.state_machine import DEFAULT_LIMIT_S, Fault, Row, StateMachine, start
from controller.motion.blocks import Halt, MoveVelocity
from controller.settings.machine import ClutchSettings

# At the start of a sweep, the backlash is still being taken up.
RUN_IN_DEG = 0.3
RAMPS_S = 2.0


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
        Row(Step.SWEEPING_BACK, "swept", Step.COMING_TO_REST),
        Row(Step.COMING_TO_REST, "still", Step.DONE),
    )

    def __init__(self, rotation: Rotation, config: ClutchSettings) -> None:
        super().__init__()
        self.curve: ClutchCurve | None = None
        self._rotation, self._abl, self._config = rotation, rotation.abl, config
        # On a slow line, sweep more slowly, so that the peak still has enough samples.
        self._speed_deg_s = min(
            config.sweep_speed_deg_s, self._abl.axis.limits.speed, 0.04 / self._abl.status.cycle_s
        )
        self._sweep_s = (config.period_deg + RUN_IN_DEG) / self._speed_deg_s + RAMPS_S
        self._sweeps: list[list[tuple[float, float]]] = []
        self._move = MoveVelocity(self._abl.axis, 0.0)
        self._ramp_end_deg = 0.0
        rotation.forget_reference()

    @property
    def remaining_s(self) -> float:
        sweeping = self.phase in (Step.SWEEPING_FORWARD, Step.SWEEPING_BACK)
        this_s = max(self._sweep_s - self.phase_s, 0.0) if sweeping else 0.0
        return this_s + (2 - len(self._sweeps)) * self._sweep_s

    @property
    def _measured_deg(self) -> float:
        return abs(self._abl.hall - self._ramp_end_deg) - RUN_IN_DEG

    def powered(self) -> bool:
        return self._rotation.on

    def swept(self) -> bool:
        return self._measured_deg >= self._config.period_deg

    def still(self) -> bool:
        return not self._rotation.in_motion and self._rotation.still

    def enter_powering_on(self) -> None:
        self._rotation.power(True)

    def _sweep(self, direction: int) -> None:
        self._move = start(MoveVelocity(self._abl.axis, direction * self._speed_deg_s))
        self._sweeps.append([])
        self.limit_s = DEFAULT_LIMIT_S + self._abl.axis.remaining_s + 1.2 * self._sweep_s

    def enter_sweeping_forward(self) -> None:
        self._sweep(1)

    def enter_sweeping_back(self) -> None:
        self._sweep(-1)

    def during_sweeping_forward(self, dt_s: float) -> None:
        current = self._abl.status.current_ma
        if not self._move.in_velocity:
            self._ramp_end_deg = self._abl.hall
        elif self._measured_deg >= 0 and self._abl.current_is_new:
            self._sweeps[-1].append(
                (self._rotation.lead_deg - self._abl.speed * current.age_s, current.value)
            )

    during_sweeping_back = during_sweeping_forward

    def enter_coming_to_rest(self) -> None:
        start(Halt(self._abl.axis))
        self.limit_s += self._abl.axis.remaining_s

    def enter_done(self) -> None:
        self._rotation.power(False)
        forward, backward = self._sweeps
        fit = fit_clutch(forward, backward, self._config.period_deg, self._config.amplitude_ma)
        self.curve = fit.curve
        if fit.objection:
            raise Fault(CLUTCH_FIT_POOR(detail=fit.objection), self._rotation)
        self._rotation.clutch_zero_deg = fit.zero_deg
