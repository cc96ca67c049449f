"""Which charts are shown, and of what time. Zooming in reads finer values from the server."""

import math
import time
from contextlib import aclosing
from functools import partial

from controller.mechanism.api.alarms import PART_WEARING
from controller.panel.clicks import Clicks
from controller.panel.tags import Tag
from controller.panel.views.chart import Span
from controller.panel.views.trends.health import Health
from controller.panel.views.trends.history import History
from controller.panel.views.trends.window import DAY_S, HOUR_S, SHORTEST_S, YEAR_S, Window, beginning_s
from controller.panel.views.view import View

_LENGTHS_S = {"Hour": HOUR_S, "24 h": DAY_S, "Week": 7 * DAY_S, "Month": 30 * DAY_S, "Year": YEAR_S}
_PARTS: dict[str, tuple[type[History | Health], str]] = {
    "History": (History, "24 h"),
    "Health": (Health, "Year"),
}
# Charts that end now are drawn again after each of their intervals, but within these bounds.
_REDRAW_S = (5.0, 60.0)
_MOST_ZOOMS = 20
_COARSE = " Of this time, only coarser values are still stored."


class Trends(View):
    FETCH_S = 0.05

    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        self._zooms: list[Span] = []
        self._beginning_s: float | None = None
        self._choices = 0
        self._due_s = -math.inf
        with Tag("div", "choices"):
            with Tag("div", "sections", role="group", aria_label="Charts"):
                self._parts = {name: _button(name).on("click", partial(self._open, name)) for name in _PARTS}
            with Tag("div", "sections", role="group", aria_label="Time until now"):
                self._lengths = {
                    name: _button(name).on("click", partial(self._choose, name)) for name in _LENGTHS_S
                }
            self._out = _button("Zoom out").on("click", partial(self._zoom, None))
        with Tag("p", "help"):
            self._time = Tag("b")
            self._note = Tag("span")
        self._charts = Tag("div", "trend-charts")
        self._open("Health" if self._wearing else "History")

    @property
    def _wearing(self) -> bool:
        alarms = self.link.status.alarms if self.link.status else ()
        return any(alarm.name == PART_WEARING.name and alarm.active for alarm in alarms)

    def refresh(self) -> None:
        self._parts["Health"].show(data_mark="warning" if self._wearing else "")

    async def fetch(self) -> None:
        if time.monotonic() < self._due_s:
            return
        # Set first, so that a history that cannot be read is not asked for twenty times a second.
        self._due_s, choices = time.monotonic() + _REDRAW_S[0], self._choices
        window, part, exact = await self._window(), self._part, True
        async with aclosing(part.draw(self.link.client, window)) as readings:
            async for found in readings:
                if choices != self._choices:
                    return
                exact &= all(summary.exact for summary in found)
        note = part.POINTS.format(interval=window.describe_interval()) + ("" if exact else _COARSE)
        self._time.show(f"{window.describe()}.")
        self._note.show(f" {note} Drag across a chart to zoom in.")
        self._charts.show(aria_busy="false")
        pause_s = min(max(window.interval_s, _REDRAW_S[0]), _REDRAW_S[1])
        self._due_s = math.inf if self._zooms else time.monotonic() + pause_s

    async def _window(self) -> Window:
        now_s = time.time()
        if self._beginning_s is None:
            self._beginning_s = await beginning_s(self.link.client, now_s)
        if self._zooms:
            return Window.over(*self._zooms[-1])
        start_s = max(now_s - _LENGTHS_S[self._length], self._beginning_s)
        return Window.over(min(start_s, now_s - SHORTEST_S), now_s)

    def _open(self, name: str) -> None:
        kind, length = _PARTS[name]
        _mark(self._parts, name)
        with self._charts.clear().show(data_part=name.lower()):
            self._part = kind(self._zoom)
        if self._zooms:
            self._redraw()
        else:
            self._choose(length)

    def _choose(self, name: str) -> None:
        self._length, self._zooms = name, []
        self._redraw()

    def _zoom(self, span: Span | None) -> None:
        if span is None:
            del self._zooms[-1:]
        elif 0 < span[0] < span[1] < time.time() + DAY_S:
            lacking_s = max(SHORTEST_S - (span[1] - span[0]), 0.0)
            self._zooms = [*self._zooms[-_MOST_ZOOMS:], (span[0] - lacking_s, span[1])]
        self._redraw()

    def _redraw(self) -> None:
        self._choices, self._due_s = self._choices + 1, -math.inf
        _mark(self._lengths, "" if self._zooms else self._length)
        self._out.show(hidden=not self._zooms)
        self._charts.show(aria_busy="true")


def _button(caption: str) -> Tag:
    return Tag("button", text=caption, type="button")


def _mark(buttons: dict[str, Tag], chosen: str) -> None:
    for name, button in buttons.items():
        button.show(aria_current="true" if name == chosen else "false")
