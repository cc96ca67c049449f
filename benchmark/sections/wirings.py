"""The three ways to the drives, side by side: what each costs in time, in safety and in computing."""

import copy
import time
from typing import NamedTuple
from unittest import mock

from benchmark.arithmetic import floor_s
from benchmark.figures import BenchmarkError, Figure, Findings, table
from benchmark.lockstep import NEAR_HOME_MM, carry_out, initialized
from benchmark.processes import scratch, serving, started
from controller.client import Client, State
from controller.mechanism.api.commands import GoTo, Initialize
from controller.simulation import rig as rig_module
from controller.simulation.rig import Rig
from controller.simulation.testbed import M3

_CABLES = {
    "ports": ("pos.cable_pulled", "abl.cable_pulled", "tilt.cable_pulled"),
    "terminals": ("bus.silent",),
    "canopen": ("can.cable_pulled",),
}
_ROUTE = ("nasmyth_a", "folded_front", "cassegrain")
_CUTS = 5  # in successive scans, so that one meets the worst instant of a cycle
_RAMP_S, _STOP_S = 3, 3


class Simulated(NamedTuple):
    cycle_s: float
    over_floor_s: float
    run_on_deg: float
    run_on_mm: float

    def cells(self) -> tuple[str, ...]:
        run_on = f"{self.run_on_deg:.2f}°, {self.run_on_mm:.2f} mm"
        return f"{self.cycle_s * 1000:.0f} ms", f"{self.over_floor_s:.1f} s", run_on


def measure(quick: bool) -> Findings:
    route, cruise_s = (_ROUTE[-1:], 4) if quick else (_ROUTE, 15)
    shares = {link: _share_of_a_core(link, cruise_s) for link in _CABLES}
    rigs = {link: initialized({"wiring.link": link}) for link in _CABLES}
    slow = copy.deepcopy(rigs["terminals"])
    found = {link: _simulate(rig, link, route) for link, rig in rigs.items()}
    with mock.patch.object(rig_module, "FRAMES_BETWEEN_SCANS", 0):
        _run(slow, 1)
        slow.restart()  # so that the drivers measure their cycle anew
        carry_out(slow, Initialize())
        baseline = _simulate(slow, "terminals", route)
    figures = (
        Figure("Worst time over the floor", max(each.over_floor_s for each in found.values()), " s", 6),
        Figure(
            "Worst run-on of the rotation",
            max(each.run_on_deg for each in found.values()),
            "°",
            1.5,
            digits=2,
        ),
        Figure(
            "Worst run-on of the tilt", max(each.run_on_mm for each in found.values()), " mm", 1, digits=2
        ),
        Figure("Scan process, moving: largest share of a core", max(shares.values()), " %", 30),
    )
    method = (
        "For each [wiring](hardware.md). A drive's *cycle* is the time from one of its readings to the "
        "next. *Run-on* is how far an axis goes on from full speed once the controller is killed or a "
        f"cable is pulled. These and the {len(route)} moves are simulated; the share of a core is on "
        f"wires, over {cruise_s} s at normal priority. Serial terminals get *extra frames* between two "
        "scans, unless the computer is too busy."
    )
    rows = [(link, *found[link].cells(), f"{shares[link]:.1f} %") for link in _CABLES]
    rows.append(("terminals, without their extra frames", *baseline.cells(), ""))
    heads = ("Wiring", "Drive's cycle", "Over the floor", "Run-on", "Share of a core")
    return Findings(figures, method, table(heads, rows))


def _simulate(rig: Rig, link: str, route: tuple[str, ...]) -> Simulated:
    over_s = 0.0
    for name in route:
        before = rig.machine.truth()
        took_s = carry_out(rig, GoTo(name)).took_s
        after = rig.machine.truth()
        over_s = max(
            over_s,
            took_s - floor_s(after.rotation_deg - before.rotation_deg, after.stage_mm - before.stage_mm),
        )
    rig.step([GoTo("nasmyth_b")])
    _run(rig, 2 * _RAMP_S)
    run_ons = []
    for _ in range(_CUTS):
        rig.step()
        run_ons += [_run_on(rig, ()), _run_on(rig, _CABLES[link])]
    degrees, millimetres = zip(*run_ons, strict=True)
    return Simulated(rig.core.snapshot().pos.cycle_s, over_s, max(degrees), max(millimetres))


def _run(rig: Rig, seconds: int) -> None:
    for _ in range(100 * seconds):
        rig.step()


def _run_on(running: Rig, faults: tuple[str, ...]) -> tuple[float, float]:
    """With no fault, it is the host that dies."""
    rig = copy.deepcopy(running)
    before = rig.machine.truth()
    for fault in faults:
        rig.machine.inject(fault)
    _run(rig, _STOP_S if faults else 0)
    rig.machine.advance(_STOP_S)
    after = rig.machine.truth()
    return abs(after.rotation_deg - before.rotation_deg), abs(after.stage_mm - before.stage_mm)


def _share_of_a_core(link: str, cruise_s: float) -> float:
    keys = (f"--set=wiring.link={link}", f"--set=stage_mm={NEAR_HOME_MM}")
    with (
        scratch() as folder,
        started(*M3, "sim", "run", f"--state-dir={folder}", *keys, log=folder / "machine.log"),
        serving(folder, f"--config={folder / 'm3.toml'}", "--no-realtime", "--no-panel") as controller,
        Client(controller.url) as client,
    ):
        client.initialize()
        client.move(rotation_deg=265, tilt_deg=45, wait=False)
        time.sleep(_RAMP_S)
        start_s, before_s = time.monotonic(), controller.cpu_s("scan")
        time.sleep(cruise_s)
        share = 100 * (controller.cpu_s("scan") - before_s) / (time.monotonic() - start_s)
        if (status := client.status()).state is not State.MOVING:
            raise BenchmarkError(f"On {link}, the state is {status.state}, not moving: {status.command}")
        return share
