"""What to say to a drive next, and when."""

import math
from collections import deque

from drivers.common.config import RESTING_CURRENT_MA, DriveConfig
from drivers.common.health import GRANTED, Health
from drivers.common.odometer import Odometer
from drivers.faulhaber import setup
from drivers.faulhaber.blocking import Blocking
from drivers.faulhaber.checks import Checks
from drivers.faulhaber.contact import RUNNING, SETUP, Contact
from drivers.faulhaber.fence import Fence
from drivers.faulhaber.output import ON, SWITCHING_OFF, Output
from drivers.faulhaber.setup import Step, setting
from drivers.protocols import SCAN_S

IDLE_CYCLE_S = 0.1
FENCE_DEMAND_LIFE_S = 0.05
"""An older demand no longer rolls the fence: its distance was meant from an older position."""

_ALMOST_A_SCAN_S = 0.99 * SCAN_S  # whatever the clock's rounding
_LATE_S = SCAN_S / 5  # from the demand to the start of its cycle
_CATCH_UP_CYCLES = 4


class Agenda:
    __slots__ = (
        "_blocking", "_checks", "_config", "_contact", "_cycle_start_s", "_cycles", "_fence", "_health",
        "_may_limit", "_odometer", "_output", "_side_turn", "cycle_s", "due_s", "steps",
    )  # fmt: skip

    def __init__(
        self,
        config: DriveConfig,
        contact: Contact,
        health: Health,
        output: Output,
        odometer: Odometer,
        blocking: Blocking,
    ) -> None:
        self._config, self._contact, self._health, self._output = config, contact, health, output
        self._odometer, self._blocking = odometer, blocking
        self._fence = Fence(odometer)
        self._checks = Checks(config, odometer, self._fence)
        self.steps: deque[Step] = deque()
        """All of these are answered before any speed is sent."""
        self.due_s = self._cycle_start_s = -math.inf
        self.cycle_s = SCAN_S
        self._cycles = 0
        self._side_turn = False
        """The second step of a cycle comes next."""
        self._may_limit = False
        """Once a cycle at most, or a current limit that changes in every scan would crowd out the rest."""

    # When

    def notice_demand(self, urgent: bool, now_s: float) -> bool:
        """True if the line has to act at once."""
        if urgent:
            self._may_limit = True
        elif not self._cycle_requested():
            return False
        if self._contact.phase is RUNNING:
            self.due_s = now_s
        return True

    def schedule(self, now_s: float) -> None:
        """After an answer."""
        if self._side_turn or self.steps or self._cycle_requested() or self._lags_demand(now_s):
            self.due_s = now_s
        else:
            # While powered, a demand starts each cycle; this is for a host that has stopped making any.
            rest_s = IDLE_CYCLE_S if self._output.power.parked and self._odometer.still else 0.0
            self.due_s = self._cycle_start_s + rest_s + self.cycle_s + SCAN_S / 2

    def _cycle_requested(self) -> bool:
        # A cycle that starts with the scan carries the freshest speed, and has its position by the next.
        output = self._output
        return (
            output.power.told_on and output.demand_s - self._cycle_start_s > self.cycle_s - _ALMOST_A_SCAN_S
        )

    def _lags_demand(self, now_s: float) -> bool:
        output = self._output
        rpm = output.wanted_rpm(now_s)
        return (
            self._contact.phase is SETUP
            or (rpm != 0 and (not output.sent_rpm or self._fence.bars(rpm)))
            or output.power.seen_on != (self._health.permit is GRANTED)
        )

    # A cycle

    def next(self, now_s: float) -> Step:
        if self.steps:
            return self.steps.popleft()
        output, side_turn, self._side_turn = self._output, self._side_turn, False
        rpm = output.wanted_rpm(now_s)
        barred = self._fence.bars(rpm)
        if steps := self._preparation(now_s) or (barred and self._arming(rpm)):
            self.steps += steps
            return self.steps.popleft()
        if barred or self._contact.phase is SETUP or self._awaits_parking(now_s):
            return Step("POS", once=output.blind_commands())  # until the motor stands
        return self._second_step(now_s) if side_turn else self._first_step(rpm, now_s)

    def _first_step(self, rpm: int, now_s: float) -> Step:
        output = self._output
        self._cycle_start_s, self._cycles, self._may_limit = now_s, self._cycles + 1, True
        if not output.power.told_on and self._odometer.still:
            # A restarted drive counts from near 0, like a parked one: only the mark tells them apart.
            self.steps += [Step("POS"), self._checks.next(), Step("GRC")]
            return self._checks.step("GCORRIDOR")
        # Two steps can fill a scan exactly. A cycle that starts late then leaves one out, to catch up.
        late = self.cycle_s <= SCAN_S and _LATE_S < now_s - output.demand_s < SCAN_S
        self._side_turn = not (late and self._cycles % _CATCH_UP_CYCLES == 0)
        if not rpm:
            return Step("POS", once=output.blind_commands())
        # The limit left from before a pause may lie further out than this demand allows.
        fence = () if output.sent_rpm else self._fence.roll(output.demand.fence_counts)
        output.sent_rpm = rpm
        self._odometer.expect(rpm, now_s)
        return Step("POS", once=(*fence, f"V{rpm}"))

    def _second_step(self, now_s: float) -> Step:
        output, blocking = self._output, self._blocking
        rolling = output.sent_rpm and now_s - output.demand_s <= FENCE_DEMAND_LIFE_S
        suspected = blocking.kept > 0 and blocking.suspected(
            output.sent_rpm, self._odometer.speedometer.speed_rpm
        )
        return self._checks.side_step(
            output.demand.fence_counts if rolling else None, self.cycle_s, suspected
        )

    # Before a demand can be followed

    def _preparation(self, now_s: float) -> list[Step]:
        output, checks, blocking = self._output, self._checks, self._blocking
        wants_power = self._health.permit is GRANTED and self._contact.phase is RUNNING
        limit_ma = output.demand.current_limit_ma
        if self._may_limit and (wants_power or limit_ma) and checks.is_due(limit_ma):
            checks.limit_current(limit_ma)
            self._may_limit = False
        if checks.pending and not output.sent_rpm:
            return checks.take_pending()
        if blocking.kept and blocking.lifted != (output.demand.unblocked and wants_power):
            return blocking.put_back(self._odometer.corridor_tag) if blocking.lifted else blocking.lift()
        return [] if output.power is ON else self._switching(wants_power, now_s)

    def _switching(self, wants_power: bool, now_s: float) -> list[Step]:
        output, power = self._output, self._output.power
        if wants_power and not power.told_on:
            output.switch_on()
            return [self._checks.step("GCORRIDOR"), Step("CST")]
        if not power.told_on and not power.parked and self._odometer.still:
            # Before the drive is reported off, so that the origin stored with it is the final one.
            output.park()
            return [*self._fence.close(), Step("CST")]
        return [Step("CST")] if power.told_on != power.seen_on and not self._awaits_parking(now_s) else []

    def _awaits_parking(self, now_s: float) -> bool:
        output = self._output
        return output.power is SWITCHING_OFF and now_s < output.off_s + IDLE_CYCLE_S + 2 * self.cycle_s

    def _arming(self, rpm: int) -> list[Step]:
        direction, fence_counts = 1 if rpm > 0 else -1, self._output.demand.fence_counts
        return (
            self._fence.arm(direction, fence_counts) if self._fence.can_arm(direction, fence_counts) else []
        )

    # A contact

    def identify(self) -> None:
        self.steps += [Step("GSER"), self._checks.step("GCORRIDOR"), self._checks.step("GHOSP")]

    def set_up(self) -> None:
        """Once the mark has been read."""
        odometer, blocking, checks = self._odometer, self._blocking, self._checks
        self.steps += blocking.mending_steps()
        if odometer.broken or blocking.left_lifted:
            if odometer.broken:
                odometer.draw_mark()
            self.steps.append(setting("CORRIDOR", "GCORRIDOR", odometer.corridor_tag))
            self.steps.append(setting("HOSP", "GHOSP", odometer.homing_tag()))
        checks.limit_current(self._output.demand.current_limit_ma or RESTING_CURRENT_MA)
        self.steps += [*self._contact.motor_steps(), *setup.motion_settings(self._config)]
        self.steps += [*checks.take_pending(), Step("IOC")]
        self.steps += [setup.VELOCITY_MODE, Step("OST"), Step("TEM"), Step("GRC")]

    # When things go wrong

    def repeat(self, step: Step) -> None:
        self.steps.appendleft(step._replace(once=()))
        if self._contact.phase is not RUNNING or step.query == "GCORRIDOR":
            return
        if step.query == "CST" and step.last_try:
            # Heat switches the power stage off too, and should be called by its name.
            self.steps.appendleft(Step("OST"))
        # The gap may have been a restart, which takes the fence with it.
        self.steps.appendleft(self._checks.step("GCORRIDOR"))

    def drop(self) -> None:
        """Nothing that was planned holds, and the fence has to be armed or closed anew."""
        self.steps.clear()
        self._fence.direction, self._side_turn = 0, False
        self._output.unpark()
