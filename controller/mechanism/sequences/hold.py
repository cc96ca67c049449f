"""How every move of an axis ends: crawl up to the target, power off on arrival, and look again.

An axis that has stopped sticks, and then jumps further than its settle window is wide. So a move aims a
run-up short of its target, and goes on from there without stopping. One that misses takes a new run-up.
"""

import math
from enum import Enum, auto

from controller.mechanism.api.alarms import NOT_SETTLED
from controller.mechanism.api.thresholds import LAST_RESORT
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.sequences.state_machine import (
    DEFAULT_LIMIT_S,
    Fault,
    Row,
    StateMachine,
    each_scan,
    on_entry,
    start,
)
from controller.motion.blocks import Approach, Block, MoveAbsolute
from drivers.protocols import SCAN_S

# Each takes a second or two. A machine that misses this often will not do better.
LANDINGS = 6
# A landing that has taken this long is not repeated for the settle window alone: the night is worth more.
PATIENCE_S = 1.0
# What is good enough then, in settle windows: 4″ and 1.25 µm.
NEAR_WINDOWS = 2.5
# Shake averages out over this time with the motor off.
CHECK_S = 0.2
# Of the run-up: with less of it left, an axis is too fast or has overshot.
LEAST_RUN_UP = 0.2
# The profile hands over within this time of its end, before it gets slow enough to stick.
HAND_OVER_S = 0.15
ENDING_S = 0.55
"""From the end of the profile to done, typically."""


class Step(Enum):
    STARTING = auto()
    HALTING = auto()
    POWERING_ON = auto()
    RELEASING = auto()
    TRAVELLING_IN_GEAR = auto()
    POSITIONING = auto()
    TRAVELLING = auto()
    TRYING_AGAIN = auto()
    TAKING_A_RUN_UP = auto()
    TRIMMING = auto()
    POWERING_OFF = auto()
    PROVING_PRELOAD = auto()
    WAITING_FOR_TILT = auto()
    CHECKING = auto()
    DONE = auto()


def landing_rows(*travels: Step) -> tuple[Row, ...]:
    """From the end of each of these travels until the motor is switched off."""
    return (
        *(Row(travel, "closing_in", Step.TRIMMING) for travel in travels),
        *(Row(travel, "travel_over", Step.TAKING_A_RUN_UP) for travel in travels),
        Row(Step.TRYING_AGAIN, "lead_powered", Step.TAKING_A_RUN_UP),
        Row(Step.TAKING_A_RUN_UP, "far_enough", Step.TRIMMING),
        Row(Step.TRIMMING, "landing", Step.POWERING_OFF),
    )


CHECK_ROWS = (Row(Step.CHECKING, "confirmed", Step.DONE), Row(Step.CHECKING, "checked", Step.TRYING_AGAIN))


