"""A jog whose speed steps up and down with no position loop, which shows the drive's own speed loop."""

import math

import numpy as np

from controller.mechanism.api.commands import Jog, Refused, StepTest
from controller.mechanism.api.snapshot import StepResponse
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.sequences.jog import Jogging, Step
from controller.mechanism.sequences.state_machine import each_scan, on_entry
from controller.motion.profile import Profile, Setpoint
from drivers.protocols import COUNTS_PER_TURN, SCAN_S

# Seven time constants of the slowest loop that the controller is made for.
HOLD_S = 0.5
# Of the jog's speed. The motor never stops, so its friction of rest has no part in the result.
SHARES = (0.4, 1.0)
# Fewer give no error bar.
LEAST_STEPS = 4


def distance_for(steps: int, jog_speed: float) -> float:
    """The start from rest does not count as a step, nor does the end."""
    return (steps + 2) * HOLD_S * jog_speed * sum(SHARES) / len(SHARES)


class SpeedSteps(Jogging):
    def __init__(self, assembly: Assembly, test: StepTest) -> None:
        super().__init__(assembly, Jog(test.motor, test.distance))
        if len(self._motors) > 1:
            raise Refused("A step test is for one motor. Choose from: pos, abl, tilt.")
        self._motor = self._motors[0]
        spec = self._motor.spec
        if abs(test.distance) < (least := distance_for(LEAST_STEPS, self._speed)):
            raise Refused(f"A step test of {self._name} needs at least {least:.2g} {spec.unit}.")
        self._rpm = [share * self._speed * 60 * abs(spec.turns_per_unit) for share in SHARES]
        self._end = 0.0
        self._steps_s: list[float] = []
        self._samples_s: list[float] = []
        self._samples_counts: list[int] = []
        self._limited_s = 0.0

    @property
    def remaining_s(self) -> float:
        left = self._end - self._motor.axis.position if self._steps_s else self._distance
        return abs(left) / self._speed * len(SHARES) / sum(SHARES)

    @on_entry(Step.JOGGING)
    def _jog(self) -> None:
        super()._jog()
        self._end = self._motor.axis.position + self._distance
        self.limit_s += abs(self._distance) / self._speed / min(SHARES)
        self._step()

    @each_scan(Step.JOGGING)
    def _sample_and_step(self, dt_s: float) -> None:
        motor = self._motor
        counts, valid, age_s = motor.status.position_counts
        if valid and (not self._samples_counts or counts != self._samples_counts[-1]):
            self._samples_s.append(self.phase_s - age_s)
            self._samples_counts.append(counts)
        self._limited_s += dt_s * motor.at_limit
        room = motor.axis.room(self._distance) > HOLD_S * self._speed
        if room and self.phase_s - self._steps_s[-1] > HOLD_S:
            self._step()

    def _step(self) -> None:
        axis, speed = self._motor.axis, self._speed * SHARES[len(self._steps_s) % 2]
        start = Setpoint(axis.position, math.copysign(speed, self._distance))
        limits = self._motor.abrupt._replace(speed=speed)
        axis.follow(Profile.to_position(start, self._end, limits), closed=False)
        self._steps_s.append(self.phase_s)

    def conclude(self) -> str:
        times_s = np.arange(0, HOLD_S + SCAN_S / 2, SCAN_S)
        (low_rpm, high_rpm), shares = self._rpm, []
        for number, step_s in enumerate(self._steps_s[1:]):
            if self._samples_s and step_s + HOLD_S <= self._samples_s[-1]:
                counts = np.interp(step_s + times_s, self._samples_s, self._samples_counts)
                way = math.copysign(1, self._distance * self._motor.spec.turns_per_unit)
                rpm = way * np.diff(counts) / SCAN_S * 60 / COUNTS_PER_TURN
                before, after = (high_rpm, low_rpm) if number % 2 else (low_rpm, high_rpm)
                shares.append((rpm - before) / (after - before))
        if len(shares) < 2:
            self._assembly.step_response = None
            return f"The {self._name} motor made too few steps to measure."
        lags_s = (1 - np.array(shares)).sum(axis=1) * SCAN_S
        root = math.sqrt(len(shares))
        self._assembly.step_response = StepResponse(
            motor=self._name,
            step_rpm=high_rpm - low_rpm,
            shares=tuple(np.mean(shares, axis=0).round(3).tolist()),
            share_error=float(np.std(shares, axis=0, ddof=1).mean() / root),
            lag_s=float(lags_s.mean()),
            lag_error_s=float(lags_s.std(ddof=1) / root),
            limited=self._limited_s / self._samples_s[-1],
        )
        return f"The {self._name} motor made {len(shares)} steps of speed."
