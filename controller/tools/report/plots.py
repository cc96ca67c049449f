"""Charts as SVG that can stand inside an HTML page."""

import io
import warnings
from collections.abc import Sequence
from typing import Literal, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_WIDTH_IN = 10.0
_CHART_HEIGHT_IN = 2.2
_STYLES = {"line": "-", "dashed": "--", "dots": "."}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


class Curve(NamedTuple):
    label: str
    x: Sequence[float]
    y: Sequence[float | None]
    """None leaves a gap."""
    style: Literal["line", "dashed", "dots"] = "line"


class Chart(NamedTuple):
    y_label: str
    curves: Sequence[Curve]


class Mark(NamedTuple):
    """A vertical line through all charts."""

    x: float
    label: str


def draw(x_label: str, charts: Sequence[Chart], marks: Sequence[Mark], salt: str) -> str:
    """`salt` keeps the ids of this plot apart from those of the page's other plots."""
    # Text stays text: it is not read as a formula, and the browser draws it with its own fonts.
    style = {"svg.fonttype": "none", "svg.hashsalt": salt, "text.parse_math": False, "font.size": 9}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(_WIDTH_IN, 0.5 + _CHART_HEIGHT_IN * len(charts)), layout="constrained")
        column = figure.subplots(len(charts), sharex=True, squeeze=False)[:, 0]
        for axes, chart in zip(column, charts, strict=True):
            _draw_chart(axes, chart, marks)
        for mark in marks:
            place = column[0].get_xaxis_transform()
            column[0].text(mark.x, 0.98, mark.label, transform=place, rotation=90, ha="right", va="top")
        column[-1].set_xlabel(x_label)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = text.getvalue()
    return svg[svg.index("<svg") :]


def _draw_chart(axes: Axes, chart: Chart, marks: Sequence[Mark]) -> None:
    lines = [
        axes.plot(curve.x, np.array(curve.y, dtype=float), _STYLES[curve.style], linewidth=1, markersize=2)[0]
        for curve in chart.curves
    ]
    for mark in marks:
        axes.axvline(mark.x, color="#b3261e", linewidth=0.8, linestyle=":")
    axes.set_ylabel(chart.y_label)
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)
    if len(lines) > 1:
        labels = [curve.label for curve in chart.curves]
        axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
