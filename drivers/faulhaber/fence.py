"""The drive's range limits, used as a fence that stops the motor when the host falls silent."""

from drivers.faulhaber.odometer import JITTER_COUNTS, Odometer
from drivers.faulhaber.setup import Step, setting

_QUERY = {1: "GPL", -1: "GNL"}


class Fence:
    """The sign of a limit says which one it is, so neither can follow the motor past the drive's 0."""

    def __init__(self, odometer: Odometer) -> None:
        self._odometer = odometer
        self.direction = 0
        """The way that the motor may go once the steps of `arm` are answered; 0 for neither."""
        self._limits = {1: 1, -1: -1}

    def arm(self, direction: int, fence_counts: int) -> list[Step]:
        """At standstill only."""
        self.direction = direction
        shift = self._shift() if self._odometer.own_counts * direction < 0 else []
        own_counts = 0 if shift else self._odometer.own_counts
        self._limits = {direction: self._ahead(own_counts, fence_counts), -direction: -direction}
        return [*shift, self.check(direction)._replace(sets=self._commands())]

    def close(self) -> list[Step]:
        """At standstill only: leave the motor no room either way."""
        self.direction = 0
        shift_counts = self._odometer.own_counts if abs(self._odometer.own_counts) > JITTER_COUNTS else 0
        self._limits = {1: 1, -1: -1}
        return [
            *(self._shift() if shift_counts else ()),
            *(self.check(side)._replace(sets=self._commands()) for side in (1, -1)),
            setting("HOSP", "GHOSP", self._odometer.homing_tag(shift_counts)),
        ]

    def roll(self, fence_counts: int) -> tuple[str, ...]:
        limit = self._limits[self.direction] = self._ahead(self._odometer.own_counts, fence_counts)
        return (f"LL{limit}",)

    def check(self, side: int) -> Step:
        return Step(_QUERY[side], expect=self._limits[side])

    def _ahead(self, own_counts: int, fence_counts: int) -> int:
        return self.direction * max(1, self.direction * own_counts + fence_counts)

    def _commands(self) -> tuple[str, ...]:
        return tuple(f"LL{limit}" for limit in self._limits.values())

    def _shift(self) -> list[Step]:
        # The tag goes first: a host that dies between the two leaves a mark that nobody will resume.
        tag = self._odometer.homing_tag(self._odometer.own_counts)
        self._odometer.shifting = True
        return [Step("POS", once=(f"HOSP{tag}", "HO"))]
