"""Decides what is stored and when, and holds the motors back until the disk says "unclean"."""

from controller.mechanism.api.memory import Memory
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.references.restore import remember

# A slow or full disk must not keep the telescope waiting. Stale state fails the checks of `restore` anyway.
STORE_WAIT_S = 1.0


class Persistence:
    def __init__(self, stored: Memory) -> None:
        self.stored = stored
        """What the last run left, until Initialize checks it or a motor turns."""
        self.lock_reason = stored.lock_reason
        self.clean = True
        self.may_start = False
        self._waited_s = 0.0
        self._gist: tuple[object, ...] | None = None

    def take_stored(self) -> Memory:
        stored, self.stored = self.stored, Memory()
        return stored

    def note(self, assembly: Assembly) -> None:
        """Take what is now known as already stored."""
        self._gist = self._gist_of(assembly)

    def scan(self, assembly: Assembly, *, at_rest: bool, storing: bool, dt_s: float) -> Memory | None:
        if at_rest:
            self.clean, self.may_start = True, False
        elif not self.clean:
            self._waited_s += dt_s
            self.may_start = self.may_start or not storing or self._waited_s > STORE_WAIT_S
        elif any(motor.wanted for motor in assembly.motors):
            self.clean, self._waited_s = False, 0.0
            self.take_stored()
        gist = self._gist_of(assembly)
        if gist == self._gist:
            return None
        self._gist = gist
        if self.stored.clean:
            return self.stored._replace(lock_reason=self.lock_reason, counters=assembly.counters)
        return remember(assembly, clean=self.clean, lock_reason=self.lock_reason)

    def _gist_of(self, assembly: Assembly) -> tuple[object, ...]:
        """What is worth a write when it changes."""
        if not self.clean:
            return (False, self.lock_reason)
        zeros = (assembly.rotation.clutch_zero_deg, assembly.tilt.zero_counts)
        return (True, self.lock_reason, zeros, assembly.target, assembly.counters, self.stored.clean)
