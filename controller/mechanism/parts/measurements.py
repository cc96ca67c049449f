"""What a motor shows of itself while it works."""

from dataclasses import dataclass
from functools import lru_cache

# Until it is measured, the speed loop is taken for a slow one: too low a gain only costs time.
ASSUMED_RESPONSE_S = 0.05
# A slower answer is a motor at its current limit, not a loop.
SLOWEST_RESPONSE_S = 0.5
# In changes of speed from rest to top speed: how much evidence counts as a measurement, and how much is kept.
RESPONSE_KNOWN_RAMPS = 0.1
RESPONSE_MEMORY_RAMPS = 4.0
# In readings of the current: 50 bring 45 mA of noise down to 6 mA, and 500 span a turn of the screw.
FRICTION_KNOWN_SAMPLES = 50
FRICTION_MEMORY_SAMPLES = 500


@dataclass(slots=True)
class Response:
    """How long a motor takes to follow a change of speed: the line's delay plus the speed loop's lag.

    On a ramp the motor falls behind by this time multiplied by the change of speed. Distances are summed, so
    the errors of single samples cancel.
    """

    behind: float = 0.0
    ramps: float = 0.0

    def update(self, behind: float, change: float) -> None:
        """Both as shares of the top speed, and weighted by the profile's acceleration, with its sign."""
        kept = 1 - min(abs(change), 1.0) / RESPONSE_MEMORY_RAMPS
        self.behind = self.behind * kept + behind
        self.ramps = self.ramps * kept + change

    @property
    def seconds(self) -> float | None:
        return None if self.ramps < RESPONSE_KNOWN_RAMPS else _rounded_response_s(self.behind / self.ramps)


@lru_cache(maxsize=16)  # every scan asks, rounding is slow, and only a ramp changes the answer
def _rounded_response_s(measured_s: float) -> float:
    return round(min(max(measured_s, 0.0), SLOWEST_RESPONSE_S), 3)


@dataclass(slots=True)
class Friction:
    """The mean current of a motor that turns steadily and does no other work."""

    mean_ma: float = 0.0
    samples: int = 0

    def update(self, current_ma: float) -> None:
        self.samples = min(self.samples + 1, FRICTION_MEMORY_SAMPLES)
        self.mean_ma += (current_ma - self.mean_ma) / self.samples

    def restart(self, mean_ma: float) -> None:
        self.mean_ma, self.samples = mean_ma, FRICTION_KNOWN_SAMPLES

    @property
    def current_ma(self) -> float | None:
        return self.mean_ma if self.samples >= FRICTION_KNOWN_SAMPLES else None
