"""What a scan costs in the core, and how fast the simulation runs."""

import copy
import statistics
import time
from typing import Any
from unittest import mock

from benchmark.figures import Figure, Findings, table
from benchmark.lockstep import carry_out, initialized
from controller.mechanism.api.commands import MoveTo
from controller.mechanism.api.io import Outputs
from controller.simulation.rig import Rig


def measure(quick: bool) -> Findings:
    # Both axes take about as long, so that all three motors turn throughout.
    move, runs = (MoveTo(28, 9), 1) if quick else (MoveTo(140, 45), 5)
    rig = initialized({"rotation_deg": 0})
    speeds = [_times_real_time(copy.deepcopy(rig), move) for _ in range(runs)]
    scans_us = _core_times_us(rig, move)
    figures = (
        Figure("Core's time per scan, median", statistics.median(scans_us), " µs", 200, 100, 0),
        Figure("In-process simulation against real time", statistics.median(speeds), "×", 20, 50, 0, True),
    )
    method = (
        f"Simulated, with all three motors turning. The core is timed alone, over {len(scans_us):,} scans "
        "without a pause; [On wires](#on-wires) has the cost of a whole scan. The simulation's speed is "
        f"the median of {runs} runs with no server."
    )
    rows = (
        ("Core's time per scan, 99th percentile", f"{statistics.quantiles(scans_us, n=100)[-1]:.0f} µs"),
        ("Core's time per scan, longest", f"{max(scans_us):.0f} µs"),
        ("Simulation, slowest and fastest run", f"{min(speeds):.0f}× and {max(speeds):.0f}×"),
    )
    return Findings(figures, method, table(("Also", "Measured"), rows))


def _times_real_time(rig: Rig, move: MoveTo) -> float:
    start_s = time.perf_counter()
    return carry_out(rig, move).took_s / (time.perf_counter() - start_s)


def _core_times_us(rig: Rig, move: MoveTo) -> list[float]:
    scan, times_us = rig.core.scan, []

    def timed_scan(*arguments: Any) -> Outputs:
        start_ns = time.perf_counter_ns()
        outputs = scan(*arguments)
        times_us.append((time.perf_counter_ns() - start_ns) / 1000)
        return outputs

    with mock.patch.object(rig.core, "scan", timed_scan):
        carry_out(rig, move)
    return times_us
