"""The time from one focus to another, and how well it is announced."""

import statistics
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmark.arithmetic import every_pair, floor_s
from benchmark.figures import Figure, Findings, table
from benchmark.lockstep import carry_out, initialized
from controller.mechanism.api.commands import GoTo
from controller.settings.schema import Settings

# For two ramps, the preload and the settling, on the default machine.
_OVER_FLOOR_S = 4
_HEADS = ("Floor (s)", "Changes", "Longest (s)", "Longest over the floor (s)")


class Switch(NamedTuple):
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
            "Worst time over the floor",
            worst_s,
            " s",
            _OVER_FLOOR_S,
            digits=2,
        ),
        Figure("Worst error of the announced duration", error_s, " s", 2, 0.5, 2),
    )
    method = (
        f"Simulated: {len(ours)} changes of focus, each timed until the mirror is in position and "
        "the motors are off. The announced duration is what the controller predicts as it accepts the "
        f"command. Against `rotation.sequence=published`, the default saves {min(saved_s):z.1f} to "
        f"{max(saved_s):z.1f} s a change, {statistics.mean(saved_s):z.1f} s on average."
    )
    rows = []
    for floor in sorted({round(switch.floor_s) for switch in ours}):
        alike = [switch for switch in ours if round(switch.floor_s) == floor]
        longest = max(switch.took_s for switch in alike), max(switch.over_s for switch in alike)
        rows.append((str(floor), str(len(alike)), *(f"{s:.1f}" for s in longest)))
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
        switches.append(Switch(floor_s(turn_deg, after.stage_mm - before.stage_mm), *timing))
    return switches
