"""How the gap between a sensor and its motor's Hall count changes along the travel.

A gearhead's or a screw's error repeats with each turn, so a few harmonics and a slope describe it. They are
fitted to stretches of steady travel. A false count, like a change of flank, only ends a stretch, so the fit
does not learn it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.mechanism.api.memory import GearCurve

Array = NDArray[np.float64]

# In bins: several passes of the whole travel. Nothing more is learned, and no more is kept of one move.
FULL = 1500
# In bins: a shorter move may be mostly a change of flank, and a shorter stretch shows no shape.
LEAST_SURVEY, LEAST_STRETCH = 20, 8
# In bins: at each end of a stretch, the change that ended it may already have begun.
EDGE = 2
# In standard deviations: a step from one bin to the next, and the error allowed for the fit.
STEP, SURE = 4.0, 3.0
# Of `repeat`: the least scatter that a bin is taken to have.
LEAST_SCATTER = 0.1
# A normal distribution's median deviation, in standard deviations; and the scatter of a second difference.
_MEDIAN_DEVIATION, _SECOND_DIFFERENCE = 0.6745, math.sqrt(6)


class Gearing(NamedTuple):
    """How far a healthy sensor and its Hall count can differ, before anything is learned."""

    repeat: float
    """Between two arrivals at one place."""
    ripple: float
    ripple_span: float
    """The ripple's whole swing takes at least this much travel."""
    wander: float
    """An error that does not repeat with each turn."""
    wander_span: float
    ratio: float
    """Of the travel."""
    play: float
    """The usual backlash, and also its tolerance."""
    loose: float
    """Added where the side of the play is not known."""
    period: float
    harmonics: int
    bins: int
    """In a period."""


class Survey:
    """The mean gap in each bin of one move's steady travel."""

    def __init__(self, gearing: Gearing) -> None:
        self._width = gearing.period / gearing.bins
        self.bins: list[tuple[int, float, float]] = []
        """Number, place and gap."""
        self._number = self._count = 0
        self._places = self._gaps = 0.0

    def add(self, place: float, gap: float) -> None:
        number = int(place // self._width)
        if number != self._number:
            if self._count and len(self.bins) < FULL:
                self.bins.append((self._number, self._places / self._count, self._gaps / self._count))
            self._number, self._count, self._places, self._gaps = number, 0, 0.0, 0.0
        self._count += 1
        self._places += place
        self._gaps += gap


def extended(curve: GearCurve, survey: Survey, gearing: Gearing) -> GearCurve:
    if len(survey.bins) < LEAST_SURVEY:
        return curve
    numbers, places, gaps = np.array(survey.bins).T
    terms, (normal, moments) = _terms(places, gearing), _sums(curve, gearing)
    scatter = float(np.median(np.abs(np.diff(gaps, 2)))) / _MEDIAN_DEVIATION / _SECOND_DIFFERENCE
    scatter = max(scatter, LEAST_SCATTER * gearing.repeat)

    neighbours = np.abs(np.diff(numbers)) == 1
    rises, term_rises, rise_scatter = np.diff(gaps), np.diff(terms, axis=0), math.sqrt(2) * scatter
    steepest = (gearing.ripple / gearing.ripple_span + gearing.ratio) * gearing.period / gearing.bins
    smooth = neighbours & (np.abs(rises) < steepest + STEP * rise_scatter)
    for _ in range(3):
        x, y = term_rises[smooth] / rise_scatter, rises[smooth] / rise_scatter
        fit = np.linalg.solve(_prior(gearing) + normal + x.T @ x, moments + x.T @ y)
        smooth = neighbours & (np.abs(rises - term_rises @ fit) < STEP * rise_scatter)

    stretches = [
        stretch[EDGE:-EDGE]
        for stretch in np.split(np.arange(len(gaps)), np.flatnonzero(~smooth) + 1)
        if len(stretch) >= LEAST_STRETCH + 2 * EDGE
    ]
    if not stretches:
        return curve
    x = np.vstack([terms[stretch] - terms[stretch].mean(axis=0) for stretch in stretches])
    y = np.concatenate([gaps[stretch] - gaps[stretch].mean() for stretch in stretches])
    normal, moments = normal + x.T @ x / scatter**2, moments + x.T @ y / scatter**2
    left = gaps - terms @ np.linalg.solve(_prior(gearing) + normal, moments)
    misfit = max(_swing(places[stretch], left[stretch]) for stretch in stretches)
    return GearCurve(
        tuple(normal.ravel().tolist()),
        tuple(moments.tolist()),
        curve.samples + len(y),
        min(max(curve.misfit, misfit), gearing.ripple),
        math.hypot(curve.length, *(float(np.ptp(places[stretch])) for stretch in stretches)),
    )


def predicted(curve: GearCurve, gearing: Gearing, starts: Array, end: float) -> tuple[Array, Array]:
    """The gap's change from each of `starts` to `end`, and by how much that may be wrong."""
    normal, moments = _sums(curve, gearing)
    covariance = np.linalg.inv(_prior(gearing) + normal)
    changes = _terms(np.array([end]), gearing) - _terms(starts, gearing)
    apart = np.abs(end - starts)
    error = SURE * np.sqrt(np.abs(np.sum(changes @ covariance * changes, axis=1)))
    error += curve.misfit * np.minimum(apart / gearing.ripple_span, 1.0)
    if gearing.ratio and curve.length:
        error += gearing.wander * apart / curve.length
    return changes @ covariance @ moments, error


def _swing(places: Array, left: Array) -> float:
    """About a straight line. A steady drift is `wander` or a fault, and must not widen the leeway."""
    apart = places - places.mean()
    return float(np.ptp(left - apart * (apart @ left) / (apart @ apart)))


def _terms(places: Array, gearing: Gearing) -> Array:
    phases = np.outer(places, np.arange(1, gearing.harmonics + 1)) * math.tau / gearing.period
    return np.column_stack([np.sin(phases), np.cos(phases), places * bool(gearing.ratio)])


def _prior(gearing: Gearing) -> Array:
    """Without data, a fit is as unsure as the gearing's tolerances."""
    spreads = np.array([gearing.ripple / 4] * 2 * gearing.harmonics + [gearing.ratio or 1.0])
    return np.diag(1 / spreads**2)


def _sums(curve: GearCurve, gearing: Gearing) -> tuple[Array, Array]:
    size = 2 * gearing.harmonics + 1
    if not curve.samples:
        return np.zeros((size, size)), np.zeros(size)
    return np.array(curve.normal).reshape(size, size), np.array(curve.moments)
