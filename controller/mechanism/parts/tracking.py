"""The filters between a position sensor and its users."""

import math
from dataclasses import dataclass

from controller.motion.bounds import clamp

# The estimate's time constants. At rest it leaves a quarter of a sway of 2 Hz; in motion it must keep up.
RESTING_S, MOVING_S = 0.3, 0.15
# In samples: half a second holds a whole period of the slowest sway, and five follow the wind.
NOISE_KNOWN_SAMPLES, NOISE_MEMORY_SAMPLES = 50, 500


@dataclass(slots=True)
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


@dataclass(slots=True)
class Estimator:
    """The position without the sensor's shake, and the size of that shake.

    The motor's Hall count carries the estimate along, and the sensor pulls it back slowly. It never strays
    further from the sensor than shake can explain, so a real shift shows at once.
    """

    position: float = 0.0
    started: bool = False
    variance: float = 0.0
    samples: int = 0

    def update(self, sample: float, moved: float, band: float, share: float) -> None:
        position = self.position + moved if self.started else sample
        position += (sample - position) * (share if share < 1.0 else 1.0)
        self.position, self.started = clamp(position, sample - band, sample + band), True

    def listen(self, sample: float) -> None:
        """Take a sample of an axis that stands, after `update`."""
        self.samples = min(self.samples + 1, NOISE_MEMORY_SAMPLES)
        self.variance += ((sample - self.position) ** 2 - self.variance) / self.samples

    @property
    def noise(self) -> float:
        """One standard deviation."""
        return math.sqrt(self.variance)

    @property
    def noise_known(self) -> bool:
        return self.samples >= NOISE_KNOWN_SAMPLES


@dataclass(slots=True)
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

    def restart(self) -> None:
        self.started = False

    def rest_at(self, motor: float, sensor: float) -> None:
        self.motor_origin, self.sensor_origin = motor, sensor
