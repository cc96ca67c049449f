"""How closely the mirror comes back to a port."""

import random
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmark.arithmetic import scatter_on_sky_arcsec
from benchmark.figures import Figure, Findings, table
from benchmark.lockstep import carry_out, initialized
from controller.mechanism.api.commands import GoTo, MoveTo
from simulator import varied

# The imbalance is greatest at a Nasmyth port, and with the tube low. This one has room on both sides.
_PORT, _PORT_DEG, _ELEVATION_DEG = "nasmyth_b", 180.0, 30.0
_APPROACH_DEG = (6.0, 10.0)


def measure(quick: bool) -> Findings:
    seeds, count = (range(1, 3), 4) if quick else (range(1, 11), 20)
    with ProcessPoolExecutor() as pool:
        machines = list(pool.map(partial(_arrivals_deg, count=count), seeds))
    worst_arcsec = max(map(scatter_on_sky_arcsec, machines))
    figure = Figure("True rotation on sky: half the range, worst machine", worst_arcsec, "″", 0.25, 0.15, 3)
    method = (
        f"Simulated: {count} arrivals at `{_PORT}` on each of {len(seeds)} machines from `simulator.varied`, "
        f"at {_ELEVATION_DEG:g}° of elevation, from {_APPROACH_DEG[0]:g}° to {_APPROACH_DEG[1]:g}° below and "
        "above in turn. The angle is the simulated mirror's own, not the encoder's. "
        "1″ of rotation is 0.089″ on sky."
    )
    rows = (
        (str(seed), f"±{scatter_on_sky_arcsec(angles):.3f}", f"{_between_sides_arcsec(angles):.3f}")
        for seed, angles in zip(seeds, machines, strict=True)
    )
    heads = ("Machine", "All arrivals, on sky (″)", "Between the two sides' means (″)")
    return Findings([figure], method, table(heads, rows))


def _arrivals_deg(seed: int, count: int) -> list[float]:
    rig = initialized(varied(seed) | {"rotation_deg": _PORT_DEG, "elevation_deg": _ELEVATION_DEG})
    carry_out(rig, GoTo(_PORT))
    draw, angles_deg = random.Random(seed), []
    for arrival in range(count):
        side = 1 if arrival % 2 else -1
        carry_out(rig, MoveTo(rotation_deg=_PORT_DEG + side * draw.uniform(*_APPROACH_DEG)))
        carry_out(rig, GoTo(_PORT))
        angles_deg.append(rig.machine.truth().rotation_deg)
    return angles_deg


def _between_sides_arcsec(angles_deg: list[float]) -> float:
    return 2 * scatter_on_sky_arcsec([statistics.mean(angles_deg[0::2]), statistics.mean(angles_deg[1::2])])
