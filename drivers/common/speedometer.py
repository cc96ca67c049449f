"""A motor's speed from its noisy Hall counts, and whether it stands."""

import math
from collections import deque

from drivers.protocols import COUNTS_PER_TURN

COUNTS_S_PER_RPM = COUNTS_PER_TURN / 60

_SHORTEST_WINDOW_S = 0.024  # four samples on the quickest line
_CREEP_RPM = 8  # the window grows with the noise, so that this speed always leaves the band
_BAND_SIGMAS = 4.5  # the spread of a window's samples is less 99 times in 100, even if the noise is Gaussian
_ROUNDING_COUNTS = 2
_HYSTERESIS = 1.5  # noise alone all but never spreads this much further, so a standing motor stays at 0
_ASSUMED_NOISE_COUNTS = 2.0  # RMS, of poor sensors; it holds until measurements outweigh it
_LEAST_NOISE_COUNTS = 1.0  # a powered motor trembles more than the unpowered one that taught the noise
_ASSUMED_WEIGHT = 3
_MOST_WEIGHT = 100  # samples: the noise is then known to a tenth
_WIDEST_NOISE_COUNTS = 40  # three samples further apart than this show motion
_CLEAR_BANDS = 3  # a distance of this many bands gives a speed that noise hardly changes
_SHORTEST_SPAN_S = 0.001


class Speedometer:
    __slots__ = ("_samples", "_variance", "_weight", "band_counts", "speed_rpm", "standing", "window_s")

    def __init__(self) -> None:
        self.speed_rpm = 0.0
        """Exactly 0 while the motor stands."""
        self.standing = False
        self._samples: deque[tuple[float, int]] = deque()
        self._weight = _ASSUMED_WEIGHT
        self._set_variance(_ASSUMED_NOISE_COUNTS**2)

    @property
    def started(self) -> bool:
        return bool(self._samples)

    def forget(self) -> None:
        """The noise is the sensors' own, and stays known."""
        self._samples.clear()
        self.speed_rpm, self.standing = 0.0, False

    def start_afresh(self) -> None:
        """The counts have taken a step that was no motion. A standing motor still stands."""
        self._samples.clear()

    def add(self, counts: int, sampled_s: float, resting: bool) -> None:
        """`resting`: nothing has driven the motor lately, so its counts may teach the noise."""
        samples = self._samples
        samples.append((sampled_s, counts))
        start_s = sampled_s - self.window_s
        while len(samples) > 3 and samples[1][0] <= start_s:
            samples.popleft()
        if resting and len(samples) >= 3:
            self._learn_noise(samples[-3][1], samples[-2][1], counts)
        # Over two intervals, the error in the samples' times weighs half as much as over one.
        then_s, then_counts = samples[-3 if len(samples) >= 3 else 0]
        if abs(counts - then_counts) < _CLEAR_BANDS * self.band_counts:
            then_s, then_counts = samples[0]
        self.standing = self._stands(start_s)
        span_s = sampled_s - then_s
        counts_s = (counts - then_counts) / (span_s if span_s > _SHORTEST_SPAN_S else _SHORTEST_SPAN_S)
        self.speed_rpm = 0.0 if self.standing else counts_s / COUNTS_S_PER_RPM

    def _stands(self, start_s: float) -> bool:
        band_counts = self.band_counts * (_HYSTERESIS if self.standing else 1)
        least = most = self._samples[-1][1]
        for time_s, counts in reversed(self._samples):
            if counts < least:
                least = counts
            elif counts > most:
                most = counts
            if most - least > band_counts:
                return False
            if time_s <= start_s:
                return True
        return self.standing  # too few samples yet

    def _learn_noise(self, first: int, second: int, third: int) -> None:
        if max(first, second, third) - min(first, second, third) <= _WIDEST_NOISE_COUNTS:
            # A steady creep drops out of the second difference, which has six times the variance.
            variance = (first - 2 * second + third) ** 2 / 6
            self._weight = min(self._weight + 1, _MOST_WEIGHT)
            self._set_variance(self._variance + (variance - self._variance) / self._weight)

    def _set_variance(self, variance: float) -> None:
        self._variance = variance
        self.band_counts = _BAND_SIGMAS * max(math.sqrt(variance), _LEAST_NOISE_COUNTS) + _ROUNDING_COUNTS
        """How far apart the counts of a standing motor may lie."""
        self.window_s = max(_SHORTEST_WINDOW_S, self.band_counts / (_CREEP_RPM * COUNTS_S_PER_RPM))
        """For how long they must stay that close."""
