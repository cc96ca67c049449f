"""Jerk-limited motion profiles, in any one unit of length or angle."""

import math
from typing import NamedTuple, Self

from ruckig import ControlInterface, InputParameter, Ruckig, Trajectory


class Limits(NamedTuple):
    speed: float
    acceleration: float
    jerk: float


class Setpoint(NamedTuple):
    position: float
    velocity: float = 0.0
    acceleration: float = 0.0


class Profile:
    """A planned motion, as a function of time. With `delay_s`, it first waits at rest."""

    def __init__(
        self, request: InputParameter, start: Setpoint, limits: Limits, delay_s: float = 0.0
    ) -> None:
        request.current_position = [start.position]
        request.current_velocity = [start.velocity]
        request.current_acceleration = [start.acceleration]
        request.max_velocity = [limits.speed]
        request.max_acceleration = [limits.acceleration]
        request.max_jerk = [limits.jerk]
        self._trajectory = Trajectory(1)
        Ruckig(1).calculate(request, self._trajectory)
        self.delay_s = delay_s
        self.abrupt = math.isinf(limits.jerk)
        self.duration_s: float = delay_s + self._trajectory.duration
        self.final_velocity: float = request.target_velocity[0]
        extrema = self._trajectory.position_extrema[0]
        self.lowest: float = -math.inf if self.final_velocity < 0 else extrema.min
        self.highest: float = math.inf if self.final_velocity > 0 else extrema.max

    @classmethod
    def to_position(cls, start: Setpoint, target: float, limits: Limits, delay_s: float = 0.0) -> Self:
        request = InputParameter(1)
        request.target_position = [target]
        return cls(request, start, limits, delay_s)

    @classmethod
    def to_velocity(cls, start: Setpoint, velocity: float, limits: Limits) -> Self:
        request = InputParameter(1)
        request.control_interface = ControlInterface.Velocity
        request.target_velocity = [velocity]
        return cls(request, start, limits)

    def at(self, time_s: float) -> Setpoint:
        moving_s = time_s - self.delay_s if time_s > self.delay_s else 0.0
        (position,), (velocity,), (acceleration,) = self._trajectory.at_time(moving_s)
        if time_s >= self.duration_s:
            return Setpoint(position, self.final_velocity)  # exactly, without the planner's rounding
        return Setpoint(position, velocity, acceleration)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # never changed after planning, and ruckig's trajectory cannot be copied


def travel_time_s(distance: float, limits: Limits) -> float:
    """From rest to rest."""
    return Profile.to_position(Setpoint(0.0), distance, limits).duration_s


def braking_distance(limits: Limits) -> float:
    """From full speed."""
    return Profile.to_velocity(Setpoint(0.0, limits.speed), 0.0, limits).highest
