"""The mechanism's requirements, and the figures that show its wear, from a run's record."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, median, stdev
from typing import Literal, NamedTuple

import numpy as np

from controller.client.values import ClutchCurve
from controller.tools.acceptance.record import Arrival, Record

# 1″ on sky is 69.8 µm in the focal plane, 1282 mm from the mirror. A reflection doubles a tilt.
SKY_PER_ROTATION = 0.089
SKY_PER_TILT = 2 * SKY_PER_ROTATION
TILT_ARCSEC_PER_UM = 2.15
CLUTCH_GEARING = 6
# The motor's 20.12 mNm/A, through the gearhead (1600:1, 80 %) and the mesh (6:1, 90 %).
WHEEL_NM_PER_MA = 20.12e-6 * 1600 * 0.8 * CLUTCH_GEARING * 0.9
# 2.3 Nm beyond the largest imbalance and the bearing's friction.
PRELOAD_NEEDED_NM = round(2.3 + 3.575 + 1.0, 1)


@dataclass(frozen=True)
class Requirement:
    name: str
    title: str
    unit: str
    limit: float
    at_least: bool
    measured: float | None
    """The worst case."""
    result: Literal["pass", "fail", "incomplete"]
    method: str

    @property
    def limit_text(self) -> str:
        if self.limit == 0:
            return "none"
        return f"{'≥' if self.at_least else '≤'} {with_unit(f'{self.limit:g}', self.unit)}"

    @property
    def measured_text(self) -> str:
        if self.measured is None:
            return "not measured"
        return with_unit(f"{self.measured:.2f}" if self.unit else f"{self.measured:g}", self.unit)


class Figure(NamedTuple):
    title: str
    unit: str
    decimals: int
    value: float | None

    def text(self, value: float | None, sign: str = "") -> str:
        return "unknown" if value is None else with_unit(f"{value:{sign}z.{self.decimals}f}", self.unit)


def with_unit(number: str, unit: str) -> str:
    return number + unit if unit in ("", "°", "″") else f"{number} {unit}"


def preload_nm(record: Record, arrival: Arrival) -> float:
    """At the wheel: the mean of what each of the run's curves gives for the lead that the move left."""
    return fmean(_by_curve_nm(curve, arrival.preload_offset_deg) for curve in record.clutch_curves)


def _by_curve_nm(curve: ClutchCurve, offset_deg: float) -> float:
    """The clutch is no pure sine, so its torque is read off the fit. That has the backlash in it too."""
    lead_deg = offset_deg * CLUTCH_GEARING
    driving_ma = fmean(
        float(np.interp(way * lead_deg, sweep.angle_deg, sweep.fit_ma))
        for way, sweep in ((1, curve.forward), (-1, curve.backward))
    )
    return (driving_ma - curve.friction_ma) * WHEEL_NM_PER_MA


def _preload_error_text(record: Record, arrival: Arrival | None) -> str:
    curves = record.clutch_curves
    if arrival is None or len(curves) < 2:
        return ""
    each_nm = [_by_curve_nm(curve, arrival.preload_offset_deg) for curve in curves]
    # The lead counts from the last curve's zero alone, so that error does not average out.
    shifted_deg = arrival.preload_offset_deg - (curves[-1].zero_error_deg or 0.0)
    by_zero_nm = fmean(each_nm) - fmean(_by_curve_nm(curve, shifted_deg) for curve in curves)
    error_nm = math.hypot(stdev(each_nm) / math.sqrt(len(curves)), by_zero_nm)
    return f" From {len(curves)} curves, its standard error is {error_nm:.1f} Nm."


def sky_error_arcsec(record: Record, arrival: Arrival) -> float | None:
    """None where the mirror is out of the beam. It adds what the sensors' readings hide."""
    if arrival.rotation_error_arcsec is None:
        return None
    zeros_um = record.zeros_um
    scatter_um = max(abs(zero_um - fmean(zeros_um)) for zero_um in zeros_um)
    tilt_arcsec = abs(arrival.tilt_error_arcsec) + scatter_um * TILT_ARCSEC_PER_UM
    rotation_arcsec = abs(arrival.rotation_error_arcsec) + record.encoder_count_arcsec / 2
    return math.hypot(SKY_PER_ROTATION * rotation_arcsec, SKY_PER_TILT * tilt_arcsec)


