"""What the core demands of a drive, and the power and the speed that the drive has been given."""

import math
from enum import Enum

from drivers.common.config import DriveConfig
from drivers.common.health import GRANTED, UNASKED, Health
from drivers.faulhaber import setup
from drivers.faulhaber.setup import Step
from drivers.protocols import DriveDemand

DEMAND_LIFE_S = 0.3
"""Without a new demand for this long, the motor is stopped."""


class Power(Enum):
    """Whether the drive was last told to be on, whether it last said that it is, and whether it is parked.

    A parked motor stands, with its origin final and its fence closed.
    """

    SWITCHING_ON = (True, False, False)
    ON = (True, True, False)
    SWITCHING_OFF = (False, True, False)
    COASTING = (False, False, False)
    PARKING = (False, True, True)
    PARKED = (False, False, True)

    def __init__(self, told_on: bool, seen_on: bool, parked: bool) -> None:
        self.told_on, self.seen_on, self.parked = told_on, seen_on, parked


SWITCHING_ON, ON, SWITCHING_OFF, COASTING, PARKING, PARKED = Power

# What each event makes of a state. It leaves the other states as they are.
_TOLD_OFF = {SWITCHING_ON: COASTING, ON: SWITCHING_OFF}
_SEEN_ON = {SWITCHING_ON: ON, COASTING: SWITCHING_OFF}
_SEEN_OFF = {SWITCHING_OFF: COASTING, PARKING: PARKED}
_PARK = {SWITCHING_OFF: PARKING, COASTING: PARKED}
_UNPARK = {PARKING: SWITCHING_OFF, PARKED: COASTING}

_STOP, _STOP_AND_OFF = ("V0",), ("V0", "DI")


class Output:
    __slots__ = (
        "_braked_s",
        "_config",
        "_demand_rpm",
        "_health",
        "demand",
        "demand_s",
        "off_s",
        "power",
        "sent_rpm",
    )

    def __init__(self, config: DriveConfig, health: Health) -> None:
        self._config, self._health = config, health
        self.demand = DriveDemand()
        self.demand_s = self._braked_s = -math.inf
        self.off_s = -math.inf
        """When the drive was last told to switch off."""
        self.power = COASTING
        self.sent_rpm = self._demand_rpm = 0

    def take(self, demand: DriveDemand, now_s: float) -> bool:
        """True if it cannot wait for the next cycle: it switches, starts, stops or turns round."""
        enable, before = demand.enable, self._demand_rpm
        urgent = enable != self.demand.enable
        self.demand, self.demand_s = demand, now_s
        self._health.ask(enable)
        rpm, max_rpm = demand.speed_rpm if enable and demand.fence_counts > 0 else 0, self._config.max_rpm
        self._demand_rpm = round(rpm if -max_rpm <= rpm <= max_rpm else math.copysign(max_rpm, rpm))
        return urgent or (rpm * before <= 0 and rpm != before)

    def wanted_rpm(self, now_s: float) -> int:
        fresh = now_s - self.demand_s <= DEMAND_LIFE_S
        return self._demand_rpm if fresh and self._health.permit is GRANTED else 0

    def stop_commands(self, now_s: float) -> tuple[str, ...]:
        """What must go out now, ahead of everything and whatever is in flight."""
        commands: tuple[str, ...] = ()
        if self.sent_rpm and self.wanted_rpm(now_s) * self.sent_rpm <= 0:
            self._braked_s, self.sent_rpm = self._config.braked_s(self.sent_rpm, now_s), 0
            commands = _STOP
        # Without power the motor coasts, so a stop that is the driver's own idea brakes first.
        permit = self._health.permit
        if permit is not GRANTED and self.power.told_on and (permit is UNASKED or now_s >= self._braked_s):
            self.power, self.off_s = _TOLD_OFF[self.power], now_s
            commands = _STOP_AND_OFF
        return commands

    def blind_commands(self) -> tuple[str, ...]:
        """The stop in force, to be repeated while nothing shows that it arrived."""
        if self.sent_rpm:
            return ()
        return _STOP if self.power.told_on else _STOP_AND_OFF

    def with_power(self, step: Step) -> Step:
        """Make a `CST` switch the power stage as due, and expect it so."""
        power = self.power
        switch: tuple[str, ...] = ()
        # A power stage that dropped out by itself still counts as `ON`, and is not switched on again.
        if power is SWITCHING_ON and self._health.permit is GRANTED:
            switch = ("V0", "EN")
        elif not power.told_on and (power.seen_on or step.last_try):
            switch = _STOP_AND_OFF
        return step._replace(once=switch, expect=setup.LIMITS_ON | setup.ENABLED * power.told_on)

    def switch_on(self) -> None:
        """The next `CST` takes the command along."""
        self.power = SWITCHING_ON

    def confirm(self, *, on: bool) -> None:
        self.power = (_SEEN_ON if on else _SEEN_OFF).get(self.power, self.power)

    def park(self) -> None:
        self.power = _PARK[self.power]

    def unpark(self) -> None:
        self.power = _UNPARK.get(self.power, self.power)
