"""The drive profile of an MCBL 300x CO, CiA 402: its states, and what its objects do to the motor."""

from collections.abc import Callable

from simulator.devices.canopen_objects import Key, Object
from simulator.devices.drive import Drive
from simulator.devices.drive_commands import current_ma, temperature_c
from simulator.parameters import CanBehaviour

# Each state is its bits in the statusword.
DISABLED, READY, SWITCHED_ON, ENABLED, QUICK_STOP, REACTING, FAULT = 0x40, 0x21, 0x23, 0x27, 0x07, 0x0F, 0x08
OVER_VOLTAGE, OVER_TEMPERATURE, HEARTBEAT_LOST = 0x0004, 0x0008, 0x0100

_CONTROLWORD, _MODE, _TARGET = (0x6040, 0), (0x6060, 0), (0x60FF, 0)
_LOWER, _UPPER, _NEGATIVE, _POSITIVE = (0x257D, 1), (0x257D, 2), (0x2310, 1), (0x2310, 2)
_VELOCITY_MODE, _RESET_FAULT, _HALT = 3, 0x80, 0x100
_STANDING_RPM = 20


class Profile:
    """Only profile velocity mode moves the motor."""

    behaviour: CanBehaviour

    def __init__(self, drive: Drive) -> None:
        self.drive = drive
        self.heartbeat_lost = self._target_is_new = False

    def boot(self, objects: dict[Key, Object], now_s: float) -> None:
        """The drive has restarted. What a fault left in its flash shows as it would on the RS variant."""
        settings = self.drive.settings
        self.objects = objects
        self.values = {key: each.factory for key, each in objects.items() if not each.setting}
        self.values[_POSITIVE] = settings["HB"] & settings["HD"]
        self.values[_NEGATIVE] = settings["HB"] & ~settings["HD"]
        self.state, self.heartbeat_lost = DISABLED, False
        if settings["EN"]:
            self.state, self.values[_MODE], self.values[_TARGET] = ENABLED, _VELOCITY_MODE, settings["V"]
        settings["MODE"] = settings["SOR"] = 0
        self.apply(now_s)

    @property
    def faults(self) -> int:
        drive = self.drive
        return (
            OVER_VOLTAGE * drive.over_voltage
            | OVER_TEMPERATURE * drive.overheated
            | HEARTBEAT_LOST * self.heartbeat_lost
        )

    def get(self, key: Key, now_s: float) -> int:
        if measure := _MEASURED.get(key):
            return measure(self, now_s)
        setting = self.objects[key].setting
        return self.drive.settings[setting] if setting else self.values[key]

    def put(self, key: Key, value: int) -> None:
        """It takes effect with `apply`."""
        values = self.values
        if setting := self.objects[key].setting:
            self.drive.settings[setting] = value
            return
        crossing = (key == _LOWER and value > values[_UPPER]) or (key == _UPPER and value < values[_LOWER])
        if crossing and self.behaviour.limits_must_be_ordered:
            return
        if key == _CONTROLWORD:
            self.state = self._commanded(value, rising=value & ~values[key])
        values[key] = value
        self._target_is_new |= key == _TARGET

    def fail(self, now_s: float) -> None:
        braking = self.behaviour.fault_brakes and self.state in (ENABLED, QUICK_STOP, REACTING)
        self.state = REACTING if braking else FAULT
        self.apply(now_s)

    def follow(self, now_s: float) -> None:
        """The changes of state that nobody commands."""
        drive, before = self.drive, self.state
        if before in (QUICK_STOP, REACTING) and not drive.ramp_rpm and abs(drive.motor.rpm) < _STANDING_RPM:
            if before == REACTING:
                self.state = FAULT
            elif not self.behaviour.quick_stop_holds:
                self.state = DISABLED
        elif (
            drive.overheated
            and drive.behaviour.needs_enable_after_overheating
            and before not in (DISABLED, FAULT)
        ):
            self.state = FAULT
        if self.state != before:
            self.apply(now_s)

    def apply(self, now_s: float) -> None:
        drive, values, state = self.drive, self.values, self.state
        settings = drive.settings
        on = state in (ENABLED, QUICK_STOP, REACTING) or (
            state == SWITCHED_ON and self.behaviour.powered_when_switched_on
        )
        if on != settings["EN"]:
            settings["EN"] = int(on)
            if not on and not drive.behaviour.target_survives_disable:
                values[_TARGET] = 0
        settings["LL-"], settings["LL+"] = values[_LOWER], values[_UPPER]
        settings["APL"] = values[0x2338, 2] & self.behaviour.limits_act
        settings["HB"], settings["HD"] = (values[_NEGATIVE] | values[_POSITIVE]) & 7, values[_POSITIVE] & 7
        settings["AC"] = min(values[0x6083, 0], 30000)
        settings["DEC"] = min(values[0x6085 if state in (QUICK_STOP, REACTING) else 0x6084, 0], 30000)
        rpm = 0
        if state == ENABLED and values[_MODE] == _VELOCITY_MODE and not values[_CONTROLWORD] & _HALT:
            rpm = max(-30000, min(30000, round(values[_TARGET] * self._motor_rpm_per_unit())))
        if self._target_is_new or rpm != settings["V"]:
            self._target_is_new = False
            drive.set_speed(rpm, now_s)
        drive.update_power()

    def _motor_rpm_per_unit(self) -> float:
        values = self.values
        return values[0x6091, 1] / values[0x6091, 2] * (-1 if values[0x607E, 0] & 0x40 else 1)

    def _commanded(self, word: int, rising: int) -> int:
        state = self.state
        if state in (FAULT, REACTING):
            cured = state == FAULT and not self.drive.overheated and not self.heartbeat_lost
            return DISABLED if cured and rising & _RESET_FAULT else state
        if word & _RESET_FAULT:
            return state
        if not word & 0b0010:  # disable voltage
            return DISABLED
        if not word & 0b0100:  # quick stop
            return QUICK_STOP if state in (ENABLED, QUICK_STOP) else DISABLED
        if state == QUICK_STOP:
            return ENABLED if word & 0b1111 == 0b1111 else state
        if not word & 0b0001:  # shut down
            return READY
        if state == DISABLED:
            return state
        return ENABLED if word & 0b1000 else SWITCHED_ON

    def _position(self, now_s: float) -> int:
        return self.drive.read_position(now_s) * (-1 if self.values[0x607E, 0] & 0x80 else 1)

    def _active_inputs(self, now_s: float) -> int:
        return self.drive.blocked(-1) | self.drive.blocked(1) << 1


_MEASURED: dict[Key, Callable[[Profile, float], int]] = {
    (0x2320, 0): lambda profile, _: profile.faults,
    (0x2323, 1): lambda profile, _: temperature_c(profile.drive),
    (0x6041, 0): lambda profile, _: profile.state,
    (0x6061, 0): lambda profile, _: profile.values[_MODE],
    (0x6063, 0): Profile._position,
    (0x6064, 0): Profile._position,
    (0x606C, 0): lambda profile, _: round(profile.drive.motor.rpm),
    (0x6078, 0): lambda profile, now_s: current_ma(profile.drive, now_s),
    (0x60FD, 0): Profile._active_inputs,
}
