"""How long `m3 status` takes."""

import statistics
import subprocess
import time

from benchmark.figures import Figure, Findings, table
from benchmark.processes import scratch, serving
from controller.simulation.testbed import M3


def measure(quick: bool) -> Findings:
    with (
        scratch() as folder,
        serving(folder, "--simulate", "--no-panel") as controller,
    ):
        times_s = [_run_s("status", f"--url={controller.url}") for _ in range(3 if quick else 11)]
    figure = Figure("`m3 status`, start to exit, median", statistics.median(times_s), " s", 1.5, 1, 2)
    method = f"{len(times_s)} runs, from compiled bytecode, with no login, against `m3 serve --simulate`."
    rows = (
        ("Shortest and longest run", f"{min(times_s):.2f} s and {max(times_s):.2f} s"),
        ("`m3 --version`, which needs no OPC UA", f"{_run_s('--version'):.2f} s"),
    )
    return Findings([figure], method, table(("Also", "Measured"), rows))


def _run_s(*arguments: str) -> float:
    start_s = time.perf_counter()
    # No timeout: with one, the wait would poll, and round the time up.
    subprocess.run([*M3, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start_s
