"""What the rotation and the tilt have in common: motors, a sensor, two switches, and windows."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

from controller.mechanism.api.memory import Mismatch
from controller.mechanism.parts.gear_curve import Gearing, Survey
from controller.mechanism.parts.motor import LINE_DELAY, RUNNING, Motor
from controller.mechanism.parts.switch import Switch
from controller.mechanism.parts.tracking import MOVING_S, RESTING_S, Estimator, SlipGauge, Tracker
from controller.mechanism.parts.witness import Witness
from drivers.protocols import SCAN_S, Reading

_ROUNDING = 1e-9
# In standard deviations of the sensor's noise: how far one sample may be from the truth, and the estimate.
SHAKE, ESTIMATE_ERROR = 3.0, 0.4
# A crawl covers this share of the settle window in one cycle of the line, within these speeds of the motor.
# Below 20 rpm a drive's speed is ragged; above 60 rpm a motor that is switched off coasts too far.
CRAWL_PER_CYCLE, CRAWL_RPM = 0.4, (25, 60)
# A run-up lasts this long at a crawl, plus this many lags of the speed loop, whose jumps grow with its lag.
RUN_UP_S, RUN_UP_LAGS = 0.15, 10
# Each landing corrects the overrun by this share of its miss. The bounds keep a jump from spoiling it.
OVERRUN_LEARNING, OVERRUN_STEP_S, OVERRUN_RANGE_S = 0.3, 0.02, 0.1
# Of the top speed, with a sensor or a switch out of service: someone who watches has time to stop it.
LIMPING = 1 / 3


@dataclass(frozen=True, slots=True)
class Windows:
    resolution: float
    settle: float
    hold: float
    focus: float
    slip: float


@dataclass(slots=True)
class Overrun:
    """How long a crawling motor runs on when it is switched off, beyond the line's delay."""

    seconds: float = 0.005


@dataclass(slots=True)
class Health:
    failures: int = 0
    """Commands in a row that a fault of this axis has ended."""
    supplied: bool = True
    """False from the opening of the relay until its drives have answered anew."""


