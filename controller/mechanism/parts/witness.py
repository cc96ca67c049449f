"""The second witness of an axis's position: its motor's Hall count, and what earlier arrivals showed.

The *gap* is the sensor less the Hall count. Gears make it differ from place to place, but at one place it
repeats. So the first arrival at each place is kept as a *spot*, and every arrival must agree with all spots.
No spot ever follows the sensor, so a fault cannot be learned in small steps.
"""

from bisect import bisect
from typing import Any, NamedTuple

import numpy as np

from controller.mechanism.api.memory import GearCurve, Knowledge, Spot
from controller.mechanism.parts import gear_curve
from controller.mechanism.parts.gear_curve import Array, Gearing, Survey

# Each is stored with every move. The first, and those of named places, are the last to go.
MAX_SPOTS = 64
# Of `repeat`: two places are the same if the ripple can differ by no more than this between them.
SAME_PLACE = 0.15
# Of the usual backlash: how much a measured one varies, since friction and load wind the gears up.
PLAY_VARIES = 0.3


class Finding(NamedTuple):
    miss: float = 0.0
    """The sensor less what the Hall count and the spots give."""
    leeway: float = 0.0
    """The largest miss that passes."""
    agrees: bool = True
    spot: Spot | None = None
    """The one at this place, on this side of the play."""
    fits_curve: bool = True
    """A closer check, but one that the gears can also fail by straying from their curve."""


class Witness:
    __slots__ = ("_same_place", "_table", "gearing", "known", "survey")

    def __init__(self, gearing: Gearing) -> None:
        self.gearing = gearing
        self.known = Knowledge()
        self.survey = Survey(gearing)
        self._same_place = SAME_PLACE * gearing.repeat / gearing.ripple * gearing.ripple_span
        self._table: tuple[Knowledge | None, list[float], list[float]] = (None, [], [])

    def note(self, **changes: Any) -> None:
        self.known = self.known._replace(**changes)

    def record(self, finding: Finding) -> Finding:
        self.note(checked=(finding.miss, finding.leeway) if finding.leeway else None)
        return finding

    def forget_spots(self) -> None:
        self.note(spots=(), origin=0.0)

    def forget_gears(self) -> None:
        """Something has slipped, so the ripple's phase is another too."""
        self.note(spots=(), origin=0.0, curve=GearCurve())

    @property
    def learning(self) -> bool:
        return self.known.curve.samples < gear_curve.FULL

    @property
    def seated_spots(self) -> list[Spot]:
        return [spot for spot in self.known.spots if spot.way]

    def same_place(self, one: float, other: float) -> bool:
        return abs(one - other) <= self._same_place

    @property
    def _play(self) -> tuple[float, float]:
        """The backlash, and by how much that may be wrong."""
        usual, measured = self.gearing.play, self.known.play
        return (usual, usual) if measured is None else (measured, PLAY_VARIES * usual)

    def _centred(self, spot: Spot) -> float:
        # The sensor trails its motor by half the play.
        return spot.gap + spot.way * self._play[0] / 2

    def _slope(self) -> tuple[float, float]:
        """The true gear ratio's departure, from the two spots furthest apart, and its error."""
        gearing, spots = self.gearing, self.seated_spots
        if len(spots) > 1:
            low, high = min(spots), max(spots)
            error = gearing.repeat + gearing.ripple + gearing.wander + self._play[1] * (low.way != high.way)
            if error < gearing.ratio * (length := high.place - low.place):
                return (self._centred(high) - self._centred(low)) / length, error / length
        return 0.0, gearing.ratio

    def compare(self, place: float, gap: float, way: int) -> Finding:
        gearing, spots = self.gearing, self.known.spots
        if not spots:
            return Finding()
        places, gaps, ways = np.array([spot[:3] for spot in spots], dtype=float).T
        play, play_error = self._play
        changes, apart = gap - self.known.origin - gaps + (way - ways) * play / 2, np.abs(place - places)
        least = gearing.repeat + gearing.wander * np.minimum(apart / gearing.wander_span, 1.0)
        least += np.where(ways * way == 0, gearing.loose, play_error * (ways != way))

        slope, slope_error = self._slope()
        ripple = gearing.ripple * np.minimum(apart / gearing.ripple_span, 1.0)
        bound = _closest(changes - slope * (place - places), least + ripple + slope_error * apart)
        here = (spot for spot in spots if way and spot.way == way and self.same_place(spot.place, place))
        if (spot := next(here, None)) or not bound.agrees:
            return bound._replace(spot=spot)

        curve = self._curve_so_far()
        if curve.samples < gearing.bins:
            return bound  # less than a whole turn says too little about the rest of it
        expected, error = gear_curve.predicted(curve, gearing, places, place)
        close = _closest(changes - expected, least + error)
        closer = close if close.leeway < bound.leeway or not close.agrees else bound
        return closer._replace(agrees=True, fits_curve=close.agrees)

    def _curve_so_far(self) -> GearCurve:
        return gear_curve.extended(self.known.curve, self.survey, self.gearing)

    def learn(self, finding: Finding, place: float, gap: float, way: int, *, named: bool = False) -> None:
        """From an arrival that has passed."""
        curve = self._curve_so_far() if finding.fits_curve else GearCurve()
        self.survey = Survey(self.gearing)
        spots = self.seated_spots if way else list(self.known.spots)
        if not finding.spot and (way or not spots):
            spots.append(Spot(place, gap - self.known.origin, way, named))
        if len(spots) > MAX_SPOTS:
            spots.remove(min(spots[1:], key=lambda spot: spot.named))
        self.note(spots=tuple(spots), curve=curve)

    def nearest(self, place: float) -> Spot | None:
        return min(self.seated_spots, key=lambda spot: abs(spot.place - place), default=None)

    def place_at(self, hall: float) -> float:
        """Where the Hall count alone puts the axis."""
        known, halls, gaps = self._table
        if known is not self.known:
            spots: list[Spot] = []
            for spot in sorted(self.known.spots):
                if not (spots and self.same_place(spot.place, spots[-1].place)):
                    spots.append(spot)
            gaps = [self._centred(spot) + self.known.origin for spot in spots]
            halls = [spot.place - gap for spot, gap in zip(spots, gaps, strict=True)]
            if spots:  # one more point far out at each end carries the slope on
                far = 1000.0
                rise = far * self._slope()[0]
                halls, gaps = (
                    [halls[0] - far, *halls, halls[-1] + far],
                    [gaps[0] - rise, *gaps, gaps[-1] + rise],
                )
            self._table = (self.known, halls, gaps)
        if not 0 < (index := bisect(halls, hall)) < len(halls):
            return hall
        share = (hall - halls[index - 1]) / (halls[index] - halls[index - 1])
        return hall + gaps[index - 1] + share * (gaps[index] - gaps[index - 1])


def _closest(misses: Array, leeways: Array) -> Finding:
    """By the strictest spot that objects, or else by the strictest of all."""
    objects = np.abs(misses) > leeways
    index = int(np.argmin(np.where(objects | ~objects.any(), leeways, np.inf)))
    return Finding(float(misses[index]), float(leeways[index]), agrees=not objects.any())