class AxisMove(StateMachine):
    def __init__(self, train: Drivetrain, target: float | None) -> None:
        """Without a target, the axis stays where it is, or where it comes to rest."""
        super().__init__()
        self.train = train
        self.target = None if target is None else train.on_count(target)
        self._asked = target
        self._axis = train.lead.axis
        self._blocks: list[Block] = []
        self._way = 1.0
        """The direction in which it comes up to the target."""
        self._attempts = self._landings = 0
        self._landing_s = self._off_s = 0.0
        self._just_landed = False
        self._later_s = 0.0
        """The planned time of the legs that have not begun."""

    @property
    def remaining_s(self) -> float:
        if self.finished:
            return 0.0
        return max(motor.axis.remaining_s for motor in self.train.motors) + self._later_s + ENDING_S

    def aim(self) -> float:
        """The target. An axis without one takes the place where it is when this is first asked."""
        if self.target is None:
            self.target = self.train.on_count(self.train.position)
        return self.target

    @property
    def residual(self) -> float:
        return self.train.position - self.aim()

    @property
    def _run_up(self) -> float:
        return self.train.run_up

    @property
    def _to_go(self) -> float:
        return -self._way * self.residual

    @property
    def _tolerance(self) -> float:
        windows, last = self.train.windows, LAST_RESORT * self.train.windows.hold
        if self._landings >= LANDINGS - 1:
            return max(windows.settle, last)
        if self._landings > 1 or self._landing_s > PATIENCE_S:
            return max(windows.settle, min(NEAR_WINDOWS * windows.settle, last))
        return self.train.settle_reach

    def _run(self, *blocks: Block) -> None:
        self._blocks = [start(block) for block in blocks]
        self.limit_s = DEFAULT_LIMIT_S + 1.1 * max(block.axis.remaining_s for block in blocks)

    def _move_to(self, position: float, delay_s: float = 0.0) -> MoveAbsolute:
        low, high = self.train.travel
        here = self._axis.origin().position
        # Rounding to a count must not carry a target on a soft limit across it.
        return MoveAbsolute(self._axis, max(min(low, here), min(position, max(high, here))), delay_s=delay_s)

    def _move_up_to_target(self, delay_s: float = 0.0) -> MoveAbsolute:
        self._choose_way(self._axis.origin().position)
        return self._move_to(self.aim() - self._way * self._run_up, delay_s)

    def _choose_way(self, here: float) -> None:
        """From the side that it is on, unless a soft limit leaves no room there."""
        self._way = math.copysign(1.0, self.aim() - here)
        run_up = 2 * self._run_up
        if abs(self.aim() - here) < run_up and not self.train.allows(self.aim() - self._way * run_up):
            self._way = math.copysign(1.0, self.aim() - sum(self.train.travel) / 2)

    def _approach(self, position: float) -> None:
        start(Approach(self._axis, position, self.train.crawl))
        self.train.lead.start_afresh()
        # Without a preload, all the backlash may have to be crossed at a crawl.
        self.limit_s = DEFAULT_LIMIT_S + 2 * self.train.windows.slip / self.train.crawl

    # Guards

    def in_place(self) -> bool:
        train = self.train
        return train.off and (self._asked is None or train.within(self.aim(), train.settle_reach))

    def powered(self) -> bool:
        return self.train.on

    def lead_powered(self) -> bool:
        return self.train.lead.on

    def arrived(self) -> bool:
        return all(block.done for block in self._blocks)

    def travel_over(self) -> bool:
        return self._axis.remaining_s == 0

    def closing_in(self) -> bool:
        axis = self._axis
        if axis.remaining_s > HAND_OVER_S + axis.loop.lead_s or self._to_go < LEAST_RUN_UP * self._run_up:
            return False
        return self.travel_over() or self._way * axis.speed <= axis.loop.gain_per_s * self._to_go

    def far_enough(self) -> bool:
        return self.train.fresh and self._to_go >= self._run_up

    def landing(self) -> bool:
        """Switched off now, it comes to rest nearer the target than it would after another scan."""
        speed = max(self._way * self.train.lead.speed, 0.0)
        return self._to_go <= speed * (self.train.overrun_s + SCAN_S / 2)

    def off(self) -> bool:
        return self.train.lead.off

    def checked(self) -> bool:
        return self._off_s >= CHECK_S and self.train.fresh and self.train.still

    def confirmed(self) -> bool:
        return self.checked() and self.train.within(self.aim(), self._tolerance)

    # Actions

    def scan(self, dt_s: float) -> None:
        self._off_s = 0.0 if self.train.lead.wanted else self._off_s + dt_s
        if self._just_landed and self._off_s >= CHECK_S:
            self._just_landed = False
            self.train.learn_overrun(-self._to_go)
        super().scan(dt_s)

    @on_entry(Step.POWERING_ON)
    def _power_on(self) -> None:
        self._attempts += 1
        if self._attempts > LANDINGS:
            raise self._not_settled()
        self.train.power(True)

    @on_entry(Step.TRYING_AGAIN)
    def _try_again(self) -> None:
        if self._landings >= LANDINGS:
            raise self._not_settled()
        self.train.lead.power(True)

    @on_entry(Step.TAKING_A_RUN_UP)
    def _back_away(self) -> None:
        """It also proves the sensor: a frozen count looks settled, but now fails the Hall count's check."""
        self._choose_way(self.train.position)
        self._approach(self.aim() - self._way * 2 * self._run_up)

    @on_entry(Step.TRIMMING)
    def _crawl_to_target(self) -> None:
        self._landings += 1
        self._approach(self.aim())

    @each_scan(Step.TRIMMING, Step.TAKING_A_RUN_UP)
    def _time_landing(self, dt_s: float) -> None:
        self._landing_s += dt_s

    @on_entry(Step.POWERING_OFF)
    def _power_off(self) -> None:
        self._just_landed = self._landings > 0
        self.train.lead.power(False)

    def check_hold(self) -> None:
        """For an axis that is done while the other still travels."""
        train = self.train
        if self.finished and train.reading.valid and not train.within(self.aim(), train.windows.hold):
            raise self._not_settled()

    def overdue(self) -> Fault:
        crawling = self.phase in (Step.TAKING_A_RUN_UP, Step.TRIMMING)
        return self._not_settled() if crawling else super().overdue()

    def _not_settled(self) -> Fault:
        return Fault(NOT_SETTLED(axis=self.train.NAME, detail=self._miss()), self.train)

    def _miss(self) -> str:
        train = self.train
        return (
            f"it is {train.describe(self.residual)} from its target, too far for {train.HOLD_SETTING}, "
            f"and its sensor shakes by {train.size(train.noise)}"
        )
