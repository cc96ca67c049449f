"""The tilt: one motor, an incremental scale, and the linkage to the mirror."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from controller.mechanism.api.io import Inputs
from controller.mechanism.api.memory import TiltKnowledge
from controller.mechanism.parts.drivetrain import Drivetrain, Windows
from controller.mechanism.parts.gear_curve import Gearing
from controller.mechanism.parts.motor import Motor, MotorSpec
from controller.motion.bounds import clamp
from controller.motion.linkage import Linkage
from controller.motion.profile import Limits
from controller.settings.schema import Settings

# Less than the millimetre between the Cassegrain switch and the hard stop, wherever the switch is set.
RUNAWAY_MM = 0.7
# A screw that breaks loose leaps by the gearhead's wind-up, which is up to 7 µm.
BREAKAWAY_LEAP_MM = 0.012
# The screw's error in one turn, from peak to peak, and the least travel in which it swings.
LEAD_MM, LEAD_ERROR_MM, LEAD_ERROR_SPAN_MM = 1.0, 0.006, 0.3
HARMONICS, BINS = 2, 12
# The same for the errors of the scale and the screw along their lengths.
LENGTH_ERROR_MM, LENGTH_ERROR_SPAN_MM = 0.003, 10.0
# Backlash and wind-up come to between none and twice this.
PLAY_MM = 0.010
# The most that warmth moves the stage, the screw and the scale against each other.
THERMAL_MM_K = 0.001


@dataclass(slots=True)
class ScaleState:
    mark: int = 0
    pulses: int = 0
    """The pulses of the reference mark that have been looked at."""


class Tilt(Drivetrain):
    __slots__ = ("homing", "known", "linkage", "mm_per_count", "scale", "settings", "temperature_c")

    NAME = "tilt"
    SENSOR = "scale"
    HOLD_SETTING = "tilt.hold_um"
    SWITCH_MARGIN = 1.0
    RATIO_TOLERANCE = 0.02

    def __init__(self, settings: Settings, out_of_service: Collection[str]) -> None:
        self.settings = config = settings.tilt
        self.homing = settings.homing
        self.linkage = Linkage(config.linkage_mm, config.linkage_deg)
        windows = Windows(
            resolution=config.scale_count_um / 1000,
            settle=max(config.settle_um, config.scale_count_um / 2) / 1000,
            hold=config.hold_um / 1000,
            focus=config.focus_um / 1000,
            slip=config.slip_mm,
        )
        speed_mm_s = config.speed_mm_s * self.speed_share(out_of_service)
        spec = MotorSpec(
            unit="mm",
            turns_per_unit=config.motor_direction * config.motor_turns_per_mm,
            max_rpm=config.max_motor_rpm,
            limits=Limits(speed_mm_s, config.acceleration_mm_s2, config.jerk_mm_s3),
            quick_stop=config.quick_stop_mm_s2,
            runaway=RUNAWAY_MM,
            gain_per_s=config.gain_per_s,
            deadband=max(windows.resolution, windows.settle / 2) * 0.6,
            following_limit=config.following_error_mm,
            travel_ma=config.travel_current_ma,
            slow_ma=settings.homing.current_ma,
        )
        gearing = Gearing(
            repeat=config.repeat_um / 1000,
            ripple=LEAD_ERROR_MM,
            ripple_span=LEAD_ERROR_SPAN_MM,
            wander=LENGTH_ERROR_MM,
            wander_span=LENGTH_ERROR_SPAN_MM,
            ratio=self.RATIO_TOLERANCE,
            play=PLAY_MM,
            loose=2 * PLAY_MM,
            period=LEAD_MM,
            harmonics=HARMONICS,
            bins=BINS,
        )
        travel = (config.min_mm, config.max_mm)
        super().__init__((Motor("tilt", spec),), windows, travel, gearing, out_of_service)
        self.mm_per_count = config.scale_direction * windows.resolution
        self.known = TiltKnowledge()
        self.scale = ScaleState()
        self.temperature_c: int | None = None
        """The coolest drive's. Its changes stand for the air's."""

    def read(self, inputs: Inputs, dt_s: float) -> None:
        self.lead.read(inputs.tilt, dt_s)
        reading, switches = inputs.sensors.scale_counts, inputs.sensors.switches
        if (
            self.reading.valid
            and not reading.valid
            and self.known.resting_gap_mm is not None
            and self.referenced
        ):
            # The count may not come back, and what it has shown of the drift must not go with it.
            self.note(drift_mm=self.drift_mm, resting_gap_mm=self.position - self.lead.hall)
        self._track(reading, reading.value * self.mm_per_count, dt_s)
        self.locate()
        self._update_axes(switches.tilt_low, switches.tilt_high, switches.valid, dt_s)
        self.lead.measure_friction()

    def locate(self) -> None:
        self.position = self.estimator.position
        if self.zero is not None:
            if self.blind:
                self.position = self.witness.place_at(self.position)
            else:
                self.position += self.homing.stop_mm - self.zero * self.mm_per_count

    def note(self, **changes: Any) -> None:
        self.known = self.known._replace(**changes)

    @property
    def scale_mm(self) -> float:
        """The last sample, from the counter's own zero, which homing does not change."""
        return self.tracker.position

    def forget_reference(self, why: str) -> None:
        self.note(resting_gap_mm=None)
        # Without the scale, a zero is no count of it.
        (super().void_reference if self.blind else super().forget_reference)(why)

    def void_reference(self, why: str) -> None:
        self.note(resting_gap_mm=None)
        super().void_reference(why)

    def lose_count(self, motor: Motor, why: str) -> None:
        super().lose_count(motor, why)
        self.witness.forget_spots()
        self.note(resting_gap_mm=None, drift_mm=0.0, stretch_mm=0.0, learned_c=None)
        if self.blind or not self.referenced:
            self.forget_reference(why)

    def lose_scale_count(self, why: str) -> None:
        self.void_reference(why)
        self.tracker.lose()
        self.gauge.restart()
        self.jump, self.estimator.started = 0.0, False

    def warmth_mm(self, since_c: int | None) -> float:
        """The most that the change of temperature can explain. A drive reports whole degrees."""
        now_c = self.temperature_c
        return THERMAL_MM_K * (1 + (0 if now_c is None or since_c is None else abs(now_c - since_c)))

    @property
    def drift_mm(self) -> float:
        drift_mm, resting_mm = self.known.drift_mm, self.known.resting_gap_mm
        if resting_mm is None or self.zero is None:
            return drift_mm
        return drift_mm + self.position - self.lead.hall - resting_mm

    @property
    def thermal_mm(self) -> float:
        """The part of the drift at rest that is taken for warmth."""
        most_mm = self.warmth_mm(self.known.homed_c)
        return clamp(self.drift_mm, -most_mm, most_mm)

    def along_screw(self, stage_mm: float) -> float:
        return (stage_mm - self.homing.stop_mm) / (self.travel[1] - self.homing.stop_mm)

    @property
    def gap(self) -> float:
        stretch_mm = self.known.stretch_mm * self.along_screw(self.position)
        return self.position - self.lead.hall - self.thermal_mm - stretch_mm

    @property
    def way(self) -> int:
        return self.witness.known.way

    def leave(self) -> None:
        super().leave()
        self.note(drift_mm=self.drift_mm, resting_gap_mm=None)

    @property
    def play(self) -> float:
        # The screw is preloaded, but homing runs it into a spring.
        if not self.referenced:
            return self.windows.slip
        return self.windows.focus if self.lead.dormant else max(self.windows.focus, BREAKAWAY_LEAP_MM)

    def describe(self, distance: float) -> str:
        return f"{distance * 1000:+.1f} µm"
