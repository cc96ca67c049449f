"""A small line plot in SVG. Its lines differ in their dashes, so that night mode loses nothing."""

import math
from collections.abc import Iterable, Sequence

from controller.panel.tags import Tag, card

Points = Sequence[tuple[float, float | None]]
"""None leaves a gap."""

_SIZE = 1000


class Plot:
    def __init__(self, title: str, lines: dict[str, str], x_labels: Iterable[str], least_span: float) -> None:
        """`lines` has each line's name and its class in panel.css. The y axis spans at least `least_span`."""
        self._least_span = least_span
        self._captions = {}
        with card(title, "plot") as self.card:
            with Tag("div", "legend"):
                for name, style in lines.items():
                    with Tag("span"):
                        with Tag("svg", viewBox="0 0 28 8", aria_hidden="true"):
                            Tag("path", f"line {style}", d="M1 4H27")
                        self._captions[name] = Tag("span", text=name)
            with Tag("div", "y-labels"):
                self._y_labels = [Tag("span") for _ in range(3)]
            box = f"0 0 {_SIZE} {_SIZE}"
            with Tag("svg", "area", viewBox=box, preserveAspectRatio="none", role="img", aria_label=title):
                Tag(
                    "path",
                    "grid",
                    d="".join(f"M0 {at}H{_SIZE}M{at} 0V{_SIZE}" for at in (0, _SIZE // 2, _SIZE)),
                )
                self._lines = [Tag("path", f"line {style}") for style in lines.values()]
            with Tag("div", "x-labels"):
                for label in x_labels:
                    Tag("span", text=label)

    def show(self, curves: Sequence[Points], x_low: float, x_high: float) -> None:
        values = [y for curve in curves for _, y in curve if y is not None]
        high = round_up(max([self._least_span, *map(abs, values)]))
        low = -high if min(values, default=0) < 0 else 0.0
        for label, value in zip(self._y_labels, (high, (high + low) / 2, low), strict=True):
            label.show(f"{value:g}")
        for line, curve in zip(self._lines, curves, strict=True):
            steps, pen = [], "M"
            for x, y in curve:
                if y is not None:
                    across, down = (x - x_low) / (x_high - x_low), (high - y) / (high - low)
                    steps.append(f"{pen}{across * _SIZE:z.0f} {down * _SIZE:z.0f}")
                pen = "M" if y is None else "L"
            line.show(d="".join(steps))

    def show_newest(self, values: Iterable[float | None]) -> None:
        for (name, caption), value in zip(self._captions.items(), values, strict=True):
            caption.show(f"{name} {'unknown' if value is None else format(value, 'z.0f')}")


def round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten, so that the axis seldom changes."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value)
