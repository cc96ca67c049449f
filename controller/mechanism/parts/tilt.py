"""The tilt: one motor, an incremental scale, and the linkage to the mirror."""

from controller.mechanism.api.io import Inputs
from controller.mechanism.parts.drivetrain import Drivetrain, Windows
from controller.mechanism.parts.motor import Motor, MotorSpec
from controller.motion.linkage import Linkage
from controller.motion.profile import Limits
from controller.settings.schema import Settings

# Less than the millimetre between the Cassegrain switch and the hard stop, wherever the switch is set.
RUNAWAY_MM = 0.7
# A screw that breaks loose leaps by the gearhead's wind-up, which is up to 7 µm.
BREAKAWAY_LEAP_MM = 0.012


class Tilt(Drivetrain):
    __slots__ = ("homing", "linkage", "mm_per_count", "settings", "zero_counts")

    NAME = "tilt"
    HOLD_SETTING = "tilt.hold_um"
    SWITCH_MARGIN = 1.0
    RATIO_TOLERANCE = 0.02

    def __init__(self, settings: Settings) -> None:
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
        spec = MotorSpec(
            unit="mm",
            turns_per_unit=config.motor_direction * config.motor_turns_per_mm,
            max_rpm=config.max_motor_rpm,
            limits=Limits(config.speed_mm_s, config.acceleration_mm_s2, config.jerk_mm_s3),
            quick_stop=config.quick_stop_mm_s2,
            runaway=RUNAWAY_MM,
            gain_per_s=config.gain_per_s,
            deadband=max(windows.resolution, windows.settle / 2) * 0.6,
            following_limit=config.following_error_mm,
            travel_ma=config.travel_current_ma,
            slow_ma=settings.homing.current_ma,
        )
        super().__init__((Motor("tilt", spec),), windows, (config.min_mm, config.max_mm))
        self.zero_counts: float | None = None
        """The scale's count where contact with the homing stop begins."""
        self.mm_per_count = config.scale_direction * windows.resolution

    def read(self, inputs: Inputs, dt_s: float) -> None:
        self.lead.read(inputs.tilt, dt_s)
        reading, switches = inputs.sensors.scale_counts, inputs.sensors.switches
        self._track(reading, reading.value * self.mm_per_count, dt_s)
        self.position = self.estimator.position
        if self.zero_counts is not None:
            self.position += self.homing.stop_mm - self.zero_counts * self.mm_per_count
        self._update_axes(switches.tilt_low, switches.tilt_high, switches.valid, dt_s)
        self.lead.measure_friction()

    @property
    def scale_mm(self) -> float:
        """The last sample, from the counter's own zero, which homing does not change."""
        return self.tracker.position

    @property
    def referenced(self) -> bool:
        return self.zero_counts is not None

    def forget_reference(self) -> None:
        self.zero_counts = None

    @property
    def play(self) -> float:
        # The screw is preloaded, but homing runs it into a spring.
        if not self.referenced:
            return self.windows.slip
        return self.windows.focus if self.lead.dormant else max(self.windows.focus, BREAKAWAY_LEAP_MM)

    def describe(self, distance: float) -> str:
        return f"{distance * 1000:+.1f} µm"
