"""The PLCopen motion blocks.

A block's fields are its inputs. Call it with `Execute`: a rising edge starts the command and captures the
inputs. While `Execute` stays true the outputs are live, so one `start()` is all that a move needs.
A bad argument or state sets the block's `error`, and leaves the axis alone.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar, Self

from controller.motion.axis import Axis, AxisState, Job, Status
from controller.motion.profile import Limits, Profile, Setpoint

_MOVABLE = (
    AxisState.STANDSTILL,
    AxisState.DISCRETE_MOTION,
    AxisState.CONTINUOUS_MOTION,
    AxisState.SYNCHRONIZED_MOTION,
)


class _BlockError(Exception):
    pass


@dataclass
class Power:
    """Acts on the level of `enable`, not on its edge."""

    axis: Axis

    def __call__(self, enable: bool) -> None:
        self.axis.enable = enable
        if not enable and self.axis.state not in (AxisState.DISABLED, AxisState.ERROR_STOP):
            self.axis.begin(AxisState.DISABLED).status = Status.IDLE
            self.axis.let_go()

    @property
    def status(self) -> bool:
        return self.axis.powered


@dataclass
class Block:
    axis: Axis
    _job: Job = field(default_factory=lambda: Job(Status.IDLE), init=False)
    _execute: bool = field(default=False, init=False)
    _outcome_shown: bool = field(default=False, init=False)

    ALLOWED: ClassVar[tuple[AxisState, ...]] = _MOVABLE

    def __call__(self, execute: bool) -> None:
        if execute and not self._execute:
            self._outcome_shown = False
            try:
                if self.axis.state not in self.ALLOWED:
                    raise _BlockError(f"not allowed in {self.axis.state.value}")
                self._job = self._begin()
            except _BlockError as error:
                self._job = Job(Status.ERROR, str(error))
        elif not execute and self._outcome_shown:
            self._job = Job(Status.IDLE)
        self._execute = execute
        # An outcome stays for one call even if Execute fell long before.
        self._outcome_shown = self._job.status is not Status.BUSY

    def start(self) -> Self:
        self(True)
        return self

    def _begin(self) -> Job:
        raise NotImplementedError

    @property
    def busy(self) -> bool:
        return self._job.status is Status.BUSY

    active = busy  # a new command always aborts the running one, so none waits

    @property
    def done(self) -> bool:
        return self._job.status is Status.DONE

    @property
    def command_aborted(self) -> bool:
        return self._job.status is Status.ABORTED

    @property
    def error(self) -> bool:
        return self._job.status is Status.ERROR

    @property
    def error_id(self) -> str:
        return self._job.error_id


def _move(axis: Axis, target: float, speed: float | None, delay_s: float) -> Job:
    start = axis.origin()
    low, high = axis.travel or (-math.inf, math.inf)
    # From outside the soft limits, the way back stays open.
    if not (math.isfinite(target) and min(low, start.position) <= target <= max(high, start.position)):
        raise _BlockError(f"{target} is outside {low} to {high}")
    if speed is not None and not speed > 0:
        raise _BlockError(f"the speed must be positive, not {speed}")
    limits = axis.limits._replace(speed=min(speed or math.inf, axis.limits.speed))
    axis.follow(Profile.to_position(start, target, limits, delay_s), closed=True)
    return axis.begin(AxisState.DISCRETE_MOTION)


@dataclass
class MoveAbsolute(Block):
    """Done when the setpoint arrives. The loop then holds it."""

    position: float
    speed: float | None = None
    delay_s: float = 0.0

    def _begin(self) -> Job:
        return _move(self.axis, self.position, self.speed, self.delay_s)


@dataclass
class MoveRelative(Block):
    distance: float
    speed: float | None = None
    delay_s: float = 0.0

    def _begin(self) -> Job:
        return _move(self.axis, self.axis.origin().position + self.distance, self.speed, self.delay_s)


@dataclass
class Approach(Block):
    """Heads for a position nearby on the loop alone, never slower than `crawl`. Its caller must end it."""

    position: float
    crawl: float

    def _begin(self) -> Job:
        if not abs(self.position - self.axis.position) <= self.axis.loop.following_limit:
            raise _BlockError(f"{self.position} is not nearby")
        self.axis.approach(self.position, self.crawl)
        return self.axis.begin(AxisState.DISCRETE_MOTION)


@dataclass
class MoveVelocity(Block):
    """Runs on the drive's speed loop alone. Where there are soft limits, it comes to rest on them."""

    velocity: float
    limits: Limits | None = None
    """In place of the axis's own ramps."""

    def _begin(self) -> Job:
        axis, start, limits = self.axis, self.axis.origin(), self.limits or self.axis.limits
        if not abs(self.velocity) <= axis.limits.speed:
            raise _BlockError(f"{self.velocity} is faster than {axis.limits.speed}")
        if axis.travel and self.velocity:
            low, high = axis.travel
            end = max(high, start.position) if self.velocity > 0 else min(low, start.position)
            profile = Profile.to_position(start, end, limits._replace(speed=abs(self.velocity)))
        else:
            profile = Profile.to_velocity(start, self.velocity, limits)
        axis.follow(profile, closed=False)
        self._captured = self.velocity
        return axis.begin(AxisState.CONTINUOUS_MOTION)

    @property
    def in_velocity(self) -> bool:
        return self.busy and math.isclose(self.axis.setpoint.velocity, self._captured, abs_tol=1e-9)


