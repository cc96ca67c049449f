"""The engineer's view: live plots, the clutch's curve, the devices' readings, and the hand controls."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.client import ClutchCurve
from controller.panel.clicks import Clicks
from controller.panel.tags import Tag
from controller.panel.views.controls import Controls
from controller.panel.views.plot import Plot
from controller.panel.views.readings import Readings
from controller.panel.views.view import View

WINDOW_S = 60
_SAMPLES_PER_DRAWING = 3
_GAP_S = 2.0
_STYLES = {"POS": "first", "ABL": "second", "Tilt": "third"}
_CLUTCH_LINES = {
    "Forward": "first measured",
    "Backward": "second measured",
    "Forward fit": "first",
    "Backward fit": "second",
}
# The sweeps are long, so they are read only when one of these tells of a new calibration.
_CLUTCH_SIGNS = ("M3.Clutch.Amplitude", "M3.Clutch.Residual")


class _Trend(NamedTuple):
    title: str
    paths: dict[str, str]
    """By motor."""
    factor: float
    least_span: float


def _of_drives(variable: str, *motors: str) -> dict[str, str]:
    return {motor: f"M3.Drives.{motor.title()}.{variable}" for motor in motors}


_TRENDS = (
    _Trend("Position error, rotation (″)", _of_drives("FollowingError", "POS", "ABL"), 3600, 10),
    _Trend("Position error, tilt (µm)", _of_drives("FollowingError", "Tilt"), 1000, 2),
    _Trend("Speed (rpm)", _of_drives("Speed", *_STYLES), 1, 100),
    _Trend("Current (mA)", _of_drives("Current", *_STYLES), 1, 100),
)
_TREND_PATHS = [path for trend in _TRENDS for path in trend.paths.values()]


class Engineering(View):
    FETCH_S = 0.2

    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        self._samples: deque[tuple[float, Mapping[str, Any]]] = deque()
        self._fetches = 0
        self._clutch_signs: list[object] | None = None
        times = (f"−{WINDOW_S} s", f"−{WINDOW_S // 2} s", "now")
        with Tag("div", "plots"):
            self._plots = [
                Plot(trend.title, {motor: _STYLES[motor] for motor in trend.paths}, times, trend.least_span)
                for trend in _TRENDS
            ]
        self._controls = Controls(clicks)
        with Tag("div", "readings"):
            self._clutch = Plot("Clutch curve (mA)", _CLUTCH_LINES, ("−½ period", "zero", "+½ period"), 100)
            with self._clutch.card:
                self._fit = Tag("p", "help")
            self._readings = Readings()

    def refresh(self) -> None:
        self._controls.refresh()

    async def fetch(self) -> None:
        drawing = self._fetches % _SAMPLES_PER_DRAWING == 0
        more = (*self._readings.paths, *_CLUTCH_SIGNS) if drawing else ()
        values = await self.link.client.read_many(dict.fromkeys([*_TREND_PATHS, *more]))
        self._fetches += 1
        now_s = time.monotonic()
        self._keep(now_s, {path: values[path] for path in _TREND_PATHS})
        if not drawing:
            return
        self._draw_trends(now_s)
        self._readings.show(values)
        if (signs := [values[path] for path in _CLUTCH_SIGNS]) != self._clutch_signs:
            self._draw_clutch(await self.link.client.clutch_curve())
            self._clutch_signs = signs

    def _keep(self, now_s: float, values: Mapping[str, Any]) -> None:
        if self._samples and now_s - self._samples[-1][0] > _GAP_S:
            self._samples.append((now_s, dict.fromkeys(values)))
        self._samples.append((now_s, values))
        while self._samples[0][0] < now_s - WINDOW_S:
            self._samples.popleft()

    def _draw_trends(self, now_s: float) -> None:
        for trend, plot in zip(_TRENDS, self._plots, strict=True):
            curves = [
                [(at_s, values[path] and values[path] * trend.factor) for at_s, values in self._samples]
                for path in trend.paths.values()
            ]
            plot.show(curves, now_s - WINDOW_S, now_s)
            plot.show_newest(curve[-1][1] for curve in curves)

    def _draw_clutch(self, curve: ClutchCurve | None) -> None:
        if curve is None:
            self._clutch.show([[] for _ in _CLUTCH_LINES], -1, 1)
            self._fit.show("No calibration since the controller started.")
            return
        sweeps = (curve.forward, curve.backward)
        measured = [list(zip(sweep.angle_deg, sweep.current_ma, strict=False)) for sweep in sweeps]
        fitted = [list(zip(sweep.angle_deg, sweep.fit_ma, strict=False)) for sweep in sweeps]
        half_period_deg = max((abs(angle) for sweep in sweeps for angle in sweep.angle_deg), default=1.0)
        self._clutch.show([*measured, *fitted], -half_period_deg, half_period_deg)
        self._fit.show(
            f"Amplitude {curve.amplitude_ma:.0f} mA · friction {curve.friction_ma:.0f} mA · "
            f"backlash {curve.backlash_deg:.2f}° · residual {curve.residual_ma:.1f} mA"
        )
