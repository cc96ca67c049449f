"""Two filters between a position sensor and its users. Their fields are plain numbers, for checkpoints."""

from dataclasses import dataclass


@dataclass
class Tracker:
    """Holds back a sample that the motor's speed cannot explain, until the next one confirms it."""

    position: float = 0.0
    started: bool = False
    doubting: bool = False
    wild_samples: int = 0

    def update(self, sample: float, speed: float, noise: float, dt_s: float) -> float:
        """Returns the size of a confirmed jump, else 0."""
        expected = self.position + speed * dt_s
        jump = sample - expected
        if not self.started or abs(jump) <= noise + abs(speed) * (dt_s + 0.02):
            self.wild_samples += self.doubting
            jump = 0.0
        elif not self.doubting:
            self.position, self.doubting = expected, True
            return 0.0
        self.position, self.started, self.doubting = sample, True, False
        return jump

    def lose(self) -> None:
        self.started = self.doubting = False


@dataclass
class SlipGauge:
    """How far a sensor and a motor's Hall count have drifted apart, as the span of their difference.

    Backlash only moves the difference to and fro, so its span stays small wherever in the play it began.
    """

    started: bool = False
    low: float = 0.0
    high: float = 0.0
    last_motor: float = 0.0
    motor_origin: float = 0.0
    sensor_origin: float = 0.0
    """The origins are where the two last agreed at rest, for the message."""

    def update(self, motor: float, sensor: float, doubt: float, ratio_tolerance: float) -> float:
        difference = sensor - motor
        if not self.started:
            self.started, self.low, self.high = True, difference + doubt, difference - doubt
            self.last_motor = self.motor_origin = motor
            self.sensor_origin = sensor
        forgiven = ratio_tolerance * abs(motor - self.last_motor)
        self.last_motor = motor
        self.high = max(self.high - forgiven, difference - doubt)
        self.low = min(self.low + forgiven, difference + doubt)
        return self.high - self.low
