"""Whether a figure heads for its limit.

A warning comes when a figure has gone most of the way to its limit, or when as much change again as it has
shown would take it there. The look ahead is thus never longer than the look back. That is what tells wear
from weather: cold makes friction rise far faster than wear does, but only so far.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

from controller.health.figures import Figure
from controller.settings.schema import Settings

KEPT_VALUES = 1000
"""The look back: three months, at ten moves a night."""
# Of the way from the ideal to the limit. The roughest sound machine, in the cold, goes three quarters.
NEAR = 0.85
# A median of more values is hardly surer, and would be late.
MOST_AVERAGED = 25
# In standard deviations: how much of a change is put down to chance.
SURE = 3.0
# A warning ends at this share of the level that raised it, or after this many values below that level.
RELEASE, RELEASE_VALUES = 0.9, 50
# One standard deviation of the difference of two medians, in mean steps between neighbouring values.
_ERROR_PER_STEP = math.pi / 2


class Outlook(NamedTuple):
    figure: Figure
    limit: float | None
    estimate: float | None = None
    """The median of the newest values. None while they are too few."""
    left: int | None = None
    """How many more values take it to its limit, at its pace so far. None if it does not head there."""
    warning: bool = False


def judge(figure: Figure, values: Iterable[float], settings: Settings) -> Outlook:
    """`values` are oldest first. Nothing else is remembered, so a restart comes to the same verdict."""
    values, limit, ideal = list(values), figure.limit(settings), figure.ideal(settings)
    if len(values) < figure.least_values:
        return Outlook(figure, limit)
    estimate = median(values[-_averaged(figure, len(values)) :])
    if limit is None:
        return Outlook(figure, limit, estimate)
    shares = [(value - ideal) / (limit - ideal) for value in values]
    for count in reversed(range(figure.least_values, len(shares) + 1)[-RELEASE_VALUES:]):
        if not RELEASE <= (urgency := _Course.of(figure, shares[:count]).urgency) < 1:
            break
    return Outlook(figure, limit, estimate, _Course.of(figure, shares).left, urgency >= 1)


class _Course(NamedTuple):
    """In shares of the way to the limit."""

    now: float
    change: float
    chance: float
    """The part of the change that may be noise."""
    length: int
    """The number of values over which it came about."""

    @classmethod
    def of(cls, figure: Figure, shares: Sequence[float]) -> "_Course":
        count = _averaged(figure, len(shares))
        first, last = shares[:count], shares[-count:]
        if len(shares) < 2 * count:
            return cls(median(last), 0.0, 0.0, 0)
        step = fmean(abs(b - a) for some in (first, last) for a, b in pairwise(some))
        chance = SURE * _ERROR_PER_STEP * step / math.sqrt(count)
        return cls(median(last), median(last) - median(first), chance, len(shares) - count)

    @property
    def urgency(self) -> float:
        """1 or more calls for a warning."""
        return max(self.now / NEAR, self.now + self.change - self.chance)

    @property
    def left(self) -> int | None:
        if self.change <= self.chance:
            return None
        # A median lags, but by too few values to matter beside the error of going on in a straight line.
        return round(max(1 - self.now, 0.0) / self.change * self.length)


def _averaged(figure: Figure, count: int) -> int:
    return max(figure.least_values, min(count // 10, MOST_AVERAGED))


def prospect(outlook: Outlook) -> str:
    """When it will reach its limit, in words; empty if it does not head there."""
    if outlook.left is None:
        return ""
    if outlook.left < outlook.figure.least_values:
        return f"only a few {outlook.figure.event}s from its limit"
    return f"some {float(f'{outlook.left:.1g}'):,.0f} {outlook.figure.event}s from its limit"


def amount(figure: Figure, value: float) -> str:
    symbol = figure.unit.symbol
    number = f"{value:z.0f}" if abs(value) >= 20 else f"{value:z.{1 if abs(value) >= 1 else 2}f}"
    return number + (symbol if symbol in "°″" else f" {symbol}")


def warning_text(outlooks: Iterable[Outlook]) -> str:
    """Empty if there is nothing to warn of."""
    return " ".join(
        f"{figure.title} has reached {amount(figure, estimate)}. "
        f"At {amount(figure, limit)}, {figure.consequence}. {figure.advice}"
        for figure, limit, estimate, _, warning in outlooks
        if warning and estimate is not None and limit is not None
    )
