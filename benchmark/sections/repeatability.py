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
    machines: list[dict[str, object]] = [{}, *map(varied, seeds)]
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(partial(_arrivals, count=count), machines))
    scatter_arcsec = max(scatter_on_sky_arcsec(each.taught_deg) for each in found)
    figures = (
        Figure("Scatter (half the range), worst machine", scatter_arcsec, "″", 0.25, 0.15, 3),
        Figure(
            "Worst distance from the taught port",
            max(each.worst_arcsec for each in found),
            "″",
            _POINTING_ARCSEC,
            _POINTING_RMS_ARCSEC,
            3,
        ),
    )
    untaught_arcsec = on_sky_arcsec(max(abs(each.untaught_deg) for each in found))
    method = (
        f"Simulated: {count} arrivals at `{_PORT}`, from either side in turn, on the default machine and "
        f"{len(seeds)} random ones, at {_ELEVATION_DEG:g}° of elevation. Errors are those of the mirror's "
        "true rotation, as seen on sky (1″ of rotation is 0.089″ there). The port is first taught, with "
        "the true angle in place of a star. Untaught, the errors of gear and encoder put the mirror up to "
        f"{untaught_arcsec:.1f}″ off."
    )
    sides_arcsec = max(_between_sides_arcsec(each.taught_deg) for each in found)
    rows = [("Between the means of the two sides, worst machine", f"{sides_arcsec:.3f}″")]
    return Findings(figures, method, table(("Also", "Measured"), rows))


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
