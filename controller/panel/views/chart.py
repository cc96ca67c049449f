"""A chart with zoom, drawn by the ECharts that NiceGUI bundles. Dragging across it zooms in.

Its lines differ in their dashes, so that night mode loses nothing. All of its texts stay text.
"""

import json
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import nicegui.elements.echart  # noqa: F401  It makes NiceGUI serve the library.
from nicegui.element import Element

from controller.panel.tags import Tag, card

Points = Sequence[tuple[float, float | None]]
"""In order of x. None leaves a gap."""
Span = tuple[float, float]

_STYLES = ("first", "second", "third", "fourth")


class Line(NamedTuple):
    name: str
    points: Points
    dots: bool = False
    """A dot for each point, and no line between them."""
    band: Sequence[tuple[float, float, float]] = ()
    """Shaded behind the line: x, lowest and highest."""


class Mark(NamedTuple):
    """A labelled line across the chart."""

    at: float
    label: str


class _Drawing(Element, component="chart.js"):
    pass


class Chart:
    def __init__(
        self,
        title: str,
        *,
        x_unit: str | None = None,
        least_span: float = 0.0,
        from_zero: bool = False,
        group: str = "",
        on_zoom: Callable[[Span | None], object] | None = None,
    ) -> None:
        """Without `x_unit`, x is in seconds since 1970, and is shown in UTC.

        The y axis spans at least `least_span`, so that noise looks small. The charts of a `group` zoom
        together. With `on_zoom`, the chart leaves zooming to its owner, who gets the span, or None for "out".
        """
        self._names: list[tuple[str, bool]] = []
        self._on_zoom = on_zoom
        with card(title, "chart") as self.card:
            self._legend = Tag("div", "key")
            self._drawing = _Drawing()
        self._drawing.props.update(
            label=title, unit=x_unit, least=least_span, zero=from_zero, group=group, content="{}"
        )
        self._drawing.props["owned"] = on_zoom is not None
        self._drawing.on("zoom", self._zoom)

    def show(
        self,
        lines: Sequence[Line],
        *,
        span: Span | None = None,
        limits: Sequence[Mark] = (),
        markers: Sequence[Mark] = (),
        empty: str = "No values",
    ) -> None:
        """Up to four lines. `span` is that of x, `limits` lie at a y, and `markers` stand at an x."""
        self._show_legend([(line.name, line.dots) for line in lines])
        content = {
            "lines": [
                line._replace(points=[(x, _finite(y)) for x, y in line.points])._asdict() for line in lines
            ],
            "span": span,
            "limits": limits,
            "markers": markers,
            "empty": empty,
        }
        # As one text, which neither NiceGUI nor Vue has to watch point by point.
        if (text := json.dumps(content, separators=(",", ":"))) != self._drawing.props["content"]:
            self._drawing.props["content"] = text

    def _show_legend(self, names: list[tuple[str, bool]]) -> None:
        if names == self._names:
            return
        self._names = names
        with self._legend.clear():
            for (name, dots), style in zip(names, _STYLES[: len(names)], strict=True):
                with Tag("span"):
                    with Tag("svg", viewBox="0 0 28 8", aria_hidden="true"):
                        Tag("path", "dots" if dots else "", d="M3 4H27", data_style=style)
                    Tag("span", text=name)

    def _zoom(self, message: Any) -> None:
        span: Span | None = None
        match message.args:
            case {"low": int(low) | float(low), "high": int(high) | float(high)} if low < high:
                span = (float(low), float(high))
        if self._on_zoom:
            self._on_zoom(span)


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
