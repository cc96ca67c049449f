"""The rod between the stage and the mirror: millimetres to degrees, and back."""

from bisect import bisect_right
from collections.abc import Sequence


class Linkage:
    """A smooth, rising curve through measured points (PCHIP), continued straight beyond them."""

    def __init__(self, stage_mm: Sequence[float], tilt_deg: Sequence[float]) -> None:
        self._mm, self._deg = tuple(stage_mm), tuple(tilt_deg)
        widths = [b - a for a, b in zip(self._mm, self._mm[1:], strict=False)]
        chords = [(b - a) / w for a, b, w in zip(self._deg, self._deg[1:], widths, strict=False)]
        inner = [
            # A weighted harmonic mean, with which the curve cannot turn back.
            3 * (w0 + w1) / ((w0 + 2 * w1) / c0 + (2 * w0 + w1) / c1)
            for c0, c1, w0, w1 in zip(chords, chords[1:], widths, widths[1:], strict=False)
        ]
        self._slopes = (chords[0], *inner, chords[-1])

    def tilt_deg(self, stage_mm: float) -> float:
        mm, deg, slopes = self._mm, self._deg, self._slopes
        i = bisect_right(mm, stage_mm) - 1
        if not 0 <= i < len(mm) - 1:
            end = max(i, 0)
            return deg[end] + slopes[end] * (stage_mm - mm[end])
        width = mm[i + 1] - mm[i]
        t = (stage_mm - mm[i]) / width
        bow = width * t * (1 - t) * (slopes[i] * (1 - t) - slopes[i + 1] * t)
        return deg[i] + (deg[i + 1] - deg[i]) * t * t * (3 - 2 * t) + bow

    def stage_mm(self, tilt_deg: float) -> float:
        """The inverse, within the measured points."""
        low_mm, high_mm = self._mm[0], self._mm[-1]
        for _ in range(44):
            middle_mm = (low_mm + high_mm) / 2
            if self.tilt_deg(middle_mm) < tilt_deg:
                low_mm = middle_mm
            else:
                high_mm = middle_mm
        return round(high_mm, 9)
