"""How long the controller takes to start, alone or in turns with another release."""

import contextlib
import os
import statistics
import time
from http.client import HTTPConnection
from typing import NamedTuple

from benchmark.figures import BenchmarkError, Figure, Findings, table
from benchmark.processes import scratch, serving
from controller.simulation.testbed import M3

OTHER_M3 = "M3_BENCHMARK_BESIDE"
"""The environment variable in which `--beside` reaches the section's process."""
_MUST, _AIM = 0.7, 0.4
"""As shares of the other's time."""
_FIRST_RELEASE_S = 4.3
"""What release 0.1.0 took on the page's computer. It stands in when there is no other."""


class Start(NamedTuple):
    ready_s: float
    page_s: float
    cpu_s: float
    rss_mb: float


def measure(quick: bool) -> Findings:
    runs = 2 if quick else 9
    programs: dict[str, tuple[str, ...]] = {"This release": M3}
    if other := os.environ.get(OTHER_M3):
        programs["The other"] = (other,)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # So the first turn, which is dropped, compiles for both.
    turns = [[_start(m3) for m3 in programs.values()] for _ in range(1 + runs)][1:]
    medians = [
        Start(*map(statistics.median, zip(*starts, strict=True))) for starts in zip(*turns, strict=True)
    ]
    ready_s, other_s = medians[0].ready_s, medians[1].ready_s if other else _FIRST_RELEASE_S
    must_s, aim_s = (round(share * other_s, 2) for share in (_MUST, _AIM))
    figure = Figure("`m3 serve --simulate`, until it prints Ready", ready_s, " s", must_s, aim_s, 2)
    limits = "the time of another release, started in turns with this one" if other else f"{other_s:g} s"
    method = (
        f"Medians of {runs} starts with the panel, each in a new state folder, so each makes its keys. "
        f"The must and the aim are {_MUST:g} and {_AIM:g} times {limits}."
    )
    titles = (
        "Until Ready (s)",
        "Until the panel has sent its page (s)",
        "Processor time until then, all processes (s)",
        "Memory then, all processes (RSS, MB)",
    )
    rows = (
        (title, *(f"{value:.3g}" for value in values))
        for title, *values in zip(titles, *medians, strict=True)
    )
    return Findings([figure], method, table(("", *programs), rows))


def _start(m3: tuple[str, ...]) -> Start:
    with scratch() as folder:
        start_s = time.monotonic()
        with serving(folder, "--simulate", m3=m3) as controller:
            ready_s = controller.ready_s - start_s
            with contextlib.closing(
                HTTPConnection(controller.panel_url.removeprefix("http://"), timeout=60)
            ) as panel:
                panel.request("GET", "/")
                if (status := panel.getresponse().status) != 200:
                    raise BenchmarkError(f"The panel answered with status {status}.")
            page_s = time.monotonic() - start_s
            cpu_s = sum(map(controller.cpu_s, controller.processes))
            return Start(ready_s, page_s, cpu_s, controller.memory().total_mb)