@dataclass
class Halt(Block):
    """A gentle stop that a new move may interrupt."""

    limits: Limits | None = None
    """In place of the axis's own ramps."""

    def _begin(self) -> Job:
        limits = self.limits or self.axis.limits
        self.axis.follow(Profile.to_velocity(self.axis.origin(), 0.0, limits), closed=False)
        return self.axis.begin(AxisState.DISCRETE_MOTION)


@dataclass
class Stop(Block):
    """Only deceleration follows. Motion is locked out until it is done and `Execute` has fallen."""

    quick: bool = False

    ALLOWED = (*_MOVABLE, AxisState.HOMING, AxisState.STOPPING)

    def __call__(self, execute: bool) -> None:
        super().__call__(execute)
        if self.busy or self.done or not execute:
            self.axis.stop_held = execute

    def _begin(self) -> Job:
        axis = self.axis
        if self.quick:
            axis.let_go()
        else:
            # Easing off an acceleration would gain more speed first, so only braking carries over.
            acceleration = axis.origin().acceleration
            start = Setpoint(
                axis.position, axis.speed, acceleration if acceleration * axis.speed < 0 else 0.0
            )
            axis.follow(Profile.to_velocity(start, 0.0, axis.limits), closed=False)
        return axis.begin(AxisState.STOPPING)


@dataclass
class Home(Block):
    """Hands the axis to a homing procedure, which may pass the low switch."""

    ALLOWED = (AxisState.STANDSTILL,)

    def _begin(self) -> Job:
        self.axis.let_go()
        return self.axis.begin(AxisState.HOMING)

    def run_at(self, velocity: float, limits: Limits) -> None:
        if self.busy:
            self.axis.follow(Profile.to_velocity(self.axis.origin(), velocity, limits), closed=False)

    def finish(self) -> None:
        if self.busy:
            self.axis.let_go()
            self.axis.state, self._job.status = AxisState.STANDSTILL, Status.DONE


@dataclass
class GearIn(Block):
    """Makes the axis the 1:1 slave of `master`. Both must have the same speed."""

    master: Axis

    def _begin(self) -> Job:
        if not math.isclose(self.axis.setpoint.velocity, self.master.setpoint.velocity, abs_tol=1e-9):
            raise _BlockError("the slave's speed differs from the master's")
        job = self.axis.begin(AxisState.SYNCHRONIZED_MOTION)
        self.axis.couple(self.master)
        return job

    @property
    def in_gear(self) -> bool:
        return self.busy


@dataclass
class GearOut(Block):
    """Frees the slave, which keeps its speed until another block takes over."""

    ALLOWED = (AxisState.SYNCHRONIZED_MOTION,)

    def _begin(self) -> Job:
        start = self.axis.origin()._replace(acceleration=0.0)
        self.axis.follow(Profile.to_velocity(start, start.velocity, self.axis.limits), closed=False)
        job = self.axis.begin(AxisState.CONTINUOUS_MOTION)
        job.status = Status.DONE
        return job


@dataclass
class Reset(Block):
    ALLOWED = tuple(AxisState)

    def _begin(self) -> Job:
        axis = self.axis
        if axis.state is AxisState.ERROR_STOP:
            axis.error = None
            axis.state = AxisState.STANDSTILL if axis.enable and axis.powered else AxisState.DISABLED
        return Job(Status.DONE)
