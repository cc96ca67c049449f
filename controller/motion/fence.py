"""How far ahead of a motor its drive's range limit is kept, so that a dead host means a short stop."""

import math
from typing import NamedTuple

RIDE_THROUGH_S = 0.2
"""A host that stalls this long finds the motor still running."""
# A slow drive or line takes its extra delay out of that, up to this much, before it costs any speed.
_BORROWED_S = 0.12
_QUICK_CYCLE_S = 0.01


class Fence(NamedTuple):
    deceleration: float
    """The drive's own ramp."""
    cycle_s: float
    """Of the serial line."""
    floor: float
    """The least distance, which lets a motor start."""
    lag_s: float = 0.0
    """Of the drive's speed loop. A motor that meets its limit runs on for this long before it brakes."""

    @property
    def _lead_s(self) -> float:
        # The position behind a limit is old by the time the limit is renewed.
        delay_s = 3 * (self.cycle_s - _QUICK_CYCLE_S) + self.lag_s
        return RIDE_THROUGH_S + 0.01 + 3 * self.cycle_s - min(max(delay_s, 0.0), _BORROWED_S)

    def ahead(self, speed: float, room: float) -> float:
        """`room` is what is left of the move. A drive may brake before its limit, so add that distance."""
        return min(speed * self._lead_s, room) + speed * speed / (2 * self.deceleration) + self.floor

    def top_speed(self, runaway: float) -> float:
        """The speed that stops within `runaway`, even if the drive brakes only on crossing its limit."""
        lead = (self._lead_s + self.lag_s) * self.deceleration
        return (math.sqrt(lead * lead + 4 * self.deceleration * (runaway - self.floor)) - lead) / 2
