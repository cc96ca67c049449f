"""The SDO transfers of one node: one at a time, in order, and asked again if unanswered."""

import math
from collections import deque

from drivers.canopen.frames import Frame, Reply, sdo_reply, sdo_request
from drivers.canopen.setup import Step

_RETRY_S = 0.06  # six times a slow drive's answer


class Transfers:
    def __init__(self, node: int) -> None:
        self._node = node
        self.waiting: deque[Step] = deque()
        self.asked: Step | None = None
        self.asked_s = -math.inf
        self.unanswered_s = 0.0
        self.repeats = 0
        self._due_s = -math.inf

    @property
    def idle(self) -> bool:
        return self.asked is None and not self.waiting

    @property
    def unconfirmed(self) -> bool:
        """Whether something must still be answered before the motor starts. A routine check need not be."""
        return bool(self.waiting) or (self.asked is not None and not self.asked.routine)

    def clear(self) -> None:
        self.waiting.clear()
        self.asked, self.unanswered_s = None, 0.0

    def request(self, now_s: float, dt_s: float) -> list[Frame]:
        if self.asked:
            self.unanswered_s += dt_s
            if self.unanswered_s < self._due_s:
                return []
            self.repeats += 1
        elif self.waiting:
            self.asked, self.asked_s, self.unanswered_s = self.waiting.popleft(), now_s, 0.0
        else:
            return []
        self._due_s = self.unanswered_s + _RETRY_S
        return [sdo_request(self._node, self.asked.entry, self.asked.write)]

    def answer(self, data: bytes) -> tuple[Step, Reply] | None:
        """A reply names its object, so one that comes late or unasked is never taken for another's."""
        step = self.asked
        if step and (reply := sdo_reply(data, step.entry, written=step.write is not None)):
            self.asked, self.unanswered_s = None, 0.0
            return step, reply
        return None
