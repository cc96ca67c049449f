"""What the simulated machine really does, whatever the controller believes."""

from dataclasses import dataclass, field

_LEAST_PRELOAD_NM = 2.3  # what the mechanism's report asks for


@dataclass(frozen=True, slots=True)
class Truth:
    """Totals and peaks run from the simulator's start. Mappings are by drive: pos, abl, tilt."""

    time_s: float
    rotation_deg: float
    tilt_deg: float
    stage_mm: float
    elevation_deg: float
    rotation_speed_deg_s: float
    stage_speed_mm_s: float
    encoder_deg: float  # what a healthy encoder's count stands for, with its errors and its steps
    scale_mm: float  # the same for the scale, once referenced at the homing stop
    preload_nm: float  # at the wheel; positive when ABL is ahead of POS
    clutch_nm: float
    clutch_peak_nm: float  # the most that the clutch can carry
    clutch_deg: float  # its twist
    clutch_offset_deg: float  # ABL's gearhead minus POS's, from the clutch's zero, with all play centred
    motors_powered: bool
    powered_s: float
    motor_rpm: dict[str, float]
    peak_motor_rpm: dict[str, float]
    motor_current_ma: dict[str, float]
    limiter_slips: int
    hard_stop_hits: int
    peak_stop_force_n: float  # on the homing stop
    flash_writes: int
    unfenced_commands: int  # non-zero speeds sent to an enabled drive with no range limit close ahead
    faults: tuple[str, ...]  # the lasting ones that are in force
    temperature_c: float
    flash: dict[str, dict[str, int]] = field(default_factory=dict)  # what each drive would boot with


@dataclass(frozen=True, slots=True)
class Scene:
    """The truth, and what a drawing of the machine needs besides. Angles are at the mirror."""

    truth: Truth
    link: str
    slew_deg_s: float
    cooling_left_k: float
    twist_deg: float  # the clutch's
    offset_deg: float  # how far ABL is ahead of the clutch's zero: the twist, and the play of both trains
    clutch_period_deg: float
    clutch_curve_nm: tuple[float, ...]  # over one period, with no twist in the middle
    backlash_deg: float  # in POS's train
    place_in_backlash: float  # 1 or more on the flank to which the preload presses the wheel; -1 on the other

    @property
    def preloaded(self) -> bool:
        return self.place_in_backlash >= 1 and self.truth.preload_nm >= _LEAST_PRELOAD_NM
