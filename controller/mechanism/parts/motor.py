"""One motor: its drive's counts and rpm on one side, a PLCopen axis in the mechanism's units on the other."""

import math
from typing import NamedTuple

from controller.motion.axis import Axis, AxisState
from controller.motion.blocks import Power
from controller.motion.fence import Fence
from controller.motion.loop import Loop
from controller.motion.profile import Limits
from drivers.protocols import COUNTS_PER_TURN, DriveDemand, DriveStatus

_OFF = DriveDemand()


class MotorSpec(NamedTuple):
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


class Motor:
    def __init__(self, name: str, spec: MotorSpec) -> None:
        self.name = name
        self.spec = spec
        self.status = DriveStatus()
        self.demand = _OFF
        self.hall = 0.0
        """Position by the Hall count, brought forward to now."""
        self.speed = 0.0
        self.current_is_new = False
        self.gentle = False
        """Keep to the low current limit, whatever the speed."""
        self.may_stall = False
        self.asked_on_s = 0.0
        self.wanted = False
        # After this long, a drive that cannot be heard has obeyed, or has met its fence.
        self._blind_stop_s = 0.35 + spec.limits.speed / spec.quick_stop
        self._unasked_s = math.inf
        """Since the last speed other than zero."""
        self._off_wait_s = 0.0
        self._fence, limits, loop = self._tune()
        self.axis = Axis(limits, loop)
        self._power = Power(self.axis)

    def _tune(self) -> tuple[Fence, Limits, Loop]:
        spec, cycle_s = self.spec, self.status.cycle_s
        fence = Fence(spec.quick_stop, cycle_s, floor=spec.runaway / 100)
        fenced_speed = fence.top_speed(spec.runaway)
        top_speed = min(spec.max_rpm / 60 / abs(spec.turns_per_unit), fenced_speed)
        limits = spec.limits._replace(speed=min(spec.limits.speed, top_speed, 0.995 * fenced_speed))
        # A loop with this much delay settles without overshoot up to this gain.
        gain_per_s = min(spec.gain_per_s, 0.3 / (cycle_s + 0.02))
        lead_s = 0.005 + 0.6 * cycle_s
        return fence, limits, Loop(gain_per_s, lead_s, spec.deadband, top_speed, spec.following_limit)

    def read(self, status: DriveStatus, dt_s: float) -> None:
        current = status.current_ma
        self.current_is_new = current.valid and current.age_s < self.status.current_ma.age_s + dt_s - 0.001
        self.status = status
        if status.cycle_s != self._fence.cycle_s:
            self._fence, self.axis.limits, self.axis.loop = self._tune()
        counts, valid, age_s = status.position_counts
        self.speed = status.speed_rpm / 60 / self.spec.turns_per_unit if valid else 0.0
        self.hall = counts / COUNTS_PER_TURN / self.spec.turns_per_unit + self.speed * age_s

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
            self.gentle = self.may_stall = False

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
        if not (self.status.ready and self.status.position_counts.valid):
            return self._unasked_s >= self._blind_stop_s
        return self._unasked_s >= 2 * self.status.cycle_s and self.status.speed_rpm == 0

    @property
    def dormant(self) -> bool:
        """Off for so long that nothing of the last command is left."""
        return self.off and self._unasked_s >= max(self._blind_stop_s, 2 * self.status.cycle_s)

    def write(self, pace: float, may_start: bool) -> DriveDemand:
        axis, spec = self.axis, self.spec
        # An old "enabled" must not be taken for the answer to this request.
        if self.wanted and may_start and self._released:
            self._power(True)
        if not axis.enable:
            axis.speed = 0.0
            self.demand = _OFF
            return _OFF
        speed = axis.output(pace)
        fastest = max(abs(speed), min(abs(self.speed), axis.loop.top_speed))
        # A stalled motor must not slip its limiter, but ramps need more current than that.
        slow = self.gentle or (axis.state is AxisState.STANDSTILL and fastest < 0.05 * axis.loop.top_speed)
        ahead = self._fence.ahead(fastest, axis.room(speed)) if speed else 0.0
        self.demand = DriveDemand(
            True,
            round(speed * 60 * spec.turns_per_unit),
            spec.slow_ma if slow else spec.travel_ma,
            round(ahead * abs(spec.turns_per_unit) * COUNTS_PER_TURN),
        )
        return self.demand
