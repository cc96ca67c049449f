"""One PLCopen axis: its state, its setpoint, and the speed that it asks of its motor.

Each scan: `update` with the feedback, then the blocks of `controller.motion.blocks`, then `output`.
"""

import math
from enum import Enum

from controller.motion.loop import Loop
from controller.motion.profile import Limits, Profile, Setpoint


class AxisState(Enum):
    DISABLED = "Disabled"
    STANDSTILL = "Standstill"
    HOMING = "Homing"
    DISCRETE_MOTION = "DiscreteMotion"
    CONTINUOUS_MOTION = "ContinuousMotion"
    SYNCHRONIZED_MOTION = "SynchronizedMotion"
    STOPPING = "Stopping"
    ERROR_STOP = "ErrorStop"


_OUT_OF_ACTION = (AxisState.DISABLED, AxisState.ERROR_STOP)


class AxisError(Enum):
    FOLLOWING = "following error"
    LOW_SWITCH = "low limit switch"
    HIGH_SWITCH = "high limit switch"
    POWER_LOST = "power lost"


class Status(Enum):
    IDLE = "idle"
    BUSY = "busy"
    DONE = "done"
    ABORTED = "aborted"
    ERROR = "error"


class Job:
    """What a block and its axis share: the axis ends the job, and the block shows how."""

    def __init__(self, status: Status = Status.BUSY, error_id: str = "") -> None:
        self.status = status
        self.error_id = error_id


