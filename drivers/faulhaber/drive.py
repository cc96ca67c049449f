"""One drive's side of the conversation: what to say next, and what the answers mean. It knows no port.

    GREETING   stop it, silence it, see whether anything answers
    SETUP      identify it, read the mark, write or judge each setting, close the fence
    RUNNING    cycles of two steps: the speed and POS; then the fence and one other query

Whatever goes wrong leads back to GREETING.
"""

import math
import random
from collections import deque
from enum import Enum, auto

from drivers.faulhaber import checks, setup, wire
from drivers.faulhaber.blocking import Blocking, noted_mask
from drivers.faulhaber.fence import Fence
from drivers.faulhaber.motor_check import MotorCheck
from drivers.faulhaber.odometer import Odometer
from drivers.faulhaber.setup import DriveConfig, Step
from drivers.faulhaber.timing import SCAN_S
from drivers.faulhaber.wakeup import Wakeup
from drivers.protocols import DriveDemand, DriveProblem, DriveStatus, Reading

IDLE_CYCLE_S = 0.1
DEMAND_LIFE_S = 0.3
FENCE_DEMAND_LIFE_S = 0.05
"""An older demand no longer rolls the fence: its distance was meant from an older position."""
SILENCE_S = 0.3
FIRST_SILENCE_S = 1.5
RETRY_S = 0.2
COAST_S = 5.0
BRAKING_TAIL_S = 0.25
"""After its ramp, the slowest speed loop takes this long to bring the motor down to a crawl."""


class Phase(Enum):
    GREETING = auto()
    SETUP = auto()
    RUNNING = auto()


GREETING, SETUP, RUNNING = Phase  # Python 3.11 is slow to find a member in its class
_NOTHING = Step("")


