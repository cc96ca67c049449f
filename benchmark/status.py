"""How long `m3 status` takes."""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from benchmark.figures import Figure, Findings, table
from benchmark.processes import serving
from controller.cli.testbed import M3


def measure(quick: bool) -> Findings:
    with (
        tempfile.TemporaryDirectory(prefix="m3-benchmark-") as folder,
        serving(Path(folder), "--simulate", "--no-panel") as controller,
    ):
        times_s = [_run_s("status", f"--url={controller.url}") for _ in range(3 if quick else 11)]
    figure = Figure("`m3 status`, start to exit, median", statistics.median(times_s), " s", 1.5, 1, 2)
    method = f"{len(times_s)} runs against `m3 serve --simulate` on the loopback, without a login."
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
