"""How long the panel takes to plot a year of history, and what that does to a Stop."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from playwright.sync_api import Page

from benchmark.browser import panel_open
from benchmark.figures import Figure, Findings, table
from benchmark.processes import scratch, serving
from benchmark.year import write_year
from controller.client import Client

_STOP_PERIOD_S = 0.05
_DRAWN = """document.querySelector('.trend-charts')?.ariaBusy === 'false'
    && [...document.querySelectorAll('.drawing [role=img]')].every((each) => each.dataset.points > 0)"""


def measure(quick: bool) -> Findings:
    runs = 2 if quick else 7
    with scratch() as folder:
        records = write_year(folder, time.time())
        with (
            serving(folder, "--simulate") as controller,
            panel_open(controller.panel_url) as page,
            Client(controller.url) as m3,
            ThreadPoolExecutor(1) as thread,
        ):
            quiet_s = [_stop_s(m3) for _ in range(20)]
            over = Event()
            stopping = thread.submit(_stops_s, m3, over)
            try:
                # The made-up machine has a warning of wear, so the view opens on a year of Health.
                first_s = _plot_s(page, "Trends")
                times_s = [
                    [_plot_s(page, caption) for caption in ("History", "Year", "Health")] for _ in range(runs)
                ]
            finally:
                over.set()
            stops_s = stopping.result()
    day_s, year_s, health_s = (statistics.median(each) for each in zip(*times_s, strict=True))
    figures = [
        Figure("A year of angles, currents and temperatures, median", year_s, " s", 2, digits=2),
        Figure("A year of all figures of wear, median", health_s, " s", 2, digits=2),
    ]
    method = (
        f"From the click until every chart is drawn, {runs} times, in a browser on the same computer. "
        f"The history is made up: {records:,} records, with ten moves a night. Only its last day has as many "
        "records as a real one; of the other days, a plot reads the summaries alone. A second client sends a "
        f"Stop every {_STOP_PERIOD_S * 1000:g} ms, and times the answer."
    )
    rows = (
        ("The last 24 h, median", f"{day_s:.2f} s"),
        ("The first plot, for which the browser loads the chart library", f"{first_s:.2f} s"),
        ("Stop's answer with no plot, median and longest", _spread(quiet_s)),
        ("Stop's answer while plotting, median and longest", _spread(stops_s)),
    )
    return Findings(figures, method, table(("Also", "Measured"), rows))


def _plot_s(page: Page, caption: str) -> float:
    button = page.get_by_role("button", name=caption)
    button.hover()
    start_s = time.perf_counter()
    page.mouse.down()
    page.mouse.up()
    button.and_(page.locator("[aria-current=true], [aria-current=page]")).wait_for()
    page.wait_for_function(_DRAWN)
    return time.perf_counter() - start_s


def _stop_s(m3: Client) -> float:
    time.sleep(_STOP_PERIOD_S)
    start_s = time.perf_counter()
    m3.stop(wait=False)
    return time.perf_counter() - start_s


def _stops_s(m3: Client, over: Event) -> list[float]:
    return [_stop_s(m3) for _ in iter(over.is_set, True)]


def _spread(times_s: list[float]) -> str:
    return f"{statistics.median(times_s) * 1000:.0f} ms and {max(times_s) * 1000:.0f} ms"
