"""The controller as on hardware, over pseudo-terminals and a veth pair, against the emulated machine."""

import json
import random
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmark import load
from benchmark.arithmetic import braking_delay_s, missed_percent
from benchmark.browser import panel_open
from benchmark.figures import BenchmarkError, Figure, Findings, table
from benchmark.lockstep import NEAR_HOME_MM
from benchmark.probes import SPEEDS_FILE
from benchmark.processes import Controller, Memory, ask, cpu_s, scratch, serving, started
from controller.client import Client, State

_PROBE = (sys.executable, "-m", "benchmark.probes")
_CLIENTS = 20
_RAMP_S = 3.0
_JOG_RAMP_S = 0.9


class Plan(NamedTuple):
    cruise_s: float
    """Twice this fits into the tilt's stroke, one way."""
    jog_stops: int
    travel_stops: int


class Stop(NamedTuple):
    called_s: float
    rest_s: float


class Cruise(NamedTuple):
    cpu_percent: dict[str, float]
    scan_median_s: float


class Loaded(NamedTuple):
    seconds: float
    cruise: Cruise
    scans: tuple[int, int]
    """Run and missed."""
    bare: tuple[int, int]
    tally: load.Tally
    jog_stops: list[Stop]
    travel_stops: list[Stop]
    memory: Memory
    realtime: bool


def measure(quick: bool) -> Findings:
    plan = Plan(4, 5, 2) if quick else Plan(20, 41, 7)
    with scratch() as folder:
        with (
            started(
                *_PROBE, "tap", str(folder), f"stage_mm={NEAR_HOME_MM}", log=folder / "machine.log"
            ) as machine,
            serving(folder, f"--config={folder / 'm3.toml'}") as controller,
            Client(controller.url) as client,
        ):
            controller.share_priority(machine)
            client.initialize()
            pids = {part: process.pid for part, process in controller.processes.items()}
            pids["emulated machine"] = machine.pid
            quiet = _cruise(client, plan, pids)
            loaded = _under_load(controller, client, plan, pids, folder)
        speeds = json.loads((folder / SPEEDS_FILE).read_text())
    return _findings(plan, quiet, loaded, lambda stop: 1000 * braking_delay_s(speeds, *stop))


def _cruise(client: Client, plan: Plan, pids: dict[str, int]) -> Cruise:
    client.move(rotation_deg=265, tilt_deg=45, wait=False)
    time.sleep(_RAMP_S)
    start_s, before_s = time.monotonic(), {part: cpu_s(pid) for part, pid in pids.items()}
    time.sleep(plan.cruise_s)
    seconds = time.monotonic() - start_s
    shares = {part: 100 * (cpu_s(pid) - before_s[part]) / seconds for part, pid in pids.items()}
    cruise = Cruise(shares, client.read("M3.Scan.WorkMedian"))
    _stop(client)
    return cruise


def _under_load(
    controller: Controller, client: Client, plan: Plan, pids: dict[str, int], folder: Path
) -> Loaded:
    with (
        started(*_PROBE, "bare", log=folder / "bare.log") as bare,
        panel_open(controller.panel_url),
        load.loaded(controller.url, folder, subscribers=_CLIENTS, browsers=1) as clients,
    ):
        controller.share_priority(bare)

        def counts() -> list[int]:
            status = client.status()
            return [status.scan_count, status.scan_missed, *ask(bare), *ask(clients)]

        start_s, before = time.monotonic(), counts()
        cruise = _cruise(client, plan, pids | {"OPC UA clients": clients.pid})
        travel_stops = [_stop_travel(client) for _ in range(plan.travel_stops)]
        client.set_manual(True)
        jog_stops = [_stop_jog(client) for _ in range(plan.jog_stops)]
        ran, missed, bare_ran, bare_missed, *tally = (n - m for n, m in zip(counts(), before, strict=True))
        return Loaded(
            time.monotonic() - start_s,
            cruise,
            (ran, missed),
            (bare_ran, bare_missed),
            load.Tally(*tally),
            jog_stops,
            travel_stops,
            controller.memory(),
            controller.is_realtime,
        )


