"""Where contact with the elastic homing stop begins.

Where the stage *stalls* depends on friction. But against the stop the current rises in a straight line with
the scale, and that line meets the free-running current where the stop is first touched.
"""

import math
from collections.abc import Sequence
from statistics import covariance, fmean, median, stdev, variance
from typing import NamedTuple

Samples = Sequence[tuple[float, float]]
"""(scale in mm, current in mA), in the order taken."""

# A stop of 20 N/µm yields 65 µm at the homing current. Whatever yields more is not metal.
LARGEST_YIELD_MM = 0.08
# Over this much of a run, the screw still has some of its friction of rest.
BREAKAWAY_MM = 0.015
# Friction varies along the screw, so it is taken from this stretch before the contact.
FREE_MM = (0.002, 0.025)
# Of the current that friction leaves: the line is fitted above this, clear of the noise and of the knee.
RAMP_FROM = 0.15
# Of the limit: the least that friction must leave for the line.
LEAST_SPARE = 0.25
# Fewer tell nothing of their own scatter.
_MIN_SAMPLES = 5


class Contact(NamedTuple):
    scale_mm: float
    error_mm: float
    """One standard deviation."""
    friction_ma: float


class UnclearContact(Exception):
    pass


def fit_contact(samples: Samples, leaving: Samples, limit_ma: float) -> Contact:
    """`samples` were taken running down into the stop, and `leaving` on the way out of it."""
    if len(samples) < 3 * _MIN_SAMPLES:
        raise UnclearContact(f"only {len(samples)} readings of the current arrived")
    loose_mm, pressed_mm = samples[0][0] - BREAKAWAY_MM, samples[-1][0]
    low_mm, high_mm = loose_mm - FREE_MM[1], loose_mm
    for _ in range(2):
        free_ma = [ma for mm, ma in samples if low_mm <= mm <= high_mm]
        if len(free_ma) < _MIN_SAMPLES:
            raise UnclearContact("the stage did not run free before it")
        contact = _extrapolate(samples, free_ma, limit_ma)
        yield_mm = contact.scale_mm - pressed_mm
        if yield_mm > LARGEST_YIELD_MM:
            raise UnclearContact(f"it yielded {yield_mm * 1000:.0f} µm")
        low_mm, high_mm = contact.scale_mm + FREE_MM[0], min(contact.scale_mm + FREE_MM[1], loose_mm)
    # A spring helps the stage out again. A tight spot, however like it on the way in, resists both ways.
    out_ma = [ma for mm, ma in leaving if FREE_MM[0] < mm - leaving[0][0] < 0.7 * yield_mm]
    if len(out_ma) >= 3 and median(out_ma) > _ramp_start_ma(contact.friction_ma, limit_ma):
        raise UnclearContact(f"backing out of it took {median(out_ma):.0f} mA, as a tight spot does")
    return contact


def combine(contacts: Sequence[Contact]) -> Contact:
    """The mean of several touches. Their scatter counts where it exceeds what each one claims."""
    places_mm, count = [contact.scale_mm for contact in contacts], len(contacts)
    claimed_mm2 = fmean(contact.error_mm**2 for contact in contacts)
    error_mm = math.sqrt(max(claimed_mm2, variance(places_mm) if count > 1 else 0.0) / count)
    return Contact(fmean(places_mm), error_mm, fmean(contact.friction_ma for contact in contacts))


def _ramp_start_ma(friction_ma: float, limit_ma: float) -> float:
    return friction_ma + RAMP_FROM * (limit_ma - friction_ma)


def _extrapolate(samples: Samples, free_ma: Sequence[float], limit_ma: float) -> Contact:
    friction_ma = fmean(free_ma)
    if limit_ma - friction_ma < LEAST_SPARE * limit_ma:
        raise UnclearContact(f"friction alone takes {friction_ma:.0f} of {limit_ma:.0f} mA")
    start_ma = _ramp_start_ma(friction_ma, limit_ma)
    first = len(samples)
    while first >= 3 and sum(ma for _, ma in samples[first - 3 : first]) > 3 * start_ma:
        first -= 1
    ramp_mm, ramp_ma = [mm for mm, _ in samples[first:]], [ma for _, ma in samples[first:]]
    order = range(count := len(ramp_mm))
    if count < _MIN_SAMPLES or (rise_ma := covariance(order, ramp_ma)) <= 0:
        raise UnclearContact("the current rose in a step")
    # Scale and current are both noisy, which would flatten a line through them. Their trends in time are not.
    mm_per_ma = covariance(order, ramp_mm) / rise_ma
    reach_ma = fmean(ramp_ma) - friction_ma
    scatter_mm = stdev(mm - mm_per_ma * ma for mm, ma in zip(ramp_mm, ramp_ma, strict=True))
    line_mm = scatter_mm * math.sqrt((1 + variance(order) * (reach_ma / rise_ma) ** 2) / (count - 2))
    level_mm = mm_per_ma * stdev(free_ma) / math.sqrt(len(free_ma))
    return Contact(fmean(ramp_mm) - mm_per_ma * reach_ma, math.hypot(line_mm, level_mm), friction_ma)
