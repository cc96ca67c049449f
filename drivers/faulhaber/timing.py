"""How quick a line really is: when a reply was sampled, and how long a cycle takes."""

import math
from collections import defaultdict, deque
from statistics import fmean

from drivers.faulhaber import wire
from drivers.protocols import SCAN_S

TURNAROUND_S = 0.003
"""From the end of a query to the start of its answer, on a good line."""
LONGEST_TURNAROUND_S = 0.01
"""What a slow drive takes for a set command and a query. Any more is the adapter's, after the sample."""

_STEP_BYTES = 22
_PICKUP_S = 0.00125  # a reply waits for a USB frame or a poll: half of 2.5 ms, on average
_RECENT_REPLIES = 9  # their median ignores a few that the host was late for
_GRAIN_S = SCAN_S / 2  # such cycles keep in step with every scan, or with every other
_TOLERANCE = 0.05  # a cycle this much too long is well within the core's margins
_FIRST_STEPS = 3  # the fewest that a set-up gives
_BLOCK_STEPS = 200  # about a second of motion
_KEPT_BLOCKS = 100  # the slowest counts, so that short numbers in a short move do not lower the cycle


def _recent() -> deque[float]:
    return deque(maxlen=_RECENT_REPLIES)


class Timing:
    __slots__ = ("_cycles_s", "_least_cycle_s", "_steps_per_cycle", "_steps_s", "_turnarounds_s", "cycle_s")

    def __init__(self, baud: int, nodes: list[int | None]) -> None:
        step_s = (_STEP_BYTES + 2 * len(str(nodes[0] or ""))) * wire.BITS_PER_BYTE / baud + TURNAROUND_S
        self._steps_per_cycle = 2 * len(nodes)
        self._least_cycle_s = math.ceil(self._steps_per_cycle * step_s / SCAN_S) * SCAN_S
        self.cycle_s = self._least_cycle_s
        """Two steps for each drive. It is never less than a good line's."""
        self._turnarounds_s: defaultdict[str, deque[float]] = defaultdict(_recent)
        self._steps_s: list[float] = []
        self._cycles_s: deque[float] = deque(maxlen=_KEPT_BLOCKS)

    def sample_delay_s(self, query: str, turnaround_s: float) -> float:
        """From the end of a query to its sample, which a drive takes just before it answers."""
        recent_s = self._turnarounds_s[query]
        recent_s.append(turnaround_s)
        usual_s = sorted(recent_s)[len(recent_s) // 2]
        delay_s = (usual_s if usual_s < turnaround_s else turnaround_s) - _PICKUP_S
        if delay_s < 0.0:
            return 0.0
        return delay_s if delay_s < LONGEST_TURNAROUND_S else LONGEST_TURNAROUND_S

    def note_step(self, duration_s: float) -> None:
        """A step like those of a cycle: one set command, a query, and its answer."""
        self._steps_s.append(duration_s)
        if len(self._steps_s) >= _BLOCK_STEPS:
            self._cycles_s.append(self._measured_cycle_s())
            self._steps_s.clear()
            self._adopt(max(self._cycles_s))

    def guess(self) -> None:
        """Make do with the few steps of a set-up, until there has been motion to judge by."""
        if not self._cycles_s and len(self._steps_s) >= _FIRST_STEPS:
            self._adopt(self._measured_cycle_s())

    def _measured_cycle_s(self) -> float:
        # The outer quarters hold the host's hiccups.
        quarter = (len(self._steps_s) + 1) // 4
        return self._steps_per_cycle * fmean(sorted(self._steps_s)[quarter:-quarter])

    def _adopt(self, cycle_s: float) -> None:
        grains = math.ceil(cycle_s / (1 + _TOLERANCE) / _GRAIN_S)
        self.cycle_s = max(grains * _GRAIN_S, self._least_cycle_s)
