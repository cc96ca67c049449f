"""One unbroken count of a motor's turning, made from a count whose origin keeps being shifted."""

import random

from drivers.protocols import COUNTS_PER_TURN

COUNTS_S_PER_RPM = COUNTS_PER_TURN / 60
JITTER_COUNTS = 2
"""Analog Hall sensors are not quite still on a motor that is."""

_SHIFT_SLACK_COUNTS = 100
_TIMING_SLACK_S = 0.01
_LURCH_RPM = 50
"""A slow motor sticks, and its speed loop then makes up for it."""
# A mark is two numbers in settings that velocity mode ignores. Both ranges lie above the factory's values.
_TAG_BASE = 1000
_TAG_RANGE = 28_997


class Odometer:
    def __init__(self, resume: tuple[int, int] | None, rng: random.Random) -> None:
        self._rng = rng
        self.mark, self.origin_counts = resume or (0, 0)
        self.own_counts = 0
        """The drive's own count, which its limits refer to."""
        self.sampled_s = 0.0
        self.speed_rpm = 0.0
        self.still = False
        self.driven_rpm = 0
        """The fastest that the motor has been told to turn since the last sample, either way."""
        self.shifting = False
        """An `HO` has gone out, and no `POS` has shown yet whether it arrived."""
        self.broken = not self.mark
        """Counts may have been lost, so a new mark is due."""
        self._earlier: list[tuple[float, int]] = []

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
        self.speed_rpm = 0.0
        self._earlier.clear()

    def expect(self, rpm: int) -> None:
        self.still, self.driven_rpm = False, max(self.driven_rpm, abs(rpm))

    def reachable(self, own_counts: int, sampled_s: float, speed_rpm: float) -> bool:
        """Whether a motor turning no faster than about `speed_rpm` can have got there."""
        if not self._earlier:
            return True
        if self.shifting:
            return min(abs(own_counts), abs(own_counts - self.own_counts)) <= _SHIFT_SLACK_COUNTS
        if not self.still:
            speed_rpm += _LURCH_RPM
        reach = 1.5 * speed_rpm * COUNTS_S_PER_RPM * (sampled_s - self.sampled_s + _TIMING_SLACK_S)
        return abs(own_counts - self.own_counts) <= reach + 5 * JITTER_COUNTS

    def settle_shift(self, own_counts: int) -> bool:
        """Judge from the first count after an `HO` whether the drive obeyed it."""
        self.shifting = False
        # A shift of a few counts cannot be told from jitter. Either verdict is then wrong by as little.
        obeyed = abs(own_counts) <= abs(own_counts - self.own_counts) + 2 * JITTER_COUNTS
        if obeyed:
            self.origin_counts += self.own_counts
        return obeyed

    def record(self, own_counts: int, sampled_s: float, sent_rpm: int) -> None:
        self.driven_rpm = abs(sent_rpm)
        counts = own_counts + self.origin_counts
        if self._earlier:
            self.still = not sent_rpm and abs(counts - self._earlier[-1][1]) <= JITTER_COUNTS
            # Over two samples, the error in their times weighs half as much.
            then_s, then_counts = self._earlier[0]
            counts_s = (counts - then_counts) / max(sampled_s - then_s, 0.001)
            self.speed_rpm = 0.0 if self.still else counts_s / COUNTS_S_PER_RPM
        self._earlier = [*self._earlier[-1:], (sampled_s, counts)]
        self.own_counts, self.sampled_s = own_counts, sampled_s
