"""The rod that turns the carriage's travel into the mirror's tilt."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise


class Linkage:
    """A monotonic cubic through the published table, continued straight beyond its ends."""

    def __init__(self, stage_mm: Sequence[float], tilt_deg: Sequence[float]) -> None:
        self._mm, self._deg = tuple(stage_mm), tuple(tilt_deg)
        widths = [b - a for a, b in pairwise(stage_mm)]
        chords = [(b - a) / width for (a, b), width in zip(pairwise(tilt_deg), widths, strict=True)]
        # Brodlie's weighted harmonic mean of the two chords at each inner point.
        inner = [
            3 * (left + right) / ((left + 2 * right) / before + (2 * left + right) / after)
            for (left, right), (before, after) in zip(pairwise(widths), pairwise(chords), strict=True)
        ]
        self._slopes = (chords[0], *inner, chords[-1])

    def tilt_deg(self, stage_mm: float) -> float:
        mm, deg, slopes = self._mm, self._deg, self._slopes
        right = bisect_right(mm, stage_mm)
        if not 0 < right < len(mm):
            end = -1 if right else 0
            return deg[end] + slopes[end] * (stage_mm - mm[end])
        left = right - 1
        width, rise = mm[right] - mm[left], deg[right] - deg[left]
        t = (stage_mm - mm[left]) / width
        bow = (1.0 - t) * (slopes[left] * width - rise) - t * (slopes[right] * width - rise)
        return deg[left] + t * (rise + (1.0 - t) * bow)