class Drivetrain:
    __slots__ = (
        "_pace", "_switches_used", "blind", "by_hall", "estimator", "gauge", "health", "high_switch",
        "holding", "jump", "lead", "low_switch", "motors", "overrun", "position", "reading",
        "switches", "tracker", "travel", "windows", "witness", "zero",
    )  # fmt: skip

    NAME: ClassVar[str]
    SENSOR: ClassVar[str]
    HOLD_SETTING: ClassVar[str]
    SWITCH_MARGIN: ClassVar[float]
    """No switch is this far inside the soft limits."""
    RATIO_TOLERANCE: ClassVar[float]
    """How far the true gear ratio may be from the configured one."""

    def __init__(
        self,
        motors: tuple[Motor, ...],
        windows: Windows,
        travel: tuple[float, float],
        gearing: Gearing,
        out_of_service: Collection[str],
    ) -> None:
        self.motors = motors
        self.lead = motors[0]
        """The motor that positions."""
        self.windows = windows
        self.travel = travel
        self.blind = self.SENSOR in out_of_service
        """The Hall count stands in for the sensor."""
        self._switches_used = tuple(
            f"{self.NAME}_{end}_switch" not in out_of_service for end in ("low", "high")
        )
        self.witness = Witness(gearing)
        self.health = Health()
        self.zero: float | None = None
        """The reference in force: the clutch's zero in degrees, or the scale's count at the homing stop."""
        self.reading = Reading()
        self.tracker = Tracker()
        self.estimator = Estimator()
        self.gauge = SlipGauge()
        self.overrun = Overrun()
        self.position = 0.0
        """The estimate."""
        self.jump = 0.0
        self.switches = (Switch(), Switch())
        """Low and high."""
        self.low_switch = self.high_switch = False
        self.holding = False
        """A move has ended, and the mirror is meant to stay."""
        self.by_hall = False
        """Close the loop on the Hall count, as a jog does: on the bench, the sensor is what is in doubt."""
        self._pace = 1.0

    @classmethod
    def speed_share(cls, out_of_service: Collection[str]) -> float:
        return LIMPING if any(part.startswith((cls.NAME, cls.SENSOR)) for part in out_of_service) else 1.0

    @property
    def referenced(self) -> bool:
        return self.zero is not None

    def forget_reference(self, why: str) -> None:
        """It must be found again. Until then, the oldest one is kept to compare the new one with."""
        former = self.witness.known.former_zero
        self.witness.note(former_zero=self.zero if former is None else former, lost_because=why)
        self.zero = None

    def void_reference(self, why: str) -> None:
        """The count that it rests on is gone, so there is nothing to compare a new one with."""
        self.witness.note(former_zero=None, lost_because=why)
        self.zero = None

    def lose_count(self, motor: Motor, why: str) -> None:
        """The motor may have turned while nobody counted."""
        self.gauge.restart()

    def suspect(self, size: float, why: str, *, jammed: bool = False) -> None:
        """Sensor and motor have differed by `size`. The witnesses will settle that; the gauge starts anew."""
        self.witness.note(mismatch=Mismatch(self.position, size, jammed))
        self.forget_reference(why)
        self.gauge.restart()

    @property
    def watched(self) -> bool:
        """Without a reference nothing is lost by a push at rest, and a jog is how a sensor is examined."""
        return self.zero is not None or (self.lead.axis.enable and not self.by_hall)

    @property
    def gap(self) -> float:
        """The sensor less the Hall count, without what is known to make them differ."""
        raise NotImplementedError

    @property
    def way(self) -> int:
        """The side of the play that it stands on; 0 if that is not known."""
        raise NotImplementedError

    def leave(self) -> None:
        """A motor is about to turn."""
        self.witness.note(parked=None, way=0)

    def stands_at(self, target: float) -> bool:
        """By its sensor, or without one by its last arrival."""
        place = self.position if self.referenced and self.reading.valid else self.witness.known.parked
        return place is not None and abs(place - target) <= self.windows.focus

    @property
    def uncertainty(self) -> float | None:
        return self.witness.known.checked[1] if self.witness.known.checked else None

    def vouches_for(self, window: float) -> bool:
        """Its witnesses leave no doubt that it is where it seems to be."""
        if not self.referenced or self.witness.known.doubt:
            return False
        return not self.blind or (self.uncertainty is not None and self.uncertainty <= window)

    @property
    def ailing(self) -> bool:
        """It fails whenever it is tried, so it must not hold the other axis up."""
        return self.health.failures > 1

    @property
    def answering(self) -> bool:
        drives = all(motor.status.ready and motor.status.position_counts.valid for motor in self.motors)
        return drives and self.fresh and self.health.supplied

    @property
    def play(self) -> float:
        """How far the sensor may leap just now without its motor. Any more is a false count, or a blow."""
        raise NotImplementedError

    def describe(self, distance: float) -> str:
        """A small distance with its sign, in the unit that its window has."""
        raise NotImplementedError

    def size(self, distance: float) -> str:
        return self.describe(abs(distance)).removeprefix("+")

    @property
    def noise(self) -> float:
        return self.estimator.noise

    @property
    def settle_reach(self) -> float:
        """An estimate this far from the target may still be inside the settle window."""
        return min(self.windows.settle + ESTIMATE_ERROR * self.noise, self.windows.hold)

    @property
    def crawl(self) -> float:
        """The speed at which a move ends."""
        per_rpm = 1 / 60 / abs(self.lead.spec.turns_per_unit)
        speed = CRAWL_PER_CYCLE * self.windows.settle / self.lead.status.cycle_s
        return max(CRAWL_RPM[0] * per_rpm, min(CRAWL_RPM[1] * per_rpm, speed))

    @property
    def run_up(self) -> float:
        """The distance in which an axis gets over its start, and down to a steady crawl."""
        lag_s = self.lead.loop_lag_s
        distance = max(self.crawl * (RUN_UP_S + RUN_UP_LAGS * lag_s), 2 * SHAKE * self.noise)
        return min(distance, self.longest_run_up)

    @property
    def longest_run_up(self) -> float:
        """It backs away by twice this, which must not count as a following error."""
        return self.lead.spec.following_limit / 5

    @property
    def overrun_s(self) -> float:
        return LINE_DELAY * self.lead.status.cycle_s + self.overrun.seconds

    def learn_overrun(self, overshoot: float) -> None:
        step_s = max(-OVERRUN_STEP_S, min(OVERRUN_STEP_S, overshoot / self.crawl))
        learnt_s = self.overrun.seconds + OVERRUN_LEARNING * step_s
        self.overrun.seconds = max(-OVERRUN_RANGE_S, min(OVERRUN_RANGE_S, learnt_s))

    def _track(self, reading: Reading, sample: float, dt_s: float) -> None:
        if self.blind:
            reading, sample = self.lead.status.position_counts._replace(age_s=0.0), self.lead.hall
        blind_s = self.reading.age_s + reading.age_s + (dt_s - SCAN_S if dt_s > SCAN_S else 0.0)
        self.reading, self.jump = reading, 0.0
        if not reading.valid:
            self.tracker.lose()
            self.estimator.started = False
            return
        if not self.watched:
            self.gauge.restart()
        motor, noise = self.lead, self.estimator.noise
        asked, speed = motor.axis.speed, motor.speed
        # Two samples are compared, and each shakes.
        doubt = max(self.windows.hold / 2, 1.5 * SHAKE * noise)
        if motor.axis.enable:
            # A late answer falsifies the drive's speed, and in a gap between samples anything may happen.
            doubt += abs(asked - speed) * 3 * SCAN_S
            if blind_s:
                doubt += (max(abs(asked), abs(speed)) + motor.spec.quick_stop * blind_s) * blind_s
        self.jump = self.tracker.update(sample + speed * reading.age_s, speed, doubt, dt_s)
        self._estimate(noise, dt_s)

    def _estimate(self, noise: float, dt_s: float) -> None:
        estimator, windows, sample = self.estimator, self.windows, self.tracker.position
        band = SHAKE * noise + windows.resolution / 2
        if not (self.holding or self.dormant):
            estimator.update(sample, self.lead.moved, band, dt_s / MOVING_S)
            return
        estimator.started &= abs(self.jump) <= windows.hold + band  # such a leap is no shake
        # A gust may carry single samples beyond the hold window, as long as they meet the requirement.
        estimator.update(sample, 0.0, max(band, windows.focus - windows.hold), dt_s / RESTING_S)
        estimator.listen(sample)

    def _update_axes(self, low_signal: bool, high_signal: bool, valid: bool, dt_s: float) -> None:
        (low, high), (low_used, high_used) = self.switches, self._switches_used
        low.update(low_signal and low_used, valid, dt_s)
        high.update(high_signal and high_used, valid, dt_s)
        self.low_switch, self.high_switch = low.active, high.active
        lead, by_sensor = self.lead, not self.by_hall
        for motor in self.motors:
            motor.update(self.position if by_sensor and motor is lead else motor.hall, dt_s, self._pace)
        lead.axis.travel = self.travel if by_sensor and self.referenced else None
        lead.axis.see_switches(low.active, high.active)
        known = self.witness.known
        if (known.parked is not None or known.way) and any(motor.wanted for motor in self.motors):
            self.leave()
        if lead.wanted:
            self._follow_travel()
        if not (low_used and high_used):
            for motor in self.motors:
                motor.unblocked = motor.wanted  # its drive may be wired to the same broken switch

    def _follow_travel(self) -> None:
        witness, lead = self.witness, self.lead
        _, velocity, acceleration = lead.axis.setpoint
        steady = not acceleration and abs(velocity) > RUNNING * lead.spec.limits.speed
        if steady and lead.axis.travel and witness.learning and not self.blind:
            witness.survey.add(self.position, self.tracker.position - lead.hall)

    @property
    def has_low_switch(self) -> bool:
        return self._switches_used[0]

    def write(self, may_start: bool) -> None:
        """Set each motor's demand. They share one pace, so that a slave stays with a saturated master."""
        paused, slowest = self._may_be_on_switch, 1.0
        for motor in self.motors:
            if motor.write(self._pace, may_start, paused).speed_rpm and (pace := motor.axis.pace) < slowest:
                slowest = pace
        self._pace = slowest

    @property
    def _may_be_on_switch(self) -> bool:
        """Braking begins at a switch's first sample. If that was a glitch, the move goes on."""
        (low, high), axis = self.switches, self.lead.axis
        if not (low.suspected or high.suspected):
            return False
        # Unhomed, even the direction is in doubt.
        blind = axis.travel is None and abs(axis.speed) > RUNNING * axis.loop.top_speed
        return blind or (axis.speed > 0 and high.suspected) or (axis.speed < 0 and low.suspected)

    def power(self, on: bool) -> None:
        if on and self.off:
            self.witness.survey = Survey(self.witness.gearing)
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
        # Here and in `dormant`, the first test spares a scan in motion the loop.
        return self.lead.still and all(motor.still for motor in self.motors)

    @property
    def dormant(self) -> bool:
        return not self.lead.wanted and all(motor.dormant for motor in self.motors)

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
        """The nearest position that the sensor can show, which is what a target is."""
        return round(target / self.windows.resolution) * self.windows.resolution
