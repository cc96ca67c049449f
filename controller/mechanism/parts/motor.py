"""One motor: its drive's counts and rpm on one side, a PLCopen axis in the mechanism's units on the other."""

import math
from dataclasses import dataclass

from controller.mechanism.parts.hall_count import HallCount
from controller.mechanism.parts.measurements import ASSUMED_RESPONSE_S, Friction, Response
from controller.motion.axis import Axis, AxisState
from controller.motion.blocks import Power
from controller.motion.bounds import clamp
from controller.motion.fence import Fence
from controller.motion.loop import Loop
from controller.motion.profile import Limits
from drivers.protocols import COUNTS_PER_TURN, SCAN_S, DriveDemand, DriveStatus

_OFF = DriveDemand()
# Gain times delay: up to this, a position loop settles without overshoot.
LOOP_SPEED = 0.35
# Of a cycle of the line: how long a new speed is on its way, on average.
LINE_DELAY = 0.6
# The current is averaged over this time, which is short against every timer that judges it.
CURRENT_FILTER_S = 0.05
# Of the limit: the motor is at it. A drive's reading may be a tenth too low, and is noisy.
AT_LIMIT = 0.8
# A motor that has turned less than this since it started may still be held by its friction of rest.
BREAKAWAY_TURNS = 0.03
# Of the top speed: slower than this is a trim, and this much faster is a run that shows the friction.
SLOW, RUNNING = 0.05, 0.25
# A lost reply holds the demands up, and the motor may take this long to catch up with them.
LINK_TROUBLE_S = 1.0
# A busy computer may hold a reply up for this long, on top of two cycles of the line.
SILENT_S = 0.1


@dataclass(frozen=True, slots=True)
class MotorSpec:
    unit: str
    turns_per_unit: float
    """Negative if the motor turns the other way."""
    max_rpm: int
    limits: Limits
    quick_stop: float
    runaway: float
    """How far the motor may run on after the host dies."""
    gain_per_s: float
    deadband: float
    following_limit: float
    travel_ma: int
    slow_ma: int
    drag_rpm: float = math.inf
    """The speed at which viscous drag has doubled the motor's friction."""


