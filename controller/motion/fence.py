"""How far ahead of a motor its drive's range limit is kept, so that a dead host means a short stop."""

import math

RIDE_THROUGH_S = 0.2
"""A host that stalls this long finds the motor still running."""
# A slow drive or line takes its extra delay out of that, up to this much, before it costs any speed.
_BORROWED_S = 0.12
_QUICK_CYCLE_S = 0.01


class Fence:
    def __init__(self, deceleration: float, cycle_s: float, floor: float, lag_s: float = 0.0) -> None:
        """`cycle_s` is that of the serial line."""
        self._deceleration = deceleration
        """The drive's own ramp."""
        self._floor = floor
        """The least distance, which lets a motor start."""
        self._lag_s = lag_s
        """Of the drive's speed loop. A motor that meets its limit runs on for this long before it brakes."""
        # The position behind a limit is old by the time the limit is renewed.
        delay_s = 3 * (cycle_s - _QUICK_CYCLE_S) + lag_s
        self._lead_s = RIDE_THROUGH_S + 0.01 + 3 * cycle_s - min(max(delay_s, 0.0), _BORROWED_S)

    def ahead(self, speed: float, room: float) -> float:
        """`room` is what is left of the move. A drive may brake before its limit, so add that distance."""
        lead = speed * self._lead_s
        return (room if room < lead else lead) + speed * speed / (2 * self._deceleration) + self._floor

    def top_speed(self, runaway: float) -> float:
        """The speed that stops within `runaway`, even if the drive brakes only on crossing its limit."""
        lead = (self._lead_s + self._lag_s) * self._deceleration
        return (math.sqrt(lead * lead + 4 * self._deceleration * (runaway - self._floor)) - lead) / 2
