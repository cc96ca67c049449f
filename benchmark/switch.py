"""The time from one focus to another, and how well it is announced."""

import statistics
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from typing import NamedTuple

from benchmark.arithmetic import every_pair, floor_s
from benchmark.figures import Figure, Findings, table
from benchmark.lockstep import carry_out, initialized
from controller.mechanism.api.commands import GoTo
from controller.settings.schema import Settings

# For two ramps, the preload and the settling, on the default machine.
_OVER_FLOOR_S = 4
_HEADS = (
    "From",
    "To",
    "Turn (°)",
    "Floor (s)",
    "Took (s)",
    "Announced (s)",
    "Over the floor (s)",
    "Published sequence, over the floor (s)",
)


class Switch(NamedTuple):
    turn_deg: float
    floor_s: float
    took_s: float
    announced_s: float

    @property
    def over_s(self) -> float:
        return self.took_s - self.floor_s


def measure(quick: bool) -> Findings:
    route = every_pair(list(Settings().positions))[: 3 if quick else None]
    with ProcessPoolExecutor() as pool:
        ours, published = pool.map(_tour, ("overlapped", "published"), (route, route))
    worst_s = max(switch.over_s for switch in ours)
    error_s = max(abs(switch.took_s - switch.announced_s) for switch in ours)
    saved_s = [old.took_s - new.took_s for old, new in zip(published, ours, strict=True)]
    figures = (
        Figure(
            "Command to in position and unpowered: worst time over the floor",
            worst_s,
            " s",
            _OVER_FLOOR_S,
            digits=2,
        ),
        Figure("Announced duration against the real one: worst error", error_s, " s", 2, 0.5, 2),
    )
    method = (
        f"Simulated, on the machine's clock: {len(ours)} switches between the foci, on the default "
        "machine, which is [rough](simulator.md#a-rough-machine). The floor is for the true distance. "
        "A switch ends when the controller shows InPosition and the simulated motors are off. "
        "The announcement is the remaining time shown as the command is accepted. "
        "The baseline is the same route with `rotation.sequence=published`: against it, the default saves "
        f"{min(saved_s):z.1f} to {max(saved_s):z.1f} s a switch, "
        f"{statistics.mean(saved_s):z.1f} s on average."
    )
    rows = (
        (
            *pair,
            f"{new.turn_deg:z.0f}",
            *(f"{s:.1f}" for s in (new.floor_s, new.took_s, new.announced_s, new.over_s, old.over_s)),
        )
        for pair, new, old in zip(pairwise(route), ours, published, strict=True)
    )
    return Findings(figures, method, table(_HEADS, rows))


def _tour(sequence: str, route: list[str]) -> list[Switch]:
    rig = initialized({}, f"rotation.sequence={sequence}")
    carry_out(rig, GoTo(route[0]))
    switches = []
    for name in route[1:]:
        before = rig.machine.truth()
        timing = carry_out(rig, GoTo(name))
        after = rig.machine.truth()
        turn_deg = after.rotation_deg - before.rotation_deg
        switches.append(Switch(turn_deg, floor_s(turn_deg, after.stage_mm - before.stage_mm), *timing))
    return switches
