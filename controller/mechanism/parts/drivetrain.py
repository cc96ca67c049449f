"""What the rotation and the tilt have in common: motors, a sensor, two switches, and windows."""

from typing import ClassVar, NamedTuple

from controller.mechanism.api.io import SCAN_S
from controller.mechanism.parts.motor import Motor
from controller.mechanism.parts.tracking import SlipGauge, Tracker
from drivers.protocols import Reading

_ROUNDING = 1e-9


class Windows(NamedTuple):
    resolution: float
    settle: float
    hold: float
    focus: float
    slip: float


class Drivetrain:
    NAME: ClassVar[str]
    SWITCH_MARGIN: ClassVar[float]
    """No switch is this far inside the soft limits."""
    RATIO_TOLERANCE: ClassVar[float]
    """How far the true gear ratio may be from the configured one."""

    def __init__(self, motors: tuple[Motor, ...], windows: Windows, travel: tuple[float, float]) -> None:
        self.motors = motors
        self.lead = motors[0]
        """The motor that positions."""
        self.windows = windows
        self.travel = travel
        self.reading = Reading()
        self.tracker = Tracker()
        self.gauge = SlipGauge()
        self.position = 0.0
        self.jump = 0.0
        self.low_switch = self.high_switch = False
        self.by_hall = False
        """Close the loop on the Hall count, as a jog does: on the bench, the sensor is what is in doubt."""
        self._pace = 1.0

    @property
    def referenced(self) -> bool:
        raise NotImplementedError

    def forget_reference(self) -> None:
        raise NotImplementedError

    def doubt_gearing(self) -> None:
        """A Hall count no longer tells where its pinion is: drop a reference that rests on it."""

    @property
    def play(self) -> float:
        """How far the sensor may leap just now without its motor. Any more is a false count, or a blow."""
        raise NotImplementedError

    def describe(self, distance: float) -> str:
        """A small distance, in the unit that its window has."""
        raise NotImplementedError

    def _track(self, reading: Reading, sample: float, dt_s: float) -> None:
        blind_s = self.reading.age_s + reading.age_s + max(dt_s - SCAN_S, 0.0)
        self.reading, self.jump = reading, 0.0
        if not reading.valid:
            self.tracker.lose()
            return
        motor, noise = self.lead, self.windows.hold / 2
        if motor.axis.enable:
            # A late answer falsifies the drive's speed, and in a gap between samples anything may happen.
            noise += abs(motor.axis.speed - motor.speed) * 3 * SCAN_S
            noise += (
                max(abs(motor.axis.speed), abs(motor.speed)) + motor.spec.quick_stop * blind_s
            ) * blind_s
        self.jump = self.tracker.update(sample + motor.speed * reading.age_s, motor.speed, noise, dt_s)

    def _update_axes(self, low_switch: bool, high_switch: bool, dt_s: float) -> None:
        self.low_switch, self.high_switch = low_switch, high_switch
        for motor in self.motors:
            by_sensor = motor is self.lead and not self.by_hall
            motor.update(self.position if by_sensor else motor.hall, dt_s, self._pace)
        self.lead.axis.travel = self.travel if self.referenced and not self.by_hall else None
        self.lead.axis.see_switches(low_switch, high_switch)

    def write(self, may_start: bool) -> None:
        """Set each motor's demand. They share one pace, so that a slave stays with a saturated master."""
        pace, self._pace = self._pace, 1.0
        for motor in self.motors:
            if motor.write(pace, may_start).speed_rpm:
                self._pace = min(self._pace, motor.axis.pace)

    def power(self, on: bool) -> None:
        for motor in self.motors:
            motor.power(on)
        if not on:
            self.by_hall = False

    @property
    def on(self) -> bool:
        return all(motor.on for motor in self.motors)

    @property
    def off(self) -> bool:
        return all(motor.off for motor in self.motors)

    @property
    def still(self) -> bool:
        return all(motor.still for motor in self.motors)

    @property
    def in_motion(self) -> bool:
        return any(motor.axis.remaining_s > 0 for motor in self.motors)

    @property
    def fresh(self) -> bool:
        return self.reading.valid and self.reading.age_s < 0.05 and not self.tracker.doubting

    def within(self, target: float, window: float) -> bool:
        return self.reading.valid and abs(self.position - target) <= window + _ROUNDING

    def allows(self, position: float) -> bool:
        return self.travel[0] <= position <= self.travel[1]

    def on_count(self, target: float) -> float:
        """The nearest position that the sensor can show, so that the loop can reach an error of zero."""
        return round(target / self.windows.resolution) * self.windows.resolution