class Axis:
    __slots__ = (
        "_closed", "_correction", "_job", "_master", "_master_offset", "_profile", "_time_s", "crawl",
        "enable", "error", "following_error", "limits", "loop", "on_high_switch", "on_low_switch", "position",
        "powered", "setpoint", "speed", "state", "still", "stop_held", "travel",
    )  # fmt: skip

    def __init__(self, limits: Limits, loop: Loop) -> None:
        self.limits = limits
        self.loop = loop
        self.travel: tuple[float, float] | None = None
        """The soft limits; None while unhomed."""
        self.state = AxisState.DISABLED
        self.error: AxisError | None = None
        self.position = 0.0
        self.setpoint = Setpoint(0.0)
        self.following_error = 0.0
        self.speed = 0.0
        """The last output."""
        self.enable = False
        self.powered = False
        self.still = True
        self.on_low_switch = self.on_high_switch = False
        self.stop_held = False
        self._job = Job(Status.IDLE)
        self._profile: Profile | None = None
        self._time_s = 0.0
        self._master: Axis | None = None
        self._master_offset = 0.0
        self._closed = False
        self._correction = 0.0
        self.crawl = 0.0
        """While it approaches a position: the least speed at which it does."""

    @property
    def remaining_s(self) -> float:
        profile = self._profile
        return profile.duration_s - self._time_s if profile and self._time_s < profile.duration_s else 0.0

    @property
    def waiting_s(self) -> float:
        """Until a delayed profile begins."""
        return max(self._profile.delay_s - self._time_s, 0.0) if self._profile else 0.0

    @property
    def destination(self) -> float:
        """Where the plan ends."""
        return (self._profile.at(self._profile.duration_s) if self._profile else self.setpoint).position

    @property
    def pace(self) -> float:
        return self.loop.pace(self.setpoint.velocity, self._correction)

    def room(self, direction: float) -> float:
        """The distance left in the plan, that way."""
        if self._master:
            return self._master.room(direction)
        if self._profile:
            end = self._profile.highest if direction > 0.0 else self._profile.lowest
        else:
            end = self.setpoint.position
        left = math.copysign(1.0, direction) * (end - self.position)
        return 0.0 if left < 0.0 else left

    # The scan

    def update(self, position: float, *, powered: bool, still: bool, dt_s: float) -> None:
        self.position, self.powered, self.still = position, powered, still
        if self._master:
            ahead, velocity, acceleration = self._master.setpoint
            self.setpoint = Setpoint(ahead + self._master_offset, velocity, acceleration)
        elif self._profile:
            self._time_s += dt_s
            self.setpoint = self._profile.at(self._time_s)
        elif not self._closed:
            self.setpoint = Setpoint(position)
        self.following_error = self.setpoint.position - position if self._closed else 0.0

        if self.state in _OUT_OF_ACTION:
            if self.enable and powered and self.state is AxisState.DISABLED:
                self.state = AxisState.STANDSTILL
        elif not powered:
            self.fail(AxisError.POWER_LOST)
        elif abs(self.following_error) > self.loop.following_limit:
            self.fail(AxisError.FOLLOWING)
        elif self.remaining_s == 0:
            self._arrive()

    def see_switches(self, low: bool, high: bool) -> None:
        if (low or high) and self.state not in _OUT_OF_ACTION:
            velocity = self.setpoint.velocity
            # Unhomed, even the direction is in doubt, so running onto either switch is an error.
            blind = self.travel is None and velocity != 0
            if high and (velocity > 0.0 or (blind and not self.on_high_switch)):
                self.fail(AxisError.HIGH_SWITCH)
            elif (
                low
                and self.state is not AxisState.HOMING
                and (velocity < 0.0 or (blind and not self.on_low_switch))
            ):
                self.fail(AxisError.LOW_SWITCH)
        self.on_low_switch, self.on_high_switch = low, high

    def output(self, pace: float = 1.0) -> float:
        self._correction = self.loop.correction(self.setpoint, self.following_error) if self._closed else 0.0
        if self.crawl and abs(self._correction) < self.crawl:
            self._correction = math.copysign(self.crawl, self.following_error)
        speed = self.loop.speed(self.setpoint, self._correction, pace)
        if self.state is AxisState.STOPPING:
            speed = max(min(self.speed, 0.0), min(max(self.speed, 0.0), speed))  # never faster, never back
        elif self._closed and (self.on_high_switch if speed > 0.0 else self.on_low_switch):
            speed = 0.0
        self.speed = speed
        return speed

    def _arrive(self) -> None:
        if self.state is AxisState.DISCRETE_MOTION:
            self._profile = None
            self._job.status = Status.DONE
            self.state = AxisState.STANDSTILL
        elif self.state is AxisState.STOPPING and self.still:
            self._profile = None
            self._job.status = Status.DONE
            if not self.stop_held:
                self.state = AxisState.STANDSTILL

    # For the blocks

    def begin(self, state: AxisState) -> Job:
        """Abort the running job, and start another."""
        if self._job.status is Status.BUSY:
            self._job.status = Status.ABORTED
        self.state, self._master, self._job = state, None, Job()
        return self._job

    def origin(self) -> Setpoint:
        """Where a new profile starts."""
        position, velocity, acceleration = self.setpoint
        if self.crawl or not self._closed:
            position = self.position  # without the loop, the setpoint's has drifted
        if self._profile and self._profile.abrupt:
            acceleration = 0.0  # a gentle ramp would take seconds to ease it off, and run far meanwhile
        return Setpoint(position, velocity, acceleration)

    def follow(self, profile: Profile, *, closed: bool) -> None:
        self._profile, self._time_s, self._closed, self.crawl = profile, 0.0, closed, 0.0
        self.setpoint = profile.at(0.0)

    def approach(self, position: float, crawl: float) -> None:
        self._profile, self._closed, self.crawl = None, True, crawl
        self.setpoint, self.following_error = Setpoint(position), position - self.position

    def couple(self, master: "Axis") -> None:
        self._master_offset = self.origin().position - master.origin().position
        self._master, self._profile, self._closed, self.crawl = master, None, True, 0.0

    def let_go(self) -> None:
        """Ask for zero speed at once, and stop correcting. The drive's own ramp does the braking."""
        self._profile, self._master, self._closed, self.crawl = None, None, False, 0.0
        self.setpoint = Setpoint(self.position)

    def fail(self, error: AxisError) -> None:
        if self._job.status is Status.BUSY:
            self._job.status, self._job.error_id = Status.ERROR, error.value
        self.state, self.error = AxisState.ERROR_STOP, error
        self.let_go()
