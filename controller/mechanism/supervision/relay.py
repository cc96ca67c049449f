"""The motor-power relay: open while a fault stands, and closed again by a reset.

A standard drive has one supply for its motor and its logic, so the relay silences and restarts it. A drive
with two goes on answering. Nothing here needs to know which it is.
"""

from dataclasses import dataclass

from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from drivers.protocols import SCAN_S

# The relay's terminal opens it after one second without a frame.
WATCHDOG_LIMIT_S = 0.9
# Terminals that have been silent for this long may have lost their supply, and the relay's coil with it.
SILENT_S = 0.05
# An answer that comes sooner after the closing may be from a drive that still runs on its capacitors.
SETTLE_S = 0.2
# For the drives to boot, be found at another baud rate, and be set up. Initialize waits longer.
RETURN_LIMIT_S = 12.0


@dataclass(slots=True)
class Relay:
    fitted: bool
    drives_excused: bool
    """From a start or a fault until they have all answered anew: silence and a restart are to be expected."""
    opened: bool = False
    closed_s: float = 0.0

    def scan(self, assembly: Assembly, dt_s: float, *, faulted: bool, at_rest: bool, resetting: bool) -> bool:
        """Whether it is to be closed. The motors keep their power to brake with."""
        # Once its watchdog has opened it, it must be told to open before it closes again.
        if faulted and not (resetting and self.opened):
            self.drives_excused, self.opened, self.closed_s = self.fitted, self.fitted and at_rest, 0.0
            for train in assembly.trains:
                train.health.supplied = not self.fitted
            return not at_rest
        if self.drives_excused:
            self.closed_s += min(dt_s, SCAN_S)
            for train in assembly.trains:
                train.health.supplied = self.closed_s > RETURN_LIMIT_S or self._back(train)
            if all(train.health.supplied for train in assembly.trains):
                self.drives_excused = self.opened = False
        return True

    def may_have_dropped(self, assembly: Assembly) -> bool:
        return self.fitted and assembly.sensors.switches.age_s > SILENT_S

    def _back(self, train: Drivetrain) -> bool:
        return train.lead.axis.enable or all(
            motor.status.ready and motor.status.position_counts.age_s < self.closed_s - SETTLE_S
            for motor in train.motors
        )
