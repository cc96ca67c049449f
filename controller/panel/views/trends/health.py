"""Each figure of wear, move by move, against its limit."""

import json
from collections.abc import AsyncGenerator, Callable, Sequence

from controller.client import AsyncClient, Summary
from controller.health.figures import FIGURES, Figure
from controller.health.outlook import Outlook, amount, prospect
from controller.panel.tags import Tag
from controller.panel.views.chart import Chart, Line, Mark, Span
from controller.panel.views.trends.window import Window


class Health:
    POINTS = "A dot is the mean of the values in {interval}, and the shade their range."

    def __init__(self, on_zoom: Callable[[Span | None], object]) -> None:
        self._cards = {figure.name: _Card(figure, on_zoom) for figure in FIGURES}

    async def draw(self, client: AsyncClient, window: Window) -> AsyncGenerator[Sequence[Summary]]:
        """It yields what it has read, chart by chart, so that it can be left at any of them."""
        details = json.loads(await client.read("M3.Health.Details") or "[]")
        # Those with a warning stand first, and so are drawn first.
        for each in sorted(details, key=lambda each: not each["warning"]):
            if card := self._cards.get(each["name"]):
                outlook = Outlook(card.figure, each["limit"], each["estimate"], each["left"], each["warning"])
                yield (found := await window.read(client, card.figure.path))
                card.show(outlook, window, found)


class _Card:
    def __init__(self, figure: Figure, on_zoom: Callable[[Span | None], object]) -> None:
        self.figure = figure
        self._chart = Chart(f"{figure.title} ({figure.unit.symbol})", on_zoom=on_zoom, from_zero=True)
        with self._chart.card:
            self._verdict = Tag("p", "verdict")
            self._advice = Tag("p", "advice-line")
            self._help = Tag("p", "help", figure.meaning)

    def show(self, outlook: Outlook, window: Window, found: Sequence[Summary]) -> None:
        figure, limit = self.figure, outlook.limit
        tone, verdict = _verdict(outlook)
        self._chart.card.show(data_tone=tone)
        self._verdict.show(verdict)
        self._advice.show(figure.advice if outlook.warning else "")
        self._help.show(figure.meaning + ("" if limit is None else f" At the limit, {figure.consequence}."))
        points, band = [], []
        for each in found:
            if each.low is not None and each.high is not None:
                middle_s = min(each.start.timestamp() + window.interval_s / 2, window.end_s)
                points.append((middle_s, each.mean))
                band.append((middle_s, each.low, each.high))
        self._chart.show(
            [Line(figure.title, points, dots=True, band=band)],
            span=(window.start_s, window.end_s),
            limits=[] if limit is None else [Mark(limit, f"Limit {amount(figure, limit)}")],
            empty=f"No {figure.event} measured it in this time",
        )


def _verdict(outlook: Outlook) -> tuple[str, str]:
    figure = outlook.figure
    if outlook.estimate is None:
        return "past", f"Not judged until {figure.least_values} {figure.event}s have measured it"
    now = f"Now {amount(figure, outlook.estimate)}"
    if outlook.limit is None:
        return "past", f"{now}; these settings give it no limit"
    if outlook.warning:
        return "warning", f"{now}, {prospect(outlook) or 'near its limit'}"
    return "good", f"{now}, clear of its limit"