def _stop_travel(client: Client) -> Stop:
    client.move(rotation_deg=5, tilt_deg=0, wait=False)
    time.sleep(_RAMP_S)
    return _stop(client)


def _stop_jog(client: Client) -> Stop:
    client.jog("rotation", 2, wait=False)
    time.sleep(_JOG_RAMP_S)
    return _stop(client)


def _stop(client: Client) -> Stop:
    if (status := client.status()).state is not State.MOVING:
        raise BenchmarkError(f"The state is {status.state}, not moving: {status.command}")
    time.sleep(random.uniform(0.05, 0.15))  # At no fixed point of the scan, or of the clients' cycle.
    called_s = time.monotonic()
    client.stop()
    return Stop(called_s, time.monotonic())


def _findings(plan: Plan, quiet: Cruise, loaded: Loaded, delay_ms: Callable[[Stop], float]) -> Findings:
    jog_ms, travel_ms = (list(map(delay_ms, stops)) for stops in (loaded.jog_stops, loaded.travel_stops))
    excess = missed_percent(*loaded.scans) - missed_percent(*loaded.bare)
    scan_percent = max(quiet.cpu_percent["scan"], loaded.cruise.cpu_percent["scan"])
    figures = (
        Figure("Missed scans under load, beyond the bare loop's", excess, " %", 1, 0.1, 2),
        Figure("Scan process, moving: share of a core", scan_percent, " %", 19, 10),
        Figure(
            "Stop call to first braking command, under load, median", statistics.median(jog_ms), " ms", 50, 25
        ),
        Figure("Memory under load, all processes (RSS)", loaded.memory.total_mb, " MB", 343, 250, 0),
    )
    priority = "real-time" if loaded.realtime else "normal"
    method = (
        f"On wires, in real time. The *load* lasts {loaded.seconds:.0f} s: {_CLIENTS} clients that each "
        f"watch {load.VALUES} values every {load.INTERVAL_MS} ms, one that browses all nodes without a "
        "pause, and the panel in Chromium, all on this computer at a low priority. The *bare loop* wakes "
        "every 10 ms and does nothing, so it shows what the computer itself misses. It, the scan and the "
        f"emulated machine run at {priority} priority. Shares of a core are taken over {plan.cruise_s:g} s "
        "at full speed.\n\n"
        f"A Stop is timed until the drive gets its first lower speed, in {len(jog_ms)} jogs. A long move "
        "brakes so gently that this shows only later."
    )
    cpu_rows = (
        (f"Share of a core: {part}", f"{quiet.cpu_percent.get(part, 0):.1f} %", f"{percent:.1f} %")
        for part, percent in loaded.cruise.cpu_percent.items()
    )
    loaded_rows = {
        "Missed by the scan": f"{loaded.scans[1]} of {sum(loaded.scans):,}",
        "Missed by the bare loop": f"{loaded.bare[1]} of {sum(loaded.bare):,}",
        "Stop of a jog: shortest, longest": f"{min(jog_ms):.0f} ms, {max(jog_ms):.0f} ms",
        f"Stop of a long move, until braking shows: median of {len(travel_ms)}": (
            f"{statistics.median(travel_ms):.0f} ms"
        ),
        "Values delivered": f"{loaded.tally.values / loaded.seconds:,.0f} a second",
        "Nodes browsed": f"{loaded.tally.nodes / loaded.seconds:,.0f} a second",
        "RSS": ", ".join(f"{part} {mb:.0f} MB" for part, mb in loaded.memory.rss_mb.items()),
        "PSS, all processes": f"{loaded.memory.pss_mb:.0f} MB",
    }
    rows = (
        (
            "Whole scan with its drivers, median",
            *(f"{c.scan_median_s * 1e6:.0f} µs" for c in (quiet, loaded.cruise)),
        ),
        *cpu_rows,
        *((name, "", text) for name, text in loaded_rows.items()),
    )
    return Findings(figures, method, table(("Also", "No load", "Under load"), rows))
