"""How every move of an axis ends: trim, come to rest, power off, and look again."""

from enum import Enum, auto

from controller.mechanism.api.alarms import NOT_SETTLED
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.sequences.state_machine import DEFAULT_LIMIT_S, Fault, Row, StateMachine, start
from controller.motion.blocks import Block, MoveAbsolute

ATTEMPTS = 3
# The loop aims for the middle of the settle window. After this long anywhere inside it, that will do.
PATIENCE_S = 0.3
CHECK_S = 0.1
ENDING_S = 0.35
"""From the end of the profile to done, typically."""


class Step(Enum):
    STARTING = auto()
    HALTING = auto()
    POWERING_ON = auto()
    RELEASING = auto()
    TRAVELLING_IN_GEAR = auto()
    POSITIONING = auto()
    TRAVELLING = auto()
    PROVING_ENCODER = auto()
    PROVING_PRELOAD = auto()
    WAITING_FOR_TILT = auto()
    TRIMMING = auto()
    COMING_TO_REST = auto()
    POWERING_OFF = auto()
    CHECKING = auto()
    DONE = auto()


HOLD_ROWS = (
    Row(Step.TRIMMING, "settled", Step.COMING_TO_REST),
    Row(Step.COMING_TO_REST, "still", Step.POWERING_OFF),
    Row(Step.POWERING_OFF, "off", Step.CHECKING),
    Row(Step.CHECKING, "confirmed", Step.DONE),
    Row(Step.CHECKING, "drifted", Step.POWERING_ON),
)


class AxisMove(StateMachine):
    def __init__(self, train: Drivetrain, target: float | None) -> None:
        """Without a target, the axis stays where it is, or where it comes to rest."""
        super().__init__()
        self.train = train
        self.target = None if target is None else train.on_count(target)
        self._asked = target
        self._blocks: list[Block] = []
        self._attempts = 0
        self._inside_s = 0.0
        self._later_s = 0.0
        """The planned time of the legs that have not begun."""

    @property
    def remaining_s(self) -> float:
        if self.finished:
            return 0.0
        return max(motor.axis.remaining_s for motor in self.train.motors) + self._later_s + ENDING_S

    def _run(self, *blocks: Block) -> None:
        self._blocks = [start(block) for block in blocks]
        self.limit_s = DEFAULT_LIMIT_S + 1.1 * max(block.axis.remaining_s for block in blocks)

    def _move_to(self, position: float, delay_s: float = 0.0) -> MoveAbsolute:
        axis, (low, high) = self.train.lead.axis, self.train.travel
        here = axis.origin().position
        # Rounding to a count must not carry a target on a soft limit across it.
        return MoveAbsolute(axis, max(min(low, here), min(position, max(high, here))), delay_s=delay_s)

    def aim(self) -> float:
        """The target. An axis without one takes the place where it is when this is first asked."""
        if self.target is None:
            self.target = self.train.on_count(self.train.position)
        return self.target

    @property
    def _error(self) -> float:
        return self.train.position - self.aim()

    def in_place(self) -> bool:
        train = self.train
        return train.off and (self._asked is None or train.within(self._asked, train.windows.settle))

    def powered(self) -> bool:
        return self.train.on

    def arrived(self) -> bool:
        return all(block.done for block in self._blocks)

    def settled(self) -> bool:
        centred = abs(self._error) <= self.train.lead.axis.loop.deadband
        return self._inside_s > (0.03 if centred else PATIENCE_S)

    def still(self) -> bool:
        return self.train.still

    def off(self) -> bool:
        return self.train.off

    def _holds(self) -> bool:
        return self.train.within(
            self.aim() if self._asked is None else self._asked, self.train.windows.settle
        )

    def confirmed(self) -> bool:
        return self.phase_s >= CHECK_S and self.train.fresh and self._holds()

    def drifted(self) -> bool:
        return self.phase_s >= CHECK_S and self.train.fresh

    def enter_powering_on(self) -> None:
        self._attempts += 1
        if self._attempts > ATTEMPTS:
            raise self._not_settled()
        self.train.power(True)

    def enter_trimming(self) -> None:
        self.limit_s = 10 + 30 / self.train.lead.axis.loop.gain_per_s
        self._inside_s = 0.0

    def during_trimming(self, dt_s: float) -> None:
        train = self.train
        inside = train.fresh and abs(self._error) <= train.windows.settle * 1.001
        self._inside_s = self._inside_s + dt_s if inside else 0.0

    def enter_coming_to_rest(self) -> None:
        for motor in self.train.motors:
            motor.axis.let_go()

    def enter_powering_off(self) -> None:
        self.train.power(False)

    def check_hold(self) -> None:
        """For an axis that is done while the other still travels."""
        if self.finished and not self.train.within(self.aim(), self.train.windows.hold):
            raise self._not_settled()

    def overdue(self) -> Fault:
        return self._not_settled() if self.phase is Step.TRIMMING else super().overdue()

    def _not_settled(self) -> Fault:
        return Fault(NOT_SETTLED(axis=self.train.NAME, detail=self._miss()), self.train)

    def _miss(self) -> str:
        return f"it is {self.train.describe(self._error)} from its target"