def requirements(record: Record) -> list[Requirement]:
    arrivals, zeros_um = record.arrivals, record.zeros_um
    toured = len(arrivals) == record.planned_moves
    sky_arcsec = _known(sky_error_arcsec(record, arrival) for arrival in arrivals)
    weakest = min(arrivals, key=lambda arrival: preload_nm(record, arrival), default=None)

    def judged(
        name: str,
        title: str,
        limit: float,
        unit: str,
        measured: float | None,
        method: str,
        *,
        whole: bool = toured,
        at_least: bool = False,
    ) -> Requirement:
        result: Literal["pass", "fail", "incomplete"] = "incomplete"
        if measured is not None and not (measured >= limit if at_least else measured <= limit):
            result = "fail"
        elif measured is not None and whole:
            result = "pass"
        return Requirement(name, title, unit, limit, at_least, measured, result, method)

    return [
        judged(
            "switch_time",
            "Switch of focus",
            120,
            "s",
            _largest(arrival.duration_s for arrival in arrivals),
            "The longest move, from its one command to in position and unpowered.",
        ),
        judged(
            "pointing",
            "Pointing on sky, inferred",
            2,
            "″",
            _largest(sky_arcsec),
            "The worst arrival at a port, through the optics: both sensors' distances from the target, half "
            "an encoder count, and the homings' scatter.",
        ),
        judged(
            "pointing_rms",
            "Pointing on sky, inferred, RMS",
            0.67,
            "″",
            math.sqrt(fmean(each**2 for each in sky_arcsec)) if sky_arcsec else None,
            "The same, over all arrivals at a port.",
        ),
        judged(
            "rotation",
            "Rotation at the mirror",
            23,
            "″",
            _largest(arrival.rotation_error_arcsec for arrival in arrivals),
            "The encoder's largest distance from the configured angle. "
            f"One count is {record.encoder_count_arcsec:.2f}″.",
        ),
        judged(
            "tilt",
            "Tilt at the mirror",
            11.5,
            "″",
            _largest(arrival.tilt_error_arcsec for arrival in arrivals),
            "The scale's largest distance from the configured tilt, through the linkage's table.",
        ),
        judged(
            "stage",
            "Tilt at the stage",
            5.6,
            "µm",
            _largest(arrival.stage_error_um for arrival in arrivals),
            "The same, on the scale itself.",
        ),
        judged(
            "homing",
            "Homing repeats",
            1,
            "µm",
            max(zeros_um) - min(zeros_um) if len(zeros_um) > 1 else None,
            f"From the lowest zero to the highest. One count of the scale is {record.scale_count_um:g} µm.",
            whole=len(zeros_um) == record.planned_homings,
        ),
        judged(
            "preload",
            "Preload at the wheel, inferred",
            PRELOAD_NEEDED_NM,
            "Nm",
            preload_nm(record, weakest) if weakest else None,
            "The weakest arrival, from the clutch's fitted current at ABL's lead. The limit is 2.3 Nm beyond "
            f"the largest imbalance and the bearing's friction.{_preload_error_text(record, weakest)}",
            at_least=True,
        ),
        judged(
            "holding",
            "Arrivals that do not hold, motors off",
            0,
            "",
            sum(not arrival.holding for arrival in arrivals) if arrivals else None,
            "After each move, every motor must be off and the mirror still in position.",
        ),
        judged(
            "faults",
            "Faults and interruptions",
            0,
            "",
            len(record.failures),
            " ".join(record.failures) or "Every command of the run must end as done.",
            whole=True,
        ),
    ]


def figures(record: Record) -> dict[str, Figure]:
    """By their names in the JSON file. Each is the median over the run."""
    homings, curves = record.homings, record.clutch_curves
    rows: dict[str, tuple[str, str, int, Iterable[float | None]]] = {
        "pos_travel_ma": (
            "Friction: POS in travel",
            "mA",
            0,
            _cruising(record, "pos_ma", "rotation_speed_deg_s"),
        ),
        "abl_friction_ma": ("Friction: ABL, by the clutch's fit", "mA", 0, (c.friction_ma for c in curves)),
        "tilt_travel_ma": (
            "Friction: tilt in travel",
            "mA",
            0,
            _cruising(record, "tilt_ma", "tilt_speed_mm_s"),
        ),
        "tilt_friction_ma": ("Friction: tilt at the homing stop", "mA", 0, (h.friction_ma for h in homings)),
        "backlash_deg": ("Backlash at the clutch", "°", 2, (c.backlash_deg for c in curves)),
        "clutch_amplitude_ma": ("Clutch: amplitude", "mA", 1, (c.amplitude_ma for c in curves)),
        "clutch_residual_ma": ("Clutch: residual of the fit", "mA", 1, (c.residual_ma for c in curves)),
        "preload_nm": (
            "Preload at the wheel, inferred",
            "Nm",
            1,
            (preload_nm(record, a) for a in record.arrivals),
        ),
        "switch_to_stop_mm": (
            "Homing zero: from the switch",
            "mm",
            3,
            (h.switch_to_stop_mm for h in homings),
        ),
        "zero_shift_um": (
            "Homing zero: from the one before the run",
            "µm",
            2,
            (h.shift_um for h in homings[:1]),
        ),
    }
    return {
        name: Figure(title, unit, decimals, median(known) if (known := _known(values)) else None)
        for name, (title, unit, decimals, values) in rows.items()
    }


def _cruising(record: Record, current: str, speed: str) -> Sequence[float | None]:
    """The currents while the axis ran near the highest speed of the tour."""
    samples = [
        pair for move in record.moves for pair in zip(move.trace[current], move.trace[speed], strict=True)
    ]
    top_speed = _largest(speed for _, speed in samples) or math.inf
    return [current_ma for current_ma, speed in samples if abs(speed or 0) >= 0.95 * top_speed]


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _largest(values: Iterable[float | None]) -> float | None:
    return max(map(abs, _known(values)), default=None)