class Motor:
    __slots__ = (
        "_asked_speed", "_blind_stop_s", "_breaking_away", "_change_of_speed", "_fence", "_link_trouble_s",
        "_off_wait_s", "_power", "_started_at", "_tuned_for", "_unasked_s", "_way", "asked_on_s", "axis",
        "count", "current_is_new", "current_ma", "demand", "friction", "gentle", "hall", "may_stall", "moved",
        "name", "response", "slow_ma", "spec", "speed", "status", "travel_ma", "unblocked", "wanted",
    )  # fmt: skip

    def __init__(self, name: str, spec: MotorSpec) -> None:
        self.name = name
        self.spec = spec
        self.status = DriveStatus()
        self.demand = _OFF
        self.count = HallCount()
        self.hall = 0.0
        """Position by the Hall count, brought forward to now."""
        self.moved = 0.0
        """In this scan, by the Hall count."""
        self.speed = 0.0
        self.current_ma = 0.0
        """The mean of the last few readings."""
        self.current_is_new = False
        self.response, self.friction = Response(), Friction()
        self.travel_ma, self.slow_ma = spec.travel_ma, spec.slow_ma
        self.gentle = False
        """Keep to the low current limit, whatever the speed."""
        self.may_stall = False
        self.unblocked = False
        """The drive is not to stop at its own limit inputs."""
        self.asked_on_s = 0.0
        self.wanted = False
        # After this long, a drive that cannot be heard has obeyed, or has met its fence.
        self._blind_stop_s = 0.35 + spec.limits.speed / spec.quick_stop
        self._unasked_s = math.inf
        """Since the last speed other than zero."""
        self._off_wait_s = 0.0
        self._asked_speed = self._change_of_speed = self._way = self._started_at = 0.0
        self._breaking_away = False
        self._link_trouble_s = 0.0
        self._tuned_for = (self.status.cycle_s, self.response.seconds)
        self._fence, limits, loop = self._tune()
        self.axis = Axis(limits, loop)
        self._power = Power(self.axis)

    @property
    def response_s(self) -> float:
        measured_s = self.response.seconds
        return LINE_DELAY * self.status.cycle_s + ASSUMED_RESPONSE_S if measured_s is None else measured_s

    @property
    def loop_lag_s(self) -> float:
        """The drive's own share of the response."""
        return max(self.response_s - LINE_DELAY * self.status.cycle_s, 0.0)

    def _tune(self) -> tuple[Fence, Limits, Loop]:
        spec, cycle_s = self.spec, self.status.cycle_s
        fence = Fence(spec.quick_stop, cycle_s, floor=spec.runaway / 100, lag_s=self.loop_lag_s)
        fenced_speed = fence.top_speed(spec.runaway)
        top_speed = min(spec.max_rpm / 60 / abs(spec.turns_per_unit), fenced_speed)
        limits = spec.limits._replace(speed=min(spec.limits.speed, top_speed, 0.995 * fenced_speed))
        lead_s = self.response_s + SCAN_S / 2
        gain_per_s = min(spec.gain_per_s, LOOP_SPEED / (lead_s + cycle_s / 2))
        return fence, limits, Loop(gain_per_s, lead_s, spec.deadband, top_speed, spec.following_limit)

    def read(self, status: DriveStatus, dt_s: float) -> None:
        last, self.status = self.status, status
        enabled, turns_per_unit, current = self.axis.enable, self.spec.turns_per_unit, status.current_ma
        self.current_is_new = current.valid and current.age_s < last.current_ma.age_s + dt_s - 0.001
        if enabled and status.link_errors != last.link_errors:
            self._link_trouble_s = LINK_TROUBLE_S
        elif self._link_trouble_s:
            self._link_trouble_s = max(self._link_trouble_s - dt_s, 0.0) * enabled
        if self.current_is_new:
            share = min(status.cycle_s / CURRENT_FILTER_S, 1.0)
            self.current_ma += (current.value - self.current_ma) * share
        _, valid, age_s = status.position_counts
        counts = self.count.update(status, enabled)
        counting = valid and last.position_counts.valid
        self.speed = status.speed_rpm / 60 / turns_per_unit if valid else 0.0
        before, self.hall = self.hall, counts / COUNTS_PER_TURN / turns_per_unit + self.speed * age_s
        self.moved = self.hall - before if counting and (enabled or not self.dormant) else 0.0
        if not enabled:
            self.current_ma = 0.0
        elif counting and self.axis.setpoint.acceleration and not self.link_troubled:
            self._measure_response(dt_s)
        if (status.cycle_s, self.response.seconds) != self._tuned_for:
            self._retune()

    def _retune(self) -> None:
        self._tuned_for = (self.status.cycle_s, self.response.seconds)
        self._fence, self.axis.limits, self.axis.loop = self._tune()

    def forget_response(self) -> None:
        self.response = Response()
        self._retune()

    def _measure_response(self, dt_s: float) -> None:
        """Only on a gentle ramp, where neither the drive's own ramp nor its current limit holds it back."""
        weight = self.axis.setpoint.acceleration / self.spec.limits.acceleration
        if 0 < abs(weight) <= 1.001 and dt_s < 2 * SCAN_S and not self.at_limit:
            weight /= self.spec.limits.speed
            behind = self._asked_speed * dt_s - self.moved
            self.response.update(weight * behind, weight * self._change_of_speed)

    def measure_friction(self) -> None:
        """For a motor that has no other load just now."""
        setpoint = self.axis.setpoint
        if not self.current_is_new or setpoint.acceleration or self.at_limit or self.link_troubled:
            return
        running = RUNNING * self.spec.limits.speed
        if abs(setpoint.velocity) > running and abs(self.speed) > running:
            self.friction.update(self.without_drag_ma(self.status.current_ma.value, self.speed))

    def without_drag_ma(self, current_ma: float, speed: float) -> float:
        return current_ma / (1 + abs(speed * self.spec.turns_per_unit) * 60 / self.spec.drag_rpm)

    @property
    def link_troubled(self) -> bool:
        return self._link_trouble_s > 0

    @property
    def silent(self) -> bool:
        return self.status.position_counts.age_s > SILENT_S + 2 * self.status.cycle_s

    @property
    def at_limit(self) -> bool:
        return self.demand.enable and self.current_ma >= AT_LIMIT * self.demand.current_limit_ma

    def update(self, position: float, dt_s: float, pace: float) -> None:
        self._unasked_s = 0.0 if self.demand.speed_rpm else self._unasked_s + dt_s
        if self.axis.enable:
            self._off_wait_s = 3 * self.status.cycle_s
            self.asked_on_s += dt_s
        else:
            self._off_wait_s = max(self._off_wait_s - dt_s, 0.0)
            self.asked_on_s = 0.0
        self.axis.update(position, powered=self.status.enabled, still=self.still, dt_s=dt_s * pace)

    @property
    def abrupt(self) -> Limits:
        """The quick stop's ramp, for changes of speed that have no room or time for the gentle one."""
        return self.axis.limits._replace(acceleration=self.spec.quick_stop, jerk=math.inf)

    def power(self, on: bool) -> None:
        self.wanted = on
        if not on:
            self._power(False)
            self.gentle = self.may_stall = self.unblocked = False

    @property
    def on(self) -> bool:
        return self.axis.enable and self.axis.state is not AxisState.DISABLED

    @property
    def off(self) -> bool:
        return not self.wanted and self._released

    @property
    def _released(self) -> bool:
        """As far as can be known: a drive that does not answer has been told, blind."""
        confirmed = not self.status.enabled or not self.status.ready
        return confirmed and not self.axis.enable and self._off_wait_s == 0

    @property
    def still(self) -> bool:
        status = self.status
        if not (status.ready and status.position_counts.valid):
            return self._unasked_s >= self._blind_stop_s
        return status.speed_rpm == 0 and self._unasked_s >= 2 * status.cycle_s

    @property
    def dormant(self) -> bool:
        """Off for so long that nothing of the last command is left."""
        return self.off and self._unasked_s >= max(self._blind_stop_s, 2 * self.status.cycle_s)

    def write(self, pace: float, may_start: bool, paused: bool = False) -> DriveDemand:
        axis, spec = self.axis, self.spec
        # An old "enabled" must not be taken for the answer to this request.
        if not axis.enable and self.wanted and may_start and self._released:
            self._power(True)
        if not axis.enable:
            axis.speed = self._asked_speed = self._change_of_speed = self._way = 0.0
            self.demand = _OFF
            return _OFF
        speed = axis.output(pace)
        self._change_of_speed, self._asked_speed = speed - self._asked_speed, speed
        if paused:
            speed = 0.0
        fastest = clamp(abs(self.speed), abs(speed), axis.loop.top_speed)
        ahead = self._fence.ahead(fastest, axis.room(speed)) if speed else 0.0
        self.demand = DriveDemand(
            True,
            round(speed * 60 * spec.turns_per_unit),
            self._current_limit_ma(speed, fastest),
            round(ahead * abs(spec.turns_per_unit) * COUNTS_PER_TURN),
            self.unblocked,
        )
        return self.demand

    def start_afresh(self) -> None:
        """A motor that has come to rest must break away again, even if it goes on the same way."""
        if not self.status.speed_rpm:
            self._way = 0.0

    def _current_limit_ma(self, speed: float, fastest: float) -> int:
        """A stalled motor must not slip its limiter, but ramps need more current than that.

        So may a cold motor, to start. That is safe: until it turns, the current does not reach the limiter.
        """
        axis = self.axis
        if speed and speed * self._way <= 0:
            self._way, self._started_at = math.copysign(1.0, speed), self.hall
        stuck = abs((self.hall - self._started_at) * self.spec.turns_per_unit) < BREAKAWAY_TURNS
        self._breaking_away = stuck and speed != 0 and (self._breaking_away or self.at_limit)
        trimming = axis.crawl or (fastest < SLOW * axis.loop.top_speed and axis.state is AxisState.STANDSTILL)
        return self.slow_ma if (self.gentle or trimming) and not self._breaking_away else self.travel_ma
