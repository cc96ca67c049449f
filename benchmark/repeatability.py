"""How closely the mirror comes back to a port, and how far from it that is, before and after teaching."""

import random
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

from benchmark.arithmetic import on_sky_arcsec, scatter_on_sky_arcsec
from benchmark.figures import Figure, Findings, table
from benchmark.lockstep import carry_out, initialized
from controller.mechanism.api.commands import GoTo, MoveTo, Teach
from simulator import varied

# The imbalance is greatest at a Nasmyth port, and with the tube low. This one has room on both sides.
_PORT, _PORT_DEG, _ELEVATION_DEG = "nasmyth_b", 180.0, 30.0
_APPROACH_DEG = (6.0, 10.0)
# The whole requirement on pointing, and its RMS.
_POINTING_ARCSEC, _POINTING_RMS_ARCSEC = 2, 0.67


class Arrivals(NamedTuple):
    """The mirror's true angles, less the port's."""

    untaught_deg: float
    taught_deg: list[float]

    @property
    def worst_arcsec(self) -> float:
        return on_sky_arcsec(max(map(abs, self.taught_deg)))


def measure(quick: bool) -> Findings:
    seeds, count = (range(1, 3), 4) if quick else (range(1, 11), 20)
    machines: dict[str, dict[str, object]] = {"default": {}}
    machines |= {str(seed): varied(seed) for seed in seeds}
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(partial(_arrivals, count=count), machines.values()))
    scatter_arcsec = max(scatter_on_sky_arcsec(each.taught_deg) for each in found)
    figures = (
        Figure("True rotation on sky: half the range, worst machine", scatter_arcsec, "″", 0.25, 0.15, 3),
        Figure(
            "True rotation on sky: worst distance from a taught port",
            max(each.worst_arcsec for each in found),
            "″",
            _POINTING_ARCSEC,
            _POINTING_RMS_ARCSEC,
            3,
        ),
    )
    untaught_arcsec = on_sky_arcsec(max(abs(each.untaught_deg) for each in found))
    method = (
        f"Simulated: {count} arrivals at `{_PORT}` on the default rough machine and on each of {len(seeds)} "
        f"from `simulator.varied`, at {_ELEVATION_DEG:g}° of elevation, from {_APPROACH_DEG[0]:g}° to "
        f"{_APPROACH_DEG[1]:g}° below and above in turn. The angle is the simulated mirror's own, not the "
        "encoder's. 1″ of rotation is 0.089″ on sky; the tilt is left out.\n\n"
        "The encoder cannot see the wheel's pitch error or its own, so a port that is only entered as an "
        f"angle is missed by up to {untaught_arcsec:.1f}″ on sky here. That error is the same at each "
        "arrival, so teaching takes it out, at that port only. The port is taught once, with the true angle "
        "in the place of a star; a real star's measurement adds its own error."
    )
    rows = (
        (
            name,
            f"{on_sky_arcsec(each.untaught_deg):+z.2f}",
            f"{each.worst_arcsec:.3f}",
            f"±{scatter_on_sky_arcsec(each.taught_deg):.3f}",
            f"{_between_sides_arcsec(each.taught_deg):.3f}",
        )
        for name, each in zip(machines, found, strict=True)
    )
    heads = (
        "Machine",
        "Error before teaching, on sky (″)",
        "Worst error after it (″)",
        "All arrivals (″)",
        "Between the two sides' means (″)",
    )
    return Findings(figures, method, table(heads, rows))


def _arrivals(machine: dict[str, object], count: int) -> Arrivals:
    rig = initialized(machine | {"rotation_deg": _PORT_DEG, "elevation_deg": _ELEVATION_DEG})

    def arrive() -> float:
        carry_out(rig, GoTo(_PORT))
        return rig.machine.truth().rotation_deg - _PORT_DEG

    arrivals = Arrivals(arrive(), [])
    carry_out(rig, MoveTo(rotation_deg=_PORT_DEG - arrivals.untaught_deg))
    carry_out(rig, Teach(_PORT))
    draw = random.Random(rig.machine.parameters.seed)
    for arrival in range(count):
        side = 1 if arrival % 2 else -1
        carry_out(rig, MoveTo(rotation_deg=_PORT_DEG + side * draw.uniform(*_APPROACH_DEG)))
        arrivals.taught_deg.append(arrive())
    return arrivals


def _between_sides_arcsec(angles_deg: list[float]) -> float:
    return 2 * scatter_on_sky_arcsec([statistics.mean(angles_deg[0::2]), statistics.mean(angles_deg[1::2])])
