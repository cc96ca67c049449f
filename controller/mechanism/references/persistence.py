"""Decides what is stored and when, and holds the motors back until the disk says "unclean"."""

from controller.mechanism.api.memory import Memory
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.references.restore import remember

# A slow or full disk must not keep the telescope waiting. The witnesses show up a stale state anyway.
STORE_WAIT_S = 1.0


class Persistence:
    def __init__(self, lock_reason: str) -> None:
        self.lock_reason = lock_reason
        self.clean = True
        self.may_start = False
        self._waited_s = 0.0
        self._gist: tuple[object, ...] | None = None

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
        gist = self._gist_of(assembly)
        if gist == self._gist:
            return None
        self._gist = gist
        return remember(assembly, clean=self.clean, lock_reason=self.lock_reason)

    def _gist_of(self, assembly: Assembly) -> tuple[object, ...]:
        """What is worth a write when it changes."""
        if not self.clean:
            return (False, self.lock_reason, assembly.asked)
        rotation, tilt = assembly.trains
        return (
            self.lock_reason,
            assembly.asked,
            assembly.target,
            assembly.counters,
            assembly.out_of_service,
            (rotation.zero, rotation.witness.known, tilt.zero, tilt.witness.known, tilt.known),
            [(motor.count.mark, motor.count.origin) for motor in assembly.motors if tilt.scale.mark],
            tilt.scale.mark,
        )