class FaulhaberDrive:
    """`read` and `write` are for the core, and touch memory only. The other public names are for `Line`."""

    __slots__ = (
        "_asked", "_blocking", "_brake_until_s", "_checks", "_cycle_start_s", "_cycles", "_demand",
        "_demand_rpm", "_demand_s", "_detail", "_enabled", "_fence", "_gauges", "_identity", "_link_errors",
        "_locked_out", "_mark", "_may_limit", "_missed_s", "_motor_check", "_odometer", "_parked", "_problem",
        "_sent_rpm", "_settle_until_s", "_setup_s", "_shifts_ignored", "_side_turn", "_silence_s",
        "_skipped_position", "_steps", "config", "cycle_s", "due_s", "phase", "powered", "type", "wakeup",
    )  # fmt: skip

    def __init__(
        self, config: DriveConfig, resume: tuple[int, int] | None = None, rng: random.Random | None = None
    ) -> None:
        self.config = config
        self.phase = GREETING
        self.type = ""
        self.due_s = -math.inf
        self.cycle_s = SCAN_S
        self.wakeup = Wakeup()
        self._odometer = Odometer(resume, rng or random.Random())
        self._fence = Fence(self._odometer)
        self._steps: deque[Step] = deque()
        """All of these are answered before any speed is sent."""
        self._checks = checks.Checks(config, self._odometer, self._fence)
        self._blocking, self._motor_check = Blocking(config), MotorCheck(config)
        self._asked = _NOTHING
        self._demand = DriveDemand()
        self._demand_s = self._cycle_start_s = self._setup_s = -math.inf
        self._brake_until_s = self._settle_until_s = -math.inf
        self._side_turn = self._skipped_position = self._may_limit = False
        self._cycles = self._link_errors = self._shifts_ignored = 0
        self._silence_s = self._missed_s = 0.0
        self._demand_rpm = self._sent_rpm = self._mark = 0
        self.powered = False
        """`EN` was sent, and no `DI` since."""
        self._enabled = self._parked = self._locked_out = False
        self._problem: DriveProblem | None = None
        self._detail = self._identity = ""
        self._gauges = {"GRC": (0, 0.0), "TEM": (0, 0.0)}

    def read(self, now_s: float) -> DriveStatus:
        odometer, running = self._odometer, self.phase is RUNNING
        current_ma, current_s = self._gauges["GRC"]
        temperature_c, temperature_s = self._gauges["TEM"]
        return DriveStatus(
            running and self._problem is None,
            self._problem,
            self._detail,
            self._enabled,
            Reading(odometer.own_counts + odometer.origin_counts, running, now_s - odometer.sampled_s),
            odometer.speedometer.speed_rpm,
            Reading(abs(current_ma), running, now_s - current_s),
            Reading(temperature_c, running, now_s - temperature_s),
            self._mark,
            odometer.origin_counts,
            self.cycle_s,
            self._link_errors,
            self._identity,
            self._motor_check.warning,
            self._blocking.cause,
        )

    def write(self, demand: DriveDemand, now_s: float) -> None:
        before, self._demand, self._demand_s = self._demand, demand, now_s
        self._locked_out = demand.enable and (self._locked_out or self._problem is not None)
        rpm = demand.speed_rpm if demand.enable and demand.fence_counts > 0 else 0
        direction = _sign(rpm)
        urgent = demand.enable != before.enable or direction != _sign(self._demand_rpm)
        max_rpm = self.config.max_rpm
        self._demand_rpm = round(rpm if abs(rpm) <= max_rpm else direction * max_rpm)
        self._may_limit |= urgent
        if urgent or self._cycle_requested():
            if self.phase is RUNNING:
                self.due_s = now_s
            self.wakeup.request()

    def _cycle_requested(self) -> bool:
        # A cycle that starts with the scan carries the freshest speed, and has its position by the next.
        return self.powered and self._demand_s - self._cycle_start_s > self.cycle_s - 0.99 * SCAN_S

    @property
    def turning(self) -> bool:
        return self._sent_rpm != 0

    # What to say

    def stop_commands(self, now_s: float) -> tuple[str, ...]:
        """What must go out now, ahead of everything and whatever is in flight."""
        commands: tuple[str, ...] = ()
        if self._sent_rpm and self._wanted_rpm(now_s) * self._sent_rpm <= 0:
            self._brake_until_s = (
                now_s + abs(self._sent_rpm) / 60 / self.config.ramp_turns_s2 + BRAKING_TAIL_S
            )
            self._sent_rpm, self._blocking.cause = 0, ""
            commands = ("V0",)
        # Without power the motor coasts, so a stop that is the driver's own idea brakes first.
        if self.powered and (not self._demand.enable or (self._locked_out and now_s >= self._brake_until_s)):
            self.powered, self._settle_until_s = False, now_s + IDLE_CYCLE_S + 2 * self.cycle_s
            commands = ("V0", "DI")
        return commands

    def blind_commands(self) -> tuple[str, ...]:
        """The stop in force, to be repeated while nothing shows that it arrived."""
        if self._sent_rpm:
            return ()
        return ("V0",) if self.powered else ("V0", "DI")

    def request(self, now_s: float) -> tuple[str, ...]:
        """The next set commands, and last a query."""
        step = self._steps.popleft() if self._steps else self._plan(now_s)
        if step.query == "CST":
            step = self._with_power_state(step)
        self._asked = step
        return (*step.sets, *step.once, step.query)

    def _wanted_rpm(self, now_s: float) -> int:
        return 0 if self._locked_out or now_s - self._demand_s > DEMAND_LIFE_S else self._demand_rpm

    def _plan(self, now_s: float) -> Step:
        rpm = self._wanted_rpm(now_s)
        if steps := self._preparation(rpm, now_s):
            self._steps += steps
            self._side_turn = False
            return self._steps.popleft()
        if self._awaits_standstill(rpm) or self._awaits_parking(now_s):
            self._side_turn = False
            return Step("POS", once=self.blind_commands())
        if self._side_turn:
            self._side_turn = False
            rolling = self._sent_rpm and now_s - self._demand_s <= FENCE_DEMAND_LIFE_S
            fence_counts, blocking = self._demand.fence_counts if rolling else None, self._blocking
            speed_rpm = self._odometer.speedometer.speed_rpm
            suspected = blocking.kept > 0 and blocking.suspected(self._sent_rpm, speed_rpm)
            return self._checks.side_step(fence_counts, self.cycle_s, suspected)
        self._cycle_start_s, self._cycles, self._may_limit = now_s, self._cycles + 1, True
        if not self.powered and self._odometer.still:
            # A restarted drive counts from near 0, like a parked one: only the mark tells them apart.
            self._steps += [Step("POS"), self._checks.next(), Step("GRC")]
            return self._checks.step("GCORRIDOR")
        # Two steps can fill a scan exactly. A cycle that starts late then leaves one out, to catch up.
        late = self.cycle_s <= SCAN_S and SCAN_S / 5 < now_s - self._demand_s < SCAN_S
        self._side_turn = not (late and self._cycles % 4 == 0)
        return Step("POS", once=self._speed_commands(rpm, now_s))

    def _preparation(self, rpm: int, now_s: float) -> list[Step]:
        """What has to be done and confirmed before the demand can be followed."""
        demand, still = self._demand, self._odometer.still
        wants_power = demand.enable and not self._locked_out and self.phase is RUNNING
        limit_ma = demand.current_limit_ma
        # Once a cycle at most, or a limit that changes in every scan would leave no time for anything else.
        if (wants_power or limit_ma) and self._may_limit and self._checks.is_due(limit_ma):
            self._checks.limit_current(limit_ma)
            self._may_limit = False
        if self._checks.pending and not self._sent_rpm:
            return self._checks.take_pending()
        if (blocking := self._blocking).kept and blocking.lifted != (demand.unblocked and wants_power):
            return blocking.put_back(self._odometer.corridor_tag) if blocking.lifted else blocking.lift()
        if wants_power and not self.powered:
            self.powered, self._parked, self._enabled = True, False, False
            return [self._checks.step("GCORRIDOR"), Step("CST")]
        if not self.powered and not self._parked and still:
            # Before the drive is reported off, so that the origin stored with it is the final one.
            self._parked = True
            return [*self._fence.close(), Step("CST")]
        if self.powered != self._enabled and not self._awaits_parking(now_s):
            return [Step("CST")]
        if self._fence.bars(rpm) and self._fence.can_arm(_sign(rpm), demand.fence_counts):
            return self._fence.arm(_sign(rpm), demand.fence_counts)
        return []

    def _awaits_parking(self, now_s: float) -> bool:
        return self._enabled and not self.powered and not self._parked and now_s < self._settle_until_s

    def _awaits_standstill(self, rpm: int) -> bool:
        return self.phase is SETUP or self._fence.bars(rpm)

    def _speed_commands(self, rpm: int, now_s: float) -> tuple[str, ...]:
        if not rpm:
            return self.blind_commands()
        # The limit left from before a pause may lie further out than this demand allows.
        fence = () if self._sent_rpm else self._fence.roll(self._demand.fence_counts)
        self._sent_rpm = rpm
        self._odometer.expect(rpm, now_s)
        return (*fence, f"V{rpm}")

    def _with_power_state(self, step: Step) -> Step:
        # A power stage that dropped out by itself is not switched on again: `_enabled` still holds then.
        switch = ("V0", "EN") if self.powered and not self._enabled and not self._locked_out else ()
        if not self.powered and (self._enabled or step.last_try):
            switch = ("V0", "DI")
        return step._replace(once=switch, expect=setup.LIMITS_ON | setup.ENABLED * self.powered)

    # What the answers mean

    def greeted(self, drive_type: str, now_s: float) -> None:
        self.phase, self.type, self._setup_s = SETUP, drive_type, now_s
        self._steps += [Step("GSER"), self._checks.step("GCORRIDOR"), self._checks.step("GHOSP")]

    def answer(self, reply: str, sampled_s: float, prompt: bool, now_s: float) -> bool:
        """False if the reply is not believed, and the line has to get back in step."""
        step, value = self._asked, wire.number(reply)
        query = step.query
        if query == "GSER":
            believed = self._take_serial_number(reply, now_s)
        elif value is None:
            return False
        elif query == "POS":
            believed = self._take_position(value, sampled_s, prompt, now_s)
        elif query in checks.PLAUSIBLE:
            if value not in checks.PLAUSIBLE[query]:
                return False
            self._gauges[query], believed = (value, sampled_s), True
        elif query == "OST":
            believed = self._take_operating_state(value, now_s)
        elif self.phase is SETUP and query in checks.MARK_QUERIES and not step.sets:
            believed = self._take_mark(value)
        elif step.expect is None:
            believed = self._take_stored(value, now_s)
        else:
            believed = self._take_setting(value, now_s)
        if not believed:
            self._asked = step._replace(last_try=True)
            return False
        self._asked, self._silence_s = _NOTHING, 0.0
        self._schedule(now_s)
        return True

    def _schedule(self, now_s: float) -> None:
        if self.phase is SETUP and not self._steps:
            if self._parked:
                self.phase = RUNNING
                if self._problem not in checks.FAULTS:
                    self._problem, self._detail = None, ""
            elif now_s - self._setup_s > COAST_S + 20 * self.cycle_s:
                self._refuse("keeps turning although it was told to stop; cut its power", now_s)
        if self.phase is GREETING:
            return
        if self._side_turn or self._steps or self._cycle_requested() or self._lags_demand(now_s):
            self.due_s = now_s
        else:
            # While powered it is `write` that starts a cycle; this is for a host that has stopped calling it.
            rest_s = IDLE_CYCLE_S if self._parked and self._odometer.still else 0.0
            self.due_s = self._cycle_start_s + rest_s + self.cycle_s + SCAN_S / 2

    def _lags_demand(self, now_s: float) -> bool:
        rpm = self._wanted_rpm(now_s)
        return (
            self._awaits_standstill(rpm)
            or (rpm != 0 and not self._sent_rpm)
            or self._enabled != (self._demand.enable and not self._locked_out)
        )

    def _take_serial_number(self, reply: str, now_s: float) -> bool:
        wanted = self.config.serial_number
        if wanted is None or reply.strip() == wanted:
            self._identity = f"{self.type} {reply.strip()}"
        elif self._asked.last_try:
            cause = f"should have serial number {wanted}, but {reply} answers; are two cables swapped?"
            self._start_over(DriveProblem.WRONG_DRIVE, cause, now_s)
        else:
            return False
        return True

    def _take_position(self, own_counts: int, sampled_s: float, prompt: bool, now_s: float) -> bool:
        odometer = self._odometer
        if self.phase is RUNNING and not odometer.reachable(own_counts, sampled_s, odometer.likely_rpm):
            if not self._asked.last_try:
                return False
            if not odometer.reachable(own_counts, sampled_s, self.config.max_rpm):
                odometer.broken = True
                cause = "lost its count, which jumped further than the motor can turn"
                self._refuse(cause, now_s, DriveProblem.COUNT_LOST)
                return True
        if odometer.shifting:
            self._settle_shift(own_counts, now_s)
        elif not prompt and not self._skipped_position:
            # Nobody knows when a delayed answer was sampled. On a link that is always slow, it has to do.
            self._skipped_position = True
            self._steps.appendleft(Step("POS"))
            return True
        self._skipped_position = False
        odometer.record(own_counts, sampled_s, self._sent_rpm)
        return True

    def _settle_shift(self, own_counts: int, now_s: float) -> None:
        if self._odometer.settle_shift(own_counts):
            self._shifts_ignored = 0
            return
        self._shifts_ignored += 1
        self._fence.direction, self._parked = 0, False
        self._steps = deque([setup.setting("HOSP", "GHOSP", self._odometer.homing_tag())])
        if self._shifts_ignored >= 3:
            self._refuse("does not shift its origin (HO), so the fence cannot be armed", now_s)

    def _take_operating_state(self, word: int, now_s: float) -> bool:
        problem, cause = checks.fault(word)
        known = self._problem if self._problem in checks.FAULTS else None
        if (problem is not known or word & setup.RUNNING_BY_ITSELF) and not self._asked.last_try:
            return False
        if word & setup.RUNNING_BY_ITSELF:
            self._refuse("runs a stored program or a homing sequence; remove it from the drive", now_s)
        elif problem:
            self._report(problem, cause)
        elif known:
            self._problem, self._detail = None, ""
        if self._blocking.kept:
            self._blocking.see(word, self._sent_rpm)
        return True

    def _take_mark(self, tag: int) -> bool:
        step, odometer = self._asked, self._odometer
        noted = 0
        if step.query == "GCORRIDOR":
            noted = self._blocking.left_lifted = noted_mask(tag)
        if tag != step.expect and not step.last_try and (noted or not odometer.broken):
            return False
        odometer.broken |= tag != step.expect and not noted
        if step.query == checks.MARK_QUERIES[-1]:
            self._queue_settings()
        return True

    def _take_stored(self, value: int, now_s: float) -> bool:
        """A setting that is the drive's own, and is not written."""
        step = self._asked
        if step.query == "IOC":
            self._blocking.keep(value)
            self._steps.appendleft(Step("IOC", expect=value))  # it will be written back, so it must be right
            return True
        doubt = self._motor_check.doubt(step.query, value)
        if doubt and not step.last_try:
            return False
        if doubt and doubt.unusable:
            self._refuse(doubt.cause, now_s)
        else:
            self._motor_check.note(step.query, doubt)
        return True

    def _take_setting(self, value: int, now_s: float) -> bool:
        step = self._asked
        value = checks.relevant_bits(step, value)
        if value != step.expect:
            if step.query == "GCORRIDOR" and not step.sets and self._blocking.is_own_note(value):
                return True
            if not step.last_try:
                return False
            problem = checks.problem(step, value, running=self.phase is RUNNING)
            self._refuse(checks.mismatch(step, value), now_s, problem)
        elif step.query == "CST":
            self._enabled = bool(value & setup.ENABLED)
        return True

    def _queue_settings(self) -> None:
        odometer = self._odometer
        self._steps += self._blocking.mending_steps()
        if odometer.broken or self._blocking.left_lifted:
            if odometer.broken:
                odometer.draw_mark()
            self._steps.append(setup.setting("CORRIDOR", "GCORRIDOR", odometer.corridor_tag))
            self._steps.append(setup.setting("HOSP", "GHOSP", odometer.homing_tag()))
        self._mark = odometer.mark
        self._checks.limit_current(self._demand.current_limit_ma or setup.RESTING_CURRENT_MA)
        self._steps += [*self._motor_check.steps(), *setup.motion_settings(self.config)]
        self._steps += [*self._checks.take_pending(), Step("IOC")]
        self._steps += [setup.VELOCITY_MODE, Step("OST"), Step("TEM"), Step("GRC")]

    # When things go wrong

    def missed(self, asked_s: float, longest_s: float, now_s: float) -> None:
        """There was no answer, or none to believe."""
        self._link_errors += 1
        self._silence_s += min(now_s - (self._missed_s if self._silence_s else asked_s), longest_s)
        self._missed_s = now_s
        patience_s = (SILENCE_S if self._identity else FIRST_SILENCE_S) + 2 * (self.cycle_s - SCAN_S)
        if self._silence_s >= patience_s:
            self.lose("does not answer; check its power, its cable, and its baud rate and node", now_s)
        elif self._asked.query:
            self._ask_again(self._asked._replace(once=()))
        self._asked = _NOTHING

    def _ask_again(self, step: Step) -> None:
        self._steps.appendleft(step)
        if self.phase is not RUNNING or step.query == "GCORRIDOR":
            return
        if step.query == "CST" and step.last_try:
            # Heat switches the power stage off too, and should be called by its name.
            self._steps.appendleft(Step("OST"))
        # The gap may have been a restart, which takes the fence with it.
        self._steps.appendleft(self._checks.step("GCORRIDOR"))

    def lose(self, cause: str, now_s: float) -> None:
        self._start_over(DriveProblem.NO_LINK, cause, now_s)

    def _refuse(self, cause: str, now_s: float, problem: DriveProblem = DriveProblem.SETTING_REFUSED) -> None:
        if self._problem in checks.FAULTS:
            self._start_over(self._problem, None, now_s)
        else:
            self._start_over(problem, cause, now_s)

    def _report(self, problem: DriveProblem, cause: str | None) -> None:
        self._problem, self._locked_out = problem, self._demand.enable
        if cause:
            self._detail = f"The {self.config.name} drive {cause}."

    def _start_over(self, problem: DriveProblem, cause: str | None, now_s: float) -> None:
        self._report(problem, cause)
        self.due_s = now_s if self.phase is RUNNING else now_s + RETRY_S
        self.phase, self.type, self._asked = GREETING, "", _NOTHING
        self._steps.clear()
        self._fence.direction, self._parked, self._side_turn = 0, False, False
        self._odometer.lose_track()


def _sign(value: int) -> int:
    return (value > 0) - (value < 0)
