"""The PDOs that go to one drive, and what the drive may therefore be expected to hold."""

import math

from drivers.canopen import objects, power
from drivers.canopen.frames import Entry, Frame
from drivers.canopen.setup import CONTROL, CONTROL_PDO, SPEED, SPEED_PDOS
from drivers.common.config import RESTING_CURRENT_MA

_REPEAT_S = 0.045  # an adapter can lose a frame, so what does not change is sent again after this


class Demands:
    def __init__(self, node: int) -> None:
        self._node = node
        self.rpm = 0
        self.controlword = power.DISABLE_VOLTAGE
        self.direction = 0
        """The way that the motor may go, once that limit has been read back; 0 for neither."""
        self.values = {
            **dict.fromkeys(objects.LIMITS.values(), 0),
            **dict.fromkeys(objects.CURRENT_LIMITS, RESTING_CURRENT_MA),
        }
        """As last sent."""
        self._watched: Entry | None = None
        self._accepted: set[int] = set()
        self._controlled_s = -math.inf

    @property
    def current_limit_ma(self) -> int:
        return self.values[objects.PEAK_MA]

    def watch(self, entry: Entry) -> None:
        """This is being read back. The answer may show what was sent last, or anything that is sent next."""
        self._watched = entry
        self._accepted = {self.values[entry]} if entry in self.values else set()

    def accepts(self, value: int) -> bool:
        return value in self._accepted

    def control(self, controlword: int, current_ma: int, now_s: float, *, repeat: bool) -> list[Frame]:
        same = controlword == self.controlword and current_ma == self.current_limit_ma
        if same and not (repeat and now_s - self._controlled_s >= _REPEAT_S):
            return []
        self.controlword, self._controlled_s = controlword, now_s
        # With peak and continuous alike, the drive's unpublished thermal model has no say in the torque.
        for entry in objects.CURRENT_LIMITS:
            self._note(entry, current_ma)
        return [(CONTROL_PDO + self._node, CONTROL.pack(current_ma, current_ma, controlword))]

    def run(self, rpm: int, counts: int, fence_counts: int) -> Frame:
        """In `direction`, with the fence this far beyond the position `counts`."""
        return self._speed(self.direction, counts + self.direction * fence_counts, rpm)

    def stop(self) -> Frame:
        side = self.direction or 1
        return self._speed(side, self.values[objects.LIMITS[side]], 0)

    def arm(self, direction: int, counts: int, fence_counts: int) -> list[Frame]:
        """The rear limit goes first, so that the lower one stays below the upper one."""
        self.direction = direction
        return [self._speed(side, counts + side * fence_counts, 0) for side in (-direction, direction)]

    def _speed(self, side: int, limit: int, rpm: int) -> Frame:
        self.rpm = rpm
        self._note(objects.LIMITS[side], limit)
        return SPEED_PDOS[side] + self._node, SPEED.pack(limit, rpm)

    def _note(self, entry: Entry, value: int) -> None:
        self.values[entry] = value
        if entry == self._watched:
            self._accepted.add(value)
