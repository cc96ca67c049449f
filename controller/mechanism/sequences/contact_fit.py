"""Where contact with the elastic homing stop begins.

Where the stage *stalls* depends on friction. But against the stop the current rises in a straight line with
the scale, and that line meets the free-running current where the stop is first touched.
"""

from collections.abc import Sequence
from statistics import correlation, linear_regression, median
from typing import NamedTuple

Samples = Sequence[tuple[float, float]]
"""(scale in mm, current in mA), in the order taken."""

# A stop that yields less is a snag in the drive; one that yields more is not metal.
_YIELD_MM = (0.0008, 0.04)


class Contact(NamedTuple):
    scale_mm: float
    friction_ma: float


class UnclearContact(Exception):
    pass


def fit_contact(samples: Samples, leaving: Samples, limit_ma: float) -> Contact:
    """`samples` were taken running down into the stop, and `leaving` on the way out of it."""
    if len(samples) < 20:
        raise UnclearContact(f"only {len(samples)} readings of the current arrived")
    start_mm, stall_mm = samples[0][0], samples[-1][0]
    # Friction varies along the screw, so take it first from the whole run-up, then from just before contact.
    free_mm = ((start_mm + stall_mm) / 2, start_mm - 0.002)
    for _ in range(2):
        free_ma = [ma for mm, ma in samples if free_mm[0] <= mm <= free_mm[1]]
        if len(free_ma) < 3:
            raise UnclearContact("the stage did not run free before it")
        contact = _extrapolate(samples, median(free_ma), limit_ma)
        free_mm = (contact.scale_mm + 0.002, contact.scale_mm + 0.012)
    yield_mm = contact.scale_mm - stall_mm
    if not _YIELD_MM[0] <= yield_mm <= _YIELD_MM[1]:
        raise UnclearContact(f"it yielded {yield_mm * 1000:.1f} µm")
    # A spring helps the stage out again. A tight spot, however like it on the way in, resists both ways.
    out_ma = [ma for mm, ma in leaving if 0.0005 < mm - leaving[0][0] < 0.7 * yield_mm]
    if out_ma and min(out_ma) > contact.friction_ma + 0.15 * (limit_ma - contact.friction_ma):
        raise UnclearContact(f"backing out of it took {min(out_ma):.0f} mA, as a tight spot does")
    return contact


def _extrapolate(samples: Samples, friction_ma: float, limit_ma: float) -> Contact:
    spare_ma = limit_ma - friction_ma
    if spare_ma < 0.1 * limit_ma:
        raise UnclearContact(f"friction alone takes {friction_ma:.0f} of {limit_ma:.0f} mA")
    low_ma, high_ma = friction_ma + 0.15 * spare_ma, friction_ma + 0.9 * spare_ma
    last_free = max((i for i, (_, ma) in enumerate(samples) if ma < low_ma), default=0)
    ramp = [(mm, ma) for mm, ma in samples[last_free + 1 :] if ma <= high_ma]
    ramp_mm, ramp_ma = [mm for mm, _ in ramp], [ma for _, ma in ramp]
    if len(set(ramp_mm)) < 4 or len(set(ramp_ma)) < 4:
        raise UnclearContact("the current rose in a step")
    if correlation(ramp_mm, ramp_ma) > -0.9:
        raise UnclearContact("the current did not rise in a straight line")
    # The noise is in the current, so that is the variable to explain.
    slope, intercept = linear_regression([mm - ramp_mm[0] for mm in ramp_mm], ramp_ma)
    return Contact(ramp_mm[0] + (friction_ma - intercept) / slope, friction_ma)
