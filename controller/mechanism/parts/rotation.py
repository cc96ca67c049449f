"""The rotation: POS on the absolute encoder, and ABL behind its magnetic clutch."""

import math
from collections.abc import Collection
from dataclasses import replace

from controller.mechanism.api.io import Inputs
from controller.mechanism.api.thresholds import COLDEST_GREASE, FOLLOWED, WARM_FRICTION_MA
from controller.mechanism.parts.drivetrain import Drivetrain, Windows
from controller.mechanism.parts.gear_curve import Gearing
from controller.mechanism.parts.motor import Motor, MotorSpec
from controller.motion.profile import Limits
from controller.settings.schema import Settings

ENCODER_RANGE = 2**29
# With the wheel's own play on top, this stays within 1.5°.
RUNAWAY_DEG = 1.43
# From the motors' data sheet: the speed at which drag doubles the friction.
DRAG_RPM = 4600.0
# Of the clutch's period: within this of its zero, it takes little but its backlash, and under 15 mA.
SLACK = 0.025
# Further than this outside the soft limits is behind the hard stops.
BEYOND_DEG = 5.0
# Of the clutch's period: between these, no imbalance can lift the wheel off POS.
FIRM = (0.15, 0.35)
# The clutch's peak winds POS's gearhead up by about this much.
WIND_UP_DEG = 21 / 3600
# The wheel's pitch error adds up to 50″ between two places, if they are far enough apart.
PITCH_ERROR_DEG, PITCH_SPAN_DEG = 50 / 3600, 90.0
# One tooth of the wheel: no error of the gears swings faster.
TOOTH_DEG = 1.5
# Of a pinion's turn. A last stage with three planets has its largest errors at the third and the sixth.
HARMONICS, BINS = 6, 60


