"""The engineer's view: live plots, the clutch's curve, the devices' readings, and the hand controls."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.client import ClutchCurve, State
from controller.panel.clicks import Clicks
from controller.panel.tags import Tag
from controller.panel.views.chart import Chart, Line, Points
from controller.panel.views.controls import Controls
from controller.panel.views.faults import FaultPlots, recording_of
from controller.panel.views.readings import Readings
from controller.panel.views.view import View

WINDOW_S = 60
_SAMPLES_PER_DRAWING = 3
_GAP_S = 2.0
_MOTORS = ("POS", "ABL", "Tilt")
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
    _Trend("Speed (rpm)", _of_drives("Speed", *_MOTORS), 1, 100),
    _Trend("Current (mA)", _of_drives("Current", *_MOTORS), 1, 100),
)
_TREND_PATHS = [path for trend in _TRENDS for path in trend.paths.values()]


class Engineering(View):
    FETCH_S = 0.2

    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        self._samples: deque[tuple[float, Mapping[str, Any]]] = deque()
        self._fetches = 0
        self._clutch_signs: list[object] | None = None
        self._charts, self._newest = [], []
        with Tag("div", "plots") as self._live:
            for trend in _TRENDS:
                self._charts.append(Chart(trend.title, x_unit="s", least_span=trend.least_span, group="live"))
                with self._charts[-1].card:
                    self._newest.append(Tag("p", "help newest"))
        self._before_fault = FaultPlots()
        self._controls = Controls(clicks)
        with Tag("div", "readings"):
            self._clutch = Chart("Clutch curve (mA)", x_unit="°", least_span=100)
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
        await self._draw_fault()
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
        for trend, chart, newest in zip(_TRENDS, self._charts, self._newest, strict=True):
            lines = [
                Line(motor, self._points(path, trend.factor, now_s)) for motor, path in trend.paths.items()
            ]
            chart.show(lines, span=(-WINDOW_S, 0))
            values = ((line.name, line.points[-1][1]) for line in lines)
            newest.show(" · ".join(f"{name} {'unknown' if y is None else f'{y:z.0f}'}" for name, y in values))

    def _points(self, path: str, factor: float, now_s: float) -> Points:
        return [
            (round(at_s - now_s, 2), values[path] and round(values[path] * factor, 2))
            for at_s, values in self._samples
        ]

    async def _draw_fault(self) -> None:
        """In a fault nothing moves, so the seconds before it take the live plots' place. Jogs need those."""
        m3, status, fault = self.link.client, self.link.status, None
        if status and status.state is State.FAULT and not status.manual:
            fault = recording_of(status, await m3.recorded_faults())
        self._live.show(hidden=bool(fault))
        self._before_fault.section.show(hidden=not fault)
        await self._before_fault.show(m3, fault)

    def _draw_clutch(self, curve: ClutchCurve | None) -> None:
        if curve is None:
            self._clutch.show([], empty="No calibration since the controller started")
            self._fit.show("")
            return
        lines = []
        for name, sweep in (("Forward", curve.forward), ("Backward", curve.backward)):
            lines += [
                Line(name, sorted(zip(sweep.angle_deg, sweep.current_ma, strict=False)), dots=True),
                Line(f"{name} fit", sorted(zip(sweep.angle_deg, sweep.fit_ma, strict=False))),
            ]
        self._clutch.show(lines)
        self._fit.show(
            f"Amplitude {curve.amplitude_ma:.0f} mA · friction {curve.friction_ma:.0f} mA · "
            f"backlash {curve.backlash_deg:.2f}° · residual {curve.residual_ma:.1f} mA"
        )
