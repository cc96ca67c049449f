"""Angles, currents and temperatures over time."""

from collections.abc import AsyncGenerator, Callable, Sequence
from typing import NamedTuple

from controller.client import AsyncClient, Summary
from controller.panel.views.chart import Chart, Line, Span
from controller.panel.views.trends.window import Window


class _Subject(NamedTuple):
    title: str
    paths: dict[str, str]
    """By the line's name."""
    least_span: float
    peaks: bool = False
    """The motors are nearly always off, so only an interval's highest value tells anything."""


def _of_drives(variable: str) -> dict[str, str]:
    return {motor: f"M3.Drives.{motor.title()}.{variable}" for motor in ("POS", "ABL", "Tilt")}


_SUBJECTS = (
    _Subject("Rotation (°)", {"Angle": "M3.Rotation.Angle"}, 0.01),
    _Subject("Tilt (°)", {"Angle": "M3.Tilt.Angle"}, 0.01),
    _Subject("Highest current (mA)", _of_drives("Current"), 100, peaks=True),
    _Subject("Temperature of the drives (°C)", _of_drives("Temperature"), 5),
)


class History:
    POINTS = "A line gives the value every {interval}, and its shade the range in between."

    def __init__(self, on_zoom: Callable[[Span | None], object]) -> None:
        self._charts = [Chart(each.title, least_span=each.least_span, on_zoom=on_zoom) for each in _SUBJECTS]

    async def draw(self, client: AsyncClient, window: Window) -> AsyncGenerator[Sequence[Summary]]:
        """It yields what it has read, line by line, so that it can be left at any of them."""
        for subject, chart in zip(_SUBJECTS, self._charts, strict=True):
            lines = []
            for name, path in subject.paths.items():
                before, found = await window.value_before(client, path), await window.read(client, path)
                yield found
                line = held_line(name, window, before, found)
                lines.append(_peaks(line) if subject.peaks else line)
            chart.show(lines, span=(window.start_s, window.end_s), empty="Nothing was stored in this time")


def held_line(name: str, window: Window, held: float | None, found: Sequence[Summary]) -> Line:
    """A value holds until the next one. Where it was unknown throughout, the line has a gap."""
    by_index = {window.place_of(summary): summary for summary in found}
    points = [(window.start_s, held)]
    band = [] if held is None else [(window.start_s, held, held)]
    for index, end_s in enumerate(window.ends_s()):
        values, shown = [held], held
        if summary := by_index.get(index):
            values, held = [held, summary.low, summary.high], summary.last
            shown = summary.mean if held is None else held  # a short run of the controller still shows
        points.append((end_s, shown))
        if shown is not None:
            known = [value for value in values if value is not None]
            band.append((end_s, min(known), max(known)))
    return Line(name, points, band=band)


def _peaks(line: Line) -> Line:
    peaks = {x: max(-low, high) for x, low, high in line.band}
    return Line(line.name, [(x, peaks.get(x)) for x, _ in line.points])