class Rotation(Drivetrain):
    __slots__ = ("abl", "peak_ma", "period_deg", "pos", "preload_share", "settings")

    NAME = "rotation"
    SENSOR = "encoder"
    HOLD_SETTING = "rotation.hold_counts"
    SWITCH_MARGIN = 2.0
    RATIO_TOLERANCE = 0.0002

    def __init__(self, settings: Settings, out_of_service: Collection[str]) -> None:
        self.settings = config = settings.rotation
        self.peak_ma = settings.clutch.amplitude_ma
        self.period_deg = settings.clutch.period_deg
        self.preload_share: float | None = None
        """What the last proof measured, of the expected current. It is only shown."""
        count_deg = config.count_deg
        windows = Windows(
            resolution=count_deg,
            settle=max(config.settle_counts, 0.5) * count_deg,
            hold=config.hold_counts * count_deg,
            focus=config.focus_arcsec / 3600,
            slip=config.slip_deg,
        )
        speed_deg_s = config.speed_deg_s * self.speed_share(out_of_service)
        spec = MotorSpec(
            unit="°",
            turns_per_unit=config.pos_direction * config.gear_ratio / 360,
            max_rpm=config.max_motor_rpm,
            limits=Limits(speed_deg_s, config.acceleration_deg_s2, config.jerk_deg_s3),
            quick_stop=config.quick_stop_deg_s2,
            runaway=RUNAWAY_DEG,
            gain_per_s=config.gain_per_s,
            deadband=max(count_deg, windows.settle) / 2,
            following_limit=config.following_error_deg,
            travel_ma=config.travel_current_ma,
            slow_ma=config.slow_current_ma,
            drag_rpm=DRAG_RPM,
        )
        self.pos = Motor("POS", spec)
        # The clutch is soft, so ABL needs no precision, and a stiff loop would only chase the line's jitter.
        self.abl = Motor(
            "ABL",
            replace(
                spec,
                turns_per_unit=config.abl_direction * config.gear_ratio / 360,
                gain_per_s=config.gain_per_s / 4,
                deadband=0.02,
            ),
        )
        gearing = Gearing(
            repeat=config.repeat_arcsec / 3600,
            ripple=config.flank_shift_deg,
            ripple_span=TOOTH_DEG,
            wander=PITCH_ERROR_DEG,
            wander_span=PITCH_SPAN_DEG,
            ratio=0.0,
            play=0.0,
            loose=config.slip_deg,
            period=360 / config.wheel_ratio,
            harmonics=HARMONICS,
            bins=BINS,
        )
        travel = (config.min_deg, config.max_deg)
        super().__init__((self.pos, self.abl), windows, travel, gearing, out_of_service)

    def read(self, inputs: Inputs, dt_s: float) -> None:
        self.pos.read(inputs.pos, dt_s)
        self.abl.read(inputs.abl, dt_s)
        reading, switches = inputs.sensors.encoder_counts, inputs.sensors.switches
        self._track(reading, self.angle_deg(reading.value), dt_s)
        estimate = self.estimator.position
        self.position = self.witness.place_at(estimate) if self.blind else estimate
        if self.pos.wanted or self.abl.wanted:
            self._follow_friction()
            # ABL cannot drive the wheel past POS, and must turn both ways to find or release its clutch.
            self.abl.unblocked = self.low_switch or self.high_switch
        self._update_axes(switches.rotation_low, switches.rotation_high, switches.valid, dt_s)

    def _follow_friction(self) -> None:
        """Current that friction takes never reaches a limiter, so the limits rise with it."""
        if self.referenced and abs(self.offset_deg) < SLACK * self.period_deg:
            for motor in self.motors:
                motor.measure_friction()
        # Both have the same grease. POS also carries the wheel, and either may bind.
        least_ma, known = COLDEST_GREASE * WARM_FRICTION_MA, False
        for motor in self.motors:
            if (friction_ma := motor.friction.current_ma) is not None:
                known = True
                if friction_ma < least_ma:
                    least_ma = friction_ma
        extra_ma = least_ma - WARM_FRICTION_MA if least_ma > WARM_FRICTION_MA else 0.0
        # In tens, since each change is a command to the drive. At full speed, drag doubles the extra.
        travel_ma, slow_ma = 10 * int(2 * extra_ma / 10), 10 * int(FOLLOWED * extra_ma / 10)
        for motor in self.motors:
            motor.travel_ma = motor.spec.travel_ma + travel_ma
            # A jog may meet a hard stop, so it gets nothing on trust.
            motor.slow_ma = motor.spec.slow_ma + (slow_ma if known or not motor.gentle else 0)

    def angle_deg(self, counts: int) -> float:
        # The encoder's wrap may fall inside the travel.
        half = ENCODER_RANGE // 2
        from_zero = (counts - self.settings.encoder_zero_count + half) % ENCODER_RANGE - half
        return self.settings.encoder_direction * from_zero * self.windows.resolution

    def lose_count(self, motor: Motor, why: str) -> None:
        super().lose_count(motor, why)
        self.void_reference(why)
        if motor is self.pos:
            self.witness.forget_spots()

    @property
    def gap(self) -> float:
        share = self.clutch_share if self.referenced else 1.0
        return self.flank_deg + WIND_UP_DEG * (1 - max(share, 0.0))

    @property
    def clutch_share(self) -> float:
        """Of its peak torque, toward higher angles."""
        return math.sin(math.tau * self.offset_deg / self.period_deg)

    @property
    def way(self) -> int:
        # Beyond its travel, the wheel may lean on a hard stop.
        return int(self.on_flank and self.allows(self.on_count(self.position)))

    @property
    def impossible(self) -> str:
        """A sentence, if the angle lies behind the hard stops."""
        low_deg, high_deg = self.travel
        if (
            not self.reading.valid
            or self.blind
            or low_deg - BEYOND_DEG <= self.position <= high_deg + BEYOND_DEG
        ):
            return ""
        return f"The encoder reads {self.position:.1f}°, which cannot be. Check rotation.encoder_zero_count."

    def describe(self, distance: float) -> str:
        return f"{distance * 3600:+.1f}″"

    @property
    def lead_deg(self) -> float:
        """ABL's Hall angle less POS's: the clutch's angle, from an unknown zero."""
        return self.abl.hall - self.pos.hall

    @property
    def offset_deg(self) -> float:
        """How far ABL is ahead of the clutch's nearest zero."""
        assert self.zero is not None
        return self.within_period_deg(self.lead_deg - self.zero)

    def within_period_deg(self, angle_deg: float) -> float:
        """The same angle of the clutch, as near zero as its period allows."""
        half_deg = self.period_deg / 2
        return (angle_deg + half_deg) % self.period_deg - half_deg

    @property
    def pole(self) -> int:
        """Which of the clutch's periods ABL is in."""
        assert self.zero is not None
        return round((self.lead_deg - self.zero) / self.period_deg)

    @property
    def flank_deg(self) -> float:
        """The encoder less POS's Hall angle. On the flank, only the gears' errors change it."""
        return self.position - self.pos.hall

    @property
    def on_flank(self) -> bool:
        """The preload is so firm that no imbalance can lift the wheel off POS."""
        return self.referenced and FIRM[0] <= self.offset_deg / self.period_deg <= FIRM[1]

    @property
    def play(self) -> float:
        return self.windows.focus if self.on_flank else self.windows.slip

    def preloaded(self, offset_deg: float) -> bool:
        # POS takes up its backlash after ABL's travel is planned, so allow for that, within reason.
        tolerance_deg = min(self.windows.slip, offset_deg / 3) if offset_deg else self.windows.slip
        return self.referenced and abs(self.offset_deg - offset_deg) <= tolerance_deg
