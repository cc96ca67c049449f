"""Whether ABL turns with POS. Two motors that do leave the clutch's twist, and so ABL's current, as it is.

One reading of the current may be off by half of the clutch's whole effect. So a wave with the clutch's period
is fitted to all of them, and nothing is concluded unless its error bar allows it.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from statistics import fmean
from typing import NamedTuple

import numpy as np

from controller.settings.tables.machine import ClutchSettings
from controller.tools.commissioning.survey import Step, Survey

# In standard deviations. Chance goes this far about once in a thousand runs even with the fewest readings.
_SURE = 4.0
# With fewer, the noise itself is too poorly known for an error bar.
_LEAST_READINGS = 15
# Of clutch.amplitude_ma: gear errors and uneven grease make a smaller wave than this with no twist at all.
_STEADY = 0.15
# Of the same. If an aiding load does nothing to the current, the wave is half the amplitude; and the
# calibration accepts a clutch of half the strength.
_WEAKEST = 0.25
# Of the wave that ABL makes alone: midway between motors that turn together, and motors that turn apart.
_MIDWAY = 0.5


class Wave(NamedTuple):
    """The amplitude of ABL's current at the clutch's period."""

    ma: float
    error_ma: float
    """One standard deviation."""

    def __str__(self) -> str:
        return f"{self.ma:.0f} ± {self.error_ma:.0f} mA"


class Verdict(Enum):
    TOGETHER = auto()
    APART = auto()
    NO_CLUTCH = auto()
    UNSURE = auto()


class Evidence(NamedTuple):
    verdict: Verdict
    both: Wave | None
    """With both motors jogged. None for too few readings."""
    alone: Wave | None


def weigh(survey: Survey, clutch: ClutchSettings) -> Evidence:
    steps = survey.out + survey.back + survey.again
    ways = [[step for step in steps if (step.motor > 0) == up] for up in (True, False)]
    # Motors that turn apart twist the clutch twice as fast as ABL does alone.
    both = _wave(ways, clutch.period_deg / 2)
    alone = _wave([survey.abl_alone], clutch.period_deg)
    return Evidence(_verdict(both, alone, clutch.amplitude_ma), both, alone)


def _verdict(both: Wave | None, alone: Wave | None, amplitude_ma: float) -> Verdict:
    if both and both.ma - _SURE * both.error_ma > _STEADY * amplitude_ma:
        return Verdict.APART
    # A steady current proves nothing until the clutch is known to show in it.
    if not (both and alone):
        return Verdict.UNSURE
    if alone.ma + _SURE * alone.error_ma < _WEAKEST * amplitude_ma:
        return Verdict.NO_CLUTCH
    felt = alone.ma > _WEAKEST * amplitude_ma
    differ = alone.ma - both.ma > _SURE * math.hypot(alone.error_ma, both.error_ma)
    return Verdict.TOGETHER if felt and differ and both.ma < _MIDWAY * alone.ma else Verdict.UNSURE


def _wave(ways: Sequence[Sequence[Step]], period_deg: float) -> Wave | None:
    """Each way has its own fit, since friction and backlash change sides."""
    by_way = ([reading for step in steps for reading in step.abl_readings] for steps in ways)
    fits = [_fit(readings, period_deg) for readings in by_way if len(readings) >= _LEAST_READINGS]
    if not fits:
        return None
    variance = fmean(fit.error_ma**2 for fit in fits)
    # Noise alone gives the sine and the cosine some size, which is no wave.
    power = fmean(fit.ma**2 for fit in fits) - 2 * variance
    return Wave(math.sqrt(max(power, 0.0)), math.sqrt(variance / len(fits)))


def _fit(readings: Sequence[tuple[float, float]], period_deg: float) -> Wave:
    place_deg, current_ma = np.array(readings).T
    phase = math.tau * place_deg / period_deg
    shapes = np.column_stack([np.sin(phase), np.cos(phase)])
    shapes, current_ma = shapes - shapes.mean(axis=0), current_ma - current_ma.mean()
    weights, _, _, spreads = np.linalg.lstsq(shapes, current_ma, rcond=None)
    noise_ma = float(np.std(current_ma - shapes @ weights, ddof=3))
    # Readings that miss a part of the period fix one phase of the wave poorly, and that one counts.
    return Wave(math.hypot(*weights), noise_ma / max(float(spreads.min()), 1e-9))
