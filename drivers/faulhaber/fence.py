"""The drive's range limits, used as a fence that stops the motor when the host falls silent."""

from drivers.common.odometer import LEAST_SHIFT_COUNTS, Odometer
from drivers.faulhaber.setup import Step, setting

_QUERY = {1: "GPL", -1: "GNL"}
_NEAR_COUNTS = 1000  # a third of a turn, which is less than any fence that the core asks for
_TRIM_RPM = 100  # from this, a motor stops within some hundred counts, even under a slow speed loop


class Fence:
    """The sign of a limit says which one it is, so neither can follow the motor past the drive's 0."""

    __slots__ = ("_limits", "_odometer", "direction")

    def __init__(self, odometer: Odometer) -> None:
        self._odometer = odometer
        self.direction = 0
        """The way that the motor may go once the steps of `arm` are answered; 0 for neither."""
        self._limits = {1: 1, -1: -1}

    def bars(self, rpm: int) -> bool:
        """Whether it has to be armed anew before this speed is sent."""
        return rpm != 0 and rpm * self.direction <= 0

    def can_arm(self, direction: int, fence_counts: int) -> bool:
        """A shift of the origin needs standstill. A trim near the drive's 0 turns round without one."""
        odometer = self._odometer
        slow = odometer.likely_rpm <= _TRIM_RPM
        return odometer.still or (slow and not self._needs_shift(direction, fence_counts))

    def arm(self, direction: int, fence_counts: int) -> list[Step]:
        self.direction = direction
        if not self._needs_shift(direction, fence_counts):
            sets = self.roll(fence_counts)
            return [self.check(direction)._replace(sets=sets)]
        self._limits = {direction: self._ahead(0, fence_counts), -direction: -direction}
        return [*self._shift(), self.check(direction)._replace(sets=self._commands())]

    def close(self) -> list[Step]:
        """At standstill only: leave the motor no room either way."""
        self.direction = 0
        shift_counts = self._odometer.own_counts if abs(self._odometer.own_counts) > LEAST_SHIFT_COUNTS else 0
        self._limits = {1: 1, -1: -1}
        return [
            *(self._shift() if shift_counts else ()),
            *(self.check(side)._replace(sets=(f"LL{side}",)) for side in (1, -1)),
            setting("HOSP", "GHOSP", self._odometer.homing_tag(shift_counts)),
        ]

    def roll(self, fence_counts: int) -> tuple[str, ...]:
        limit = self._limits[self.direction] = self._ahead(self._odometer.own_counts, fence_counts)
        return (f"LL{limit}",)

    def command(self, fence_counts: int) -> str:
        """What `roll` would send."""
        return f"LL{self._ahead(self._odometer.own_counts, fence_counts)}"

    def renewed(self, step: Step) -> Step:
        """The same step, expecting the limit now in force if it asks for that."""
        return self.check(self.direction) if step.query == _QUERY[self.direction] else step

    def check(self, side: int) -> Step:
        return Step(_QUERY[side], expect=self._limits[side])

    def _needs_shift(self, direction: int, fence_counts: int) -> bool:
        behind_counts = -direction * self._odometer.own_counts
        return behind_counts > max(min(fence_counts, _NEAR_COUNTS), LEAST_SHIFT_COUNTS)

    def _ahead(self, own_counts: int, fence_counts: int) -> int:
        counts = self.direction * own_counts + fence_counts
        return self.direction * (counts if counts > 1 else 1)

    def _commands(self) -> tuple[str, ...]:
        return tuple(f"LL{limit}" for limit in self._limits.values())

    def _shift(self) -> list[Step]:
        # The tag goes first: a host that dies between the two leaves a mark that nobody will resume.
        tag = self._odometer.homing_tag(self._odometer.own_counts)
        self._odometer.shifting = True
        return [Step("POS", once=(f"HOSP{tag}", "HO"))]
