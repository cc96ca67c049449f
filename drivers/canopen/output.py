"""From the core's demand to a drive's PDOs: its power, its fence and its speed, each in its turn."""

from enum import Enum

from drivers.canopen import objects, power
from drivers.canopen.checks import Checks
from drivers.canopen.demands import Demands
from drivers.canopen.frames import Frame
from drivers.canopen.limit_inputs import LimitInputs
from drivers.canopen.setup import Step
from drivers.canopen.transfers import Transfers
from drivers.common.config import DriveConfig
from drivers.common.odometer import Odometer
from drivers.protocols import DriveDemand

_FIRST_TAIL_S = 0.5  # at first contact nothing is known of its speed and its ramp


class Power(Enum):
    """Whether the driver wants the drive on, and whether it has been seen on since it was last seen off."""

    OFF = (False, False)
    SWITCHING_ON = (True, False)
    ON = (True, True)
    """It stays so if the drive drops out by itself, which is then not switched on again."""
    SWITCHING_OFF = (False, True)

    def __init__(self, told_on: bool, seen_on: bool) -> None:
        self.told_on, self.seen_on = told_on, seen_on


OFF, SWITCHING_ON, ON, SWITCHING_OFF = Power


class Output:
    def __init__(
        self,
        config: DriveConfig,
        demands: Demands,
        transfers: Transfers,
        checks: Checks,
        inputs: LimitInputs,
        odometer: Odometer,
    ) -> None:
        self._config, self._demands, self._transfers = config, demands, transfers
        self._checks, self._inputs, self._odometer = checks, inputs, odometer
        self.power = OFF
        self.state = power.DISABLED
        """As the drive last told it."""
        self.emergencies = 0
        """The faults that it has announced since it was switched on."""
        self._braked_s: float | None = None

    @property
    def at_rest(self) -> bool:
        return self._odometer.still and self.state is power.DISABLED

    def follow(self, demand: DriveDemand, granted: bool, now_s: float) -> list[Frame]:
        """`granted`: the demand is for power, and no problem has locked that out."""
        demands, inputs, transfers = self._demands, self._inputs, self._transfers
        if granted and not self.power.told_on and self.state is power.DISABLED:
            self.power = ON if self.power.seen_on else SWITCHING_ON
            self.emergencies = demands.direction = 0
            transfers.waiting += self._checks.before_power()
        elif not demand.enable or (not granted and now_s >= (self._braked_s or now_s)):
            # Without power the motor coasts, so a stop that is the driver's own idea brakes first.
            self._switch_off()
        if inputs.kept and inputs.lifted != (demand.unblocked and granted):
            transfers.waiting += inputs.put_back() if inputs.lifted else inputs.lift()
        batch = self._speed(demand, granted, now_s) if self.power.told_on or demands.rpm else []
        controlword = power.controlword(self.state, demands.controlword, on=self.power.told_on)
        if self.power is ON or (controlword == power.ENABLE_OPERATION and transfers.unconfirmed):
            controlword = demands.controlword
        current_ma = demand.current_limit_ma or demands.current_limit_ma
        return batch + demands.control(
            controlword, current_ma, now_s, repeat=demand.enable or not self.at_rest
        )

    def _speed(self, demand: DriveDemand, granted: bool, now_s: float) -> list[Frame]:
        demands, counts, max_rpm = self._demands, self._odometer.own_counts, self._config.max_rpm
        may_run = granted and self.power.told_on and self.state is power.ENABLED
        if not (may_run and demand.speed_rpm and demand.fence_counts > 0):
            return [demands.stop()]
        direction = 1 if demand.speed_rpm > 0 else -1
        if direction != demands.direction:
            self._transfers.waiting.append(Step(objects.LIMITS[direction]))
            return demands.arm(direction, counts, demand.fence_counts)
        if not demands.rpm and self._transfers.unconfirmed:
            return demands.arm(direction, counts, demand.fence_counts)
        rpm = round(min(max(demand.speed_rpm, -max_rpm), max_rpm))
        self._odometer.expect(rpm, now_s)
        return [demands.run(rpm, counts, demand.fence_counts)]

    def see(self, state: power.State) -> None:
        before, self.state = self.state, state
        if self.power is SWITCHING_OFF and state not in power.POWERED:
            self.power = OFF
        elif self.power.told_on and state is power.ENABLED:
            self.power = ON
        elif self.power.told_on and before is power.ENABLED:
            self._transfers.waiting.appendleft(Step(objects.FAULTS))

    # The ways to stop

    def allow_for_braking(self, now_s: float) -> None:
        if rpm := max(abs(self._demands.rpm), abs(self._odometer.speedometer.speed_rpm)):
            self._braked_s = self._config.braked_s(rpm, now_s)

    def let_go(self) -> None:
        """The contact is lost."""
        self._demands.rpm = self._demands.direction = 0
        self._switch_off()

    def blind_stop(self, now_s: float) -> int:
        """The controlword for a drive of which nothing is known."""
        if self._braked_s is None:
            self._braked_s = now_s + _FIRST_TAIL_S
        return power.QUICK_STOP if now_s < self._braked_s else power.DISABLE_VOLTAGE

    def settle(self, now_s: float) -> list[Frame]:
        """Brake a motor that was found turning, and then switch it off."""
        demands = self._demands
        controlword = power.controlword(self.state, demands.controlword, on=False)
        if not self._odometer.still and self.state is not power.FAULT:
            controlword = power.QUICK_STOP
        return demands.control(controlword, demands.current_limit_ma, now_s, repeat=True)

    def close_fence(self) -> list[Frame]:
        batch = self._demands.arm(1, self._odometer.own_counts, 1)
        self._demands.direction = 0
        return batch

    def _switch_off(self) -> None:
        self.power = SWITCHING_OFF if self.power.seen_on else OFF
