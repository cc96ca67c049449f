"""A motor's count, carried over the restarts of its drive."""

from dataclasses import dataclass
from typing import Self

from controller.mechanism.api.memory import DriveMemory
from drivers.protocols import DriveStatus


@dataclass(slots=True)
class HallCount:
    mark: int = 0
    origin: int = 0
    counts: int = 0
    carried: int = 0
    standing: bool = False
    seen: bool = False
    """The drive has answered since the controller started."""
    restarted: bool = False
    """Until the supervision has judged whether the motor can have turned meanwhile."""
    stood_before: bool = False
    seen_before: bool = False

    @classmethod
    def resumed(cls, stored: DriveMemory) -> Self:
        return cls(*stored)

    def stored(self, *, clean: bool) -> DriveMemory:
        return DriveMemory(self.mark, self.origin, self.counts, self.carried, self.standing and clean)

    def update(self, status: DriveStatus, enabled: bool) -> int:
        counts, valid, _ = status.position_counts
        if valid:
            if status.mark != self.mark:
                if self.mark:
                    self.carried += self.counts - counts
                    self.restarted, self.stood_before, self.seen_before = True, self.standing, self.seen
                self.mark = status.mark
            self.counts, self.origin, self.seen = counts, status.origin_counts, True
            self.standing = not (enabled or status.enabled or status.speed_rpm)
        elif enabled:
            self.standing = False
        return self.counts + self.carried
