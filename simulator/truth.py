"""What the simulated machine really does, whatever the controller believes."""

from dataclasses import dataclass, field

from simulator.parameters import MILD_C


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
    temperature_c: float = MILD_C
    flash: dict[str, dict[str, int]] = field(default_factory=dict)  # what each drive would boot with
