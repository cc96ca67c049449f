"""The limit switches: an edge that scatters, contacts that bounce, and cables that pick up glitches."""

import math
from collections.abc import Set

from simulator.chance import Chance
from simulator.parameters import SwitchBehaviour


class Switch:
    """It trips at its position and lets go a little further in."""

    __slots__ = (
        "_behaviour",
        "_bounce_s",
        "_changed_s",
        "_draw",
        "_edge",
        "_forced",
        "_glitch_s",
        "_hysteresis",
        "_name",
        "_offset",
        "_outward",
        "_scatter",
        "_tripped",
    )

    def __init__(self, axis: str, end: str, seed: int) -> None:
        self._name = (axis, end)
        self._outward = 1.0 if end == "high" else -1.0
        self._draw = Chance(f"{axis} {end} switch {seed}")
        self._offset = self._draw.uniform(-1, 1)
        self._tripped = False
        self._changed_s = -math.inf
        self._behaviour: SwitchBehaviour | None = None

    def configure(
        self,
        edge: float,
        hysteresis: float,
        scatter: float,
        behaviour: SwitchBehaviour,
        faults: Set[str],
        now_s: float,
    ) -> None:
        axis, end = self._name
        self._edge, self._hysteresis, self._scatter = edge, hysteresis, scatter
        stuck = f"{axis}.{end}_switch_stuck" in faults or f"{axis}.both_switches" in faults
        self._forced = True if stuck else False if f"{axis}.{end}_switch_dead" in faults else None
        self._bounce_s = behaviour.bounce_s
        if behaviour != self._behaviour:
            self._behaviour = behaviour
            self._glitch_s = now_s + self._draw.expovariate(1 / behaviour.glitch_every_s)

    def follow(self, position: float, now_s: float) -> None:
        beyond = (position - self._edge) * self._outward - self._offset * self._scatter
        if (beyond < -self._hysteresis) if self._tripped else (beyond >= 0.0):
            self._tripped, self._changed_s = not self._tripped, now_s
            if not self._tripped:
                # The next edge lies elsewhere, but not behind the place where the switch has just let go.
                least = self._offset - self._hysteresis / 2 / self._scatter if self._scatter else -1.0
                self._offset = self._draw.uniform(max(least, -1.0), 1)

    @property
    def actuated(self) -> bool:
        return self._tripped if self._forced is None else self._forced

    def signal(self, now_s: float) -> bool:
        """What arrives at the far end of its cable."""
        if now_s >= self._glitch_s:
            behaviour = self._behaviour
            assert behaviour is not None
            if now_s < self._glitch_s + behaviour.glitch_s:
                return not self.actuated
            self._glitch_s = now_s + self._draw.expovariate(1 / behaviour.glitch_every_s)
        if now_s < self._changed_s + self._bounce_s and self._forced is None:
            return self._draw.random() < 0.5
        return self.actuated
