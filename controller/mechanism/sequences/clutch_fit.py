"""The clutch's zero, from ABL's current over one period in each direction.

Only the half period in which ABL *drives* the clutch can be trusted: what an aiding load does to the current
through an irreversible gearhead is unknown, and a current without its sign may even fold back. So each sweep
gives the place of its peak. Backlash delays both peaks alike, and the zero lies midway between them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.mechanism.api.snapshot import ClutchCurve

Samples = Sequence[tuple[float, float]]
"""(ABL's lead over POS in degrees at the mirror, current in mA)."""
Array = NDArray[np.float64]

GEARING = 6
"""Clutch degrees in one degree of the mirror."""
# Nearer the zero crossings, gravity moves the wheel through its backlash.
_PEAK_HALF_WIDTH = math.radians(65)
_MIN_SAMPLES = 12
_PLOT_POINTS = 200


class ClutchFit(NamedTuple):
    zero_deg: float
    curve: ClutchCurve | None
    objection: str
    """Empty if the fit can be trusted."""


class _Peak(NamedTuple):
    phase: float
    amplitude_ma: float
    friction_ma: float
    residual_ma: float


def fit_clutch(forward: Samples, backward: Samples, period_deg: float, expected_ma: float) -> ClutchFit:
    per_deg = math.tau / period_deg
    sweeps = [np.array(samples, dtype=float).reshape(-1, 2) * (per_deg, 1) for samples in (forward, backward)]
    ahead, back = (_fit_peak(sweep[:, 0], sweep[:, 1]) for sweep in sweeps)
    if ahead is None or back is None:
        return ClutchFit(0.0, None, "too few readings of the current arrived")
    delay = _wrap(ahead.phase - back.phase - math.pi) / 2
    zero = ahead.phase - math.pi / 2 - delay
    curve = ClutchCurve(
        *_plot(sweeps[0], ahead, zero, GEARING / per_deg),
        *_plot(sweeps[1], back, zero, GEARING / per_deg),
        amplitude_ma=(ahead.amplitude_ma + back.amplitude_ma) / 2,
        friction_ma=(ahead.friction_ma + back.friction_ma) / 2,
        backlash_deg=2 * delay * GEARING / per_deg,
        residual_ma=max(ahead.residual_ma, back.residual_ma),
    )
    # Rounded, so that a replay on another processor gives the same outputs.
    return ClutchFit(round(zero / per_deg, 6), curve, _objection((ahead, back), curve, delay, expected_ma))


def _objection(peaks: tuple[_Peak, _Peak], curve: ClutchCurve, delay: float, expected_ma: float) -> str:
    for peak in peaks:
        if not expected_ma / 2 <= peak.amplitude_ma <= expected_ma * 2:
            return f"the sinusoid has {peak.amplitude_ma:.0f} mA, where {expected_ma:.0f} mA is expected"
    if curve.residual_ma > 0.25 * curve.amplitude_ma:
        return f"the current scatters {curve.residual_ma:.0f} mA about a fit of {curve.amplitude_ma:.0f} mA"
    if not math.radians(-10) <= delay <= math.radians(25):
        return f"the two directions disagree by {curve.backlash_deg:.1f}° of the clutch"
    return ""


def _wrap(phase: float) -> float:
    return (phase + math.pi) % math.tau - math.pi


def _fit_peak(phase: Array, current_ma: Array) -> _Peak | None:
    """Least squares over the whole period to find the peak, then over its neighbourhood alone."""
    near = np.ones(len(phase), dtype=bool)
    for _ in range(4):
        if np.count_nonzero(near) < _MIN_SAMPLES:
            return None
        basis = np.column_stack([np.ones_like(phase), np.cos(phase), np.sin(phase)])[near]
        weights = np.linalg.lstsq(basis, current_ma[near], rcond=None)[0]
        residual_ma = float(np.std(basis @ weights - current_ma[near]))
        mean, cosine, sine = weights.tolist()
        peak = _Peak(math.atan2(sine, cosine), math.hypot(sine, cosine), mean, residual_ma)
        near = np.cos(phase - peak.phase) > math.cos(_PEAK_HALF_WIDTH)
    return peak


def _plot(
    sweep: Array, peak: _Peak, zero: float, clutch_deg_per_rad: float
) -> tuple[tuple[float, ...], tuple[float, ...], tuple[float, ...]]:
    phase, current_ma = sweep[:: -(-len(sweep) // _PLOT_POINTS)].T
    wave = np.cos(phase - peak.phase)
    aiding = np.minimum(wave, 0)
    aiding_ma = aiding @ (current_ma - peak.friction_ma) / max(aiding @ aiding, 1e-9)
    fit_ma = peak.friction_ma + peak.amplitude_ma * np.maximum(wave, 0) + aiding_ma * aiding
    angle_deg = ((phase - zero + math.pi) % math.tau - math.pi) * clutch_deg_per_rad
    order = np.argsort(angle_deg)
    angles, currents, fits = (
        tuple(column[order].round(2).tolist()) for column in (angle_deg, current_ma, fit_ma)
    )
    return angles, currents, fits
