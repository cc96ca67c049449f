"""One unbroken count of a motor's turning, made from a count whose origin keeps being shifted."""

import math
import random

from drivers.common.speedometer import COUNTS_S_PER_RPM, Speedometer

LEAST_SHIFT_COUNTS = 100
"""A smaller shift of the origin could not be told from the Hall sensors' error, and is never made."""

_HALL_ERROR_COUNTS = 40  # peak to peak, twice a turn, of poor sensors
_TIMING_SLACK_S = 0.01
_OVERSHOOT = 1.5  # of a badly damped speed loop
_LURCH_RPM = 50  # a slow motor sticks, and its speed loop then makes up for it
_LOOP_LAG_S = 0.07  # the slowest speed loop, 15 rad/s, follows an old speed for about this long
_REST_S = 0.3  # four such lags: what is left of a stop no longer passes for noise
# A mark is two numbers in settings that velocity mode ignores. Both ranges lie above the factory's values.
_TAG_BASE = 1000
_TAG_RANGE = 28_997


class Odometer:
    __slots__ = (
        "_driven_rpm", "_driven_s", "_rng", "broken", "mark", "origin_counts", "own_counts", "sampled_s",
        "shifting", "speedometer", "still",
    )  # fmt: skip

    def __init__(self, resume: tuple[int, int] | None, rng: random.Random) -> None:
        self._rng = rng
        self.mark, self.origin_counts = resume or (0, 0)
        self.own_counts = 0
        """The drive's own count, which its limits refer to."""
        self.sampled_s = 0.0
        self.still = False
        """The motor stands, and has not been told to turn in the time that it took to see that."""
        self.shifting = False
        """An `HO` has gone out, and no `POS` has shown yet whether it arrived."""
        self.broken = not self.mark
        """Counts may have been lost, so a new mark is due."""
        self.speedometer = Speedometer()
        self._driven_s = -math.inf
        self._driven_rpm = 0.0
        """The fastest that the motor may still be trying to turn, either way."""

    @property
    def likely_rpm(self) -> float:
        """The fastest that the motor turns if nothing is wrong."""
        if self.still:
            return 0.0
        seen_rpm = abs(self.speedometer.speed_rpm)
        return (seen_rpm if seen_rpm > self._driven_rpm else self._driven_rpm) + _LURCH_RPM

    @property
    def corridor_tag(self) -> int:
        return _TAG_BASE + self.mark % _TAG_RANGE

    def homing_tag(self, shift_counts: int = 0) -> int:
        """It depends on the origin too, so that a mark stored with an outdated origin is not resumed."""
        return _TAG_BASE + (self.mark // _TAG_RANGE + self.origin_counts + shift_counts) % _TAG_RANGE

    def draw_mark(self) -> None:
        self.mark = self._rng.randrange(1, _TAG_RANGE**2)
        self.origin_counts = self.own_counts = 0
        self.broken = False

    def lose_track(self) -> None:
        self.broken |= self.shifting
        self.shifting = self.still = False
        self.speedometer.forget()

    def expect(self, rpm: int, now_s: float) -> None:
        self.still, self._driven_s = False, now_s
        if abs(rpm) > self._driven_rpm:
            self._driven_rpm = abs(rpm)

    def reachable(self, own_counts: int, sampled_s: float, speed_rpm: float) -> bool:
        """Whether a motor turning no faster than about `speed_rpm` can have got there."""
        if not self.speedometer.started:
            return True
        if self.shifting:
            return min(abs(own_counts), abs(own_counts - self.own_counts)) <= LEAST_SHIFT_COUNTS
        reach = _OVERSHOOT * speed_rpm * COUNTS_S_PER_RPM * (sampled_s - self.sampled_s + _TIMING_SLACK_S)
        return abs(own_counts - self.own_counts) <= reach + _HALL_ERROR_COUNTS + self.speedometer.band_counts

    def settle_shift(self, own_counts: int) -> bool:
        """Judge from the first count after an `HO` whether the drive obeyed it."""
        self.shifting = False
        obeyed = abs(own_counts) < abs(own_counts - self.own_counts)
        if obeyed:
            self.origin_counts += self.own_counts
            self.speedometer.start_afresh()  # the drive's 0 may be off by the Hall error
        return obeyed

    def record(self, own_counts: int, sampled_s: float, sent_rpm: int) -> None:
        if sampled_s > self.sampled_s:
            self._driven_rpm *= math.exp((self.sampled_s - sampled_s) / _LOOP_LAG_S)
        if abs(sent_rpm) > self._driven_rpm:
            self._driven_rpm = abs(sent_rpm)
        if sent_rpm:
            self._driven_s = sampled_s
        speedometer, undriven_s = self.speedometer, sampled_s - self._driven_s
        speedometer.add(own_counts + self.origin_counts, sampled_s, resting=undriven_s > _REST_S)
        self.still = speedometer.standing and undriven_s >= speedometer.window_s
        self.own_counts, self.sampled_s = own_counts, sampled_s
