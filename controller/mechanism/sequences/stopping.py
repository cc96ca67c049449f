"""The one way out of any command: brake, wait for standstill, power off."""

from collections.abc import Iterable
from enum import Enum, auto

from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.sequences.state_machine import Row, StateMachine, each_scan, on_entry
from controller.motion.blocks import Stop

GRACE_S = 2.0


class Step(Enum):
    BRAKING = auto()
    POWERING_OFF = auto()
    DONE = auto()


class Stopping(StateMachine):
    TITLE = "Stop"
    ROWS = (
        Row(Step.BRAKING, "braked", Step.POWERING_OFF),
        Row(Step.BRAKING, "out_of_time", Step.POWERING_OFF),
        Row(Step.POWERING_OFF, "off", Step.DONE),
        Row(Step.POWERING_OFF, "out_of_time", Step.DONE),
    )

    def __init__(self, trains: tuple[Drivetrain, ...]) -> None:
        super().__init__()
        self.overran = False
        self._trains = trains
        self._brake(trains, quick=False)
        self._allowed_s = GRACE_S + self.remaining_s
        self.limit_s += self._allowed_s

    def hurry(self, trains: Iterable[Drivetrain]) -> None:
        self._brake(trains, quick=True)

    def _brake(self, trains: Iterable[Drivetrain], *, quick: bool) -> None:
        for train in trains:
            for motor in train.motors:
                if motor.axis.enable:
                    # Homing and jogs run where there is no room for the gentle ramp.
                    Stop(motor.axis, quick=quick or motor.gentle).start()
                else:
                    motor.power(False)

    @property
    def remaining_s(self) -> float:
        return max(motor.axis.remaining_s for train in self._trains for motor in train.motors)

    @each_scan(Step.BRAKING)
    def _power_off_when_still(self, dt_s: float) -> None:
        for train in self._trains:
            if train.still and not train.in_motion:
                train.power(False)

    def braked(self) -> bool:
        return not any(motor.wanted for train in self._trains for motor in train.motors)

    def off(self) -> bool:
        return all(train.off for train in self._trains)

    def out_of_time(self) -> bool:
        late = self.phase_s > self._allowed_s
        self.overran |= late
        return late

    @on_entry(Step.POWERING_OFF)
    def _power_off(self) -> None:
        self._allowed_s = GRACE_S
        for train in self._trains:
            train.power(False)
