"""A limit switch as the core believes it."""

from dataclasses import dataclass

from drivers.protocols import SCAN_S

# A contact bounces, and a cable picks up a glitch, for up to 30 ms: four samples at most.
DEBOUNCE_S = 0.045


@dataclass(slots=True)
class Switch:
    """It changes once its signal has disagreed for `DEBOUNCE_S` longer than it has agreed."""

    active: bool = False
    signal: bool = False
    at_edge: bool = False
    """The signal's first change after a quiet time. If the change holds, this was the true edge."""
    started: bool = False
    disagreed_s: float = 0.0
    quiet_s: float = DEBOUNCE_S

    def update(self, signal: bool, valid: bool, dt_s: float) -> None:
        self.signal, self.at_edge = signal, False
        if not (valid and self.started):
            self.active, self.started, self.disagreed_s = signal, valid, 0.0
        elif signal != self.active or self.disagreed_s or self.quiet_s < DEBOUNCE_S:
            self._debounce(signal, min(dt_s, SCAN_S))  # a stall of the host gives one sample no more weight

    def _debounce(self, signal: bool, step_s: float) -> None:
        if signal == self.active:
            self.disagreed_s = max(self.disagreed_s - step_s, 0.0)
            self.quiet_s = min(self.quiet_s + step_s, DEBOUNCE_S)
        else:
            self.at_edge, self.quiet_s = self.quiet_s >= DEBOUNCE_S, 0.0
            self.disagreed_s += step_s
            if self.disagreed_s > DEBOUNCE_S:
                self.active, self.disagreed_s = signal, 0.0

    @property
    def suspected(self) -> bool:
        """It may just have tripped."""
        return self.disagreed_s > 0 and not self.active
