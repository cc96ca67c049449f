"""The clutch's zero, from ABL's current over one period in each direction.

The current's shape is not known beforehand. The clutch is no pure sine, and what an aiding load does to the
current through an irreversible gearhead differs from one machine to the next. But the shape is symmetric
about its peak, so each direction gives the place of that peak. Whatever delays the peak, such as backlash,
delays both alike, and the zero lies midway between them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.mechanism.api.snapshot import ClutchCurve
from controller.mechanism.api.thresholds import AMPLITUDE_FACTOR

Samples = Sequence[tuple[float, float]]
"""(ABL's lead over POS in degrees at the mirror, current in mA), in the order taken."""
Array = NDArray[np.float64]

GEARING = 6
"""Clutch degrees in one degree of the mirror."""
# Of the period, as one standard deviation. Three times this costs 2 % of the preload at the clutch's peak.
WIDEST_ERROR = 0.01
# Of the amplitude: what the fit may leave unexplained, beyond the noise. A wrong period leaves more.
LARGEST_MISFIT = 0.25
# The periods that are tried beside the configured one.
OTHER_PERIOD = 1.13
# One of them wins by this many standard deviations, and if it explains this much more of the amplitude.
OTHER_PERIOD_SURE, OTHER_PERIOD_GAIN = 6.0, 0.09
# Of the period: backlash and wind-up delay each peak by up to 4 %, and nothing makes one early.
DELAY_RANGE = (-0.03, 0.07)
# Four for each figure that is fitted.
_MIN_SAMPLES = 24
_SURE = 4.0  # in standard deviations: a smaller misfit may be the noise's own doing
_REFINEMENTS = 4
_LARGEST_STEP = 0.3  # of a refinement, in radians, so that a curve without a peak cannot throw it far
_NUDGE = 0.01  # in radians, for a slope
_PLOT_POINTS = 200


class ClutchFit(NamedTuple):
    zero_deg: float
    curve: ClutchCurve | None
    objection: str
    """Empty if the fit can be trusted."""
    too_noisy: bool = False
    """More samples may lift the objection."""


class _Peak(NamedTuple):
    phase: float
    phase_error: float
    weights: Array
    amplitude_ma: float
    residual_ma: float
    misfit_ma: float


def fit_clutch(forward: Samples, backward: Samples, period_deg: float, expected_ma: float) -> ClutchFit:
    if min(len(forward), len(backward)) < _MIN_SAMPLES:
        return ClutchFit(0.0, None, "too few readings of the current arrived", too_noisy=True)
    per_deg = math.tau / period_deg
    sweeps = [np.array(samples, dtype=float) * (per_deg, 1) for samples in (forward, backward)]
    ahead, back = (_fit_peak(sweep[:, 0], sweep[:, 1]) for sweep in sweeps)
    delay = _wrap(ahead.phase - back.phase - math.pi) / 2
    zero = ahead.phase - math.pi / 2 - delay
    # Rounded, so that a replay on another processor gives the same outputs.
    curve = ClutchCurve(
        *_plot(sweeps[0], ahead, zero, GEARING / per_deg),
        *_plot(sweeps[1], back, zero, GEARING / per_deg),
        amplitude_ma=round((ahead.amplitude_ma + back.amplitude_ma) / 2, 2),
        friction_ma=round(float(ahead.weights[0] + back.weights[0]) / 2, 2),
        backlash_deg=round(2 * delay * GEARING / per_deg, 4),
        residual_ma=round(max(ahead.residual_ma, back.residual_ma), 2),
        zero_error_deg=round(math.hypot(ahead.phase_error, back.phase_error) / 2 / per_deg, 4),
    )
    objection, too_noisy = _objection((ahead, back), curve, delay / math.tau, period_deg, expected_ma)
    if not objection and (other := _better_period(sweeps, (ahead, back))):
        objection = f"the current fits a period of {period_deg * other:.1f}° better than clutch.period_deg"
    return ClutchFit(round(zero / per_deg, 6), curve, objection, too_noisy)


def _better_period(sweeps: list[Array], peaks: tuple[_Peak, _Peak]) -> float:
    """As a factor, or 0. The fit's shape is so free that it can hide a period that is a tenth off."""
    variance = sum(peak.residual_ma**2 for peak in peaks)
    by_chance = variance * OTHER_PERIOD_SURE**2 / sum(map(len, sweeps))
    by_shape = sum((OTHER_PERIOD_GAIN * peak.amplitude_ma) ** 2 for peak in peaks)
    for factor in (1 / OTHER_PERIOD, OTHER_PERIOD):
        other = sum(_fit_peak(sweep[:, 0] / factor, sweep[:, 1]).residual_ma ** 2 for sweep in sweeps)
        if variance - other > max(by_chance, by_shape):
            return factor
    return 0.0


def _objection(
    peaks: tuple[_Peak, _Peak], curve: ClutchCurve, delay: float, period_deg: float, expected_ma: float
) -> tuple[str, bool]:
    # A current is read without its sign. Noise that reaches below zero folds back, and flattens the wave.
    unfolded = math.erf(max(curve.friction_ma, 0.0) / max(curve.residual_ma, 1.0) / math.sqrt(2))
    low_ma, high_ma = expected_ma / AMPLITUDE_FACTOR * max(unfolded, 0.5), expected_ma * AMPLITUDE_FACTOR
    if not low_ma <= curve.amplitude_ma <= high_ma:
        return (
            f"its peak takes {curve.amplitude_ma:.0f} mA, where clutch.amplitude_ma is {expected_ma:.0f}",
            low_ma - curve.residual_ma / 2 < curve.amplitude_ma < high_ma + curve.residual_ma / 2,
        )
    if min(peak.amplitude_ma for peak in peaks) < low_ma - curve.residual_ma / 2:
        return "it shows in one direction only, as with a limiter that slips", False
    if (misfit_ma := max(peak.misfit_ma for peak in peaks)) > LARGEST_MISFIT * curve.amplitude_ma:
        return (
            f"the current is {misfit_ma:.0f} mA from any curve with a clutch.period_deg of {period_deg:g}",
            misfit_ma < curve.residual_ma / 2,
        )
    error = curve.zero_error_deg / period_deg
    if error > WIDEST_ERROR:
        return (
            f"with {curve.residual_ma:.0f} mA of noise in the current, it is only known to "
            f"±{curve.zero_error_deg:.2f}°",
            True,
        )
    if not DELAY_RANGE[0] - error <= delay <= DELAY_RANGE[1] + error:
        return f"the two directions disagree by {curve.backlash_deg:.1f}° of the clutch", False
    return "", False


def _wrap(phase: float) -> float:
    return (phase + math.pi) % math.tau - math.pi


def _shapes(from_peak: Array) -> Array:
    """Friction; then a first and a third harmonic each for the driving and for the aided half period."""
    first, third = np.cos(from_peak), np.cos(3 * from_peak)
    driving = first > 0
    halves = [wave * half for half in (driving, ~driving) for wave in (first, third)]
    return np.column_stack([np.ones_like(first), *halves])


def _fit_peak(phase: Array, current_ma: Array) -> _Peak:
    """Start from the phase of the first harmonic, then fit shape and place together, by Gauss and Newton."""
    varying_ma = current_ma - current_ma.mean()
    peak = math.atan2(varying_ma @ np.sin(phase), varying_ma @ np.cos(phase))
    for _ in range(_REFINEMENTS):
        shapes = _shapes(phase - peak)
        weights = np.linalg.lstsq(shapes, current_ma, rcond=None)[0]
        residuals_ma = current_ma - shapes @ weights
        slopes = (_shapes(phase - peak - _NUDGE) - shapes) / _NUDGE
        slope_ma = slopes @ weights
        steepness = max(float(slope_ma @ slope_ma), 1e-9)
        peak += max(-_LARGEST_STEP, min(_LARGEST_STEP, float(slope_ma @ residuals_ma) / steepness))
    residual_ma = float(np.std(residuals_ma))
    # Noise in the fitted weights makes slopes too, and those fix nothing.
    steepness -= residual_ma**2 * float(np.trace(np.linalg.pinv(shapes.T @ shapes) @ slopes.T @ slopes))
    # Noise changes from one sample to the next. A wrong shape does not.
    noise_ma = float(np.std(np.diff(residuals_ma))) / math.sqrt(2)
    excess_ma2 = residual_ma**2 - noise_ma**2
    crest_ma = _shapes(np.linspace(0, math.pi / 4, 8))[:, 1:] @ weights[1:]
    return _Peak(
        phase=peak,
        phase_error=min(residual_ma / math.sqrt(max(steepness, 1e-9)), math.pi),
        weights=weights.astype(np.float64),
        amplitude_ma=float(crest_ma.max()),
        residual_ma=residual_ma,
        misfit_ma=math.sqrt(excess_ma2) if excess_ma2 > _SURE * noise_ma**2 / math.sqrt(len(phase)) else 0.0,
    )


def _plot(
    sweep: Array, peak: _Peak, zero: float, clutch_deg_per_rad: float
) -> tuple[tuple[float, ...], tuple[float, ...], tuple[float, ...]]:
    phase, current_ma = sweep[:: -(-len(sweep) // _PLOT_POINTS)].T
    fit_ma = _shapes(phase - peak.phase) @ peak.weights
    angle_deg = ((phase - zero + math.pi) % math.tau - math.pi) * clutch_deg_per_rad
    order = np.argsort(angle_deg)
    angles, currents, fits = (
        tuple(column[order].round(2).tolist()) for column in (angle_deg, current_ma, fit_ma)
    )
    return angles, currents, fits
