"""Machines that differ from the drawing, as real ones do."""

import math
import random

from simulator.parameters import DriveBehaviour, load_parameters

_RANGES = {
    "motor_friction": (0.8, 1.25),
    "backlash": (0.1, 1.5),
    "drive.latency_s": (0.001, 0.003),
    "drive.boot_s": (0.1, 0.6),
    "drive.save_s": (0.05, 0.3),
    "drive.speed_loop_rad_s": (200.0, 400.0),
    "drive.current_noise_ma": (1.0, 8.0),
    "rotation.gear_stiffness_nm_rad": (3500.0, 8000.0),
    "rotation.inertia_kg_m2": (0.4, 0.9),
    "rotation.clutch_peak_nm": (2.5, 2.7),
    "rotation.switch_hysteresis_deg": (0.02, 0.1),
    "tilt.screw_efficiency": (0.7, 0.9),
    "tilt.screw_stiffness_n_um": (85.0, 93.0),
    "tilt.breakaway_factor": (1.0, 1.3),
    "tilt.horizontal_load_fraction": (0.0, 1.0),
    "tilt.switch_hysteresis_mm": (0.02, 0.08),
    "tilt.stop_stiffness_n_um": (60.0, 160.0),
    "scale.error_period_mm": (30.0, 90.0),
}
_PLACEMENT = 0.15  # of switches and of the rotation's stops, in degrees or millimetres either way


def varied(seed: int) -> dict[str, object]:
    """Overrides for one machine, with every assumed figure and unconfirmed drive behaviour drawn anew.

    The homing stop stays put and the wheel has no pitch error: only teaching a position takes those out.
    """
    draw = random.Random(f"varied {seed}")
    nominal = load_parameters()
    overrides: dict[str, object] = {key: draw.uniform(*bounds) for key, bounds in _RANGES.items()}
    for section, names in (
        ("rotation", ("low_switch_deg", "high_switch_deg", "low_stop_deg", "high_stop_deg")),
        ("tilt", ("low_switch_mm", "high_switch_mm")),
    ):
        for name in names:
            drawn = getattr(getattr(nominal, section), name) + draw.uniform(-_PLACEMENT, _PLACEMENT)
            overrides[f"{section}.{name}"] = drawn
    for name, field in DriveBehaviour.model_fields.items():
        if field.annotation is bool:
            overrides[f"drive.{name}"] = draw.random() < 0.5
    encoder_range_deg = 360 * 2**nominal.encoder.multiturn_bits / nominal.rotation.wheel_ratio
    return overrides | {
        "seed": seed,
        "load_friction": math.pow(2, draw.uniform(-1, 1)),
        "tilt.gear_ratio": nominal.tilt.gear_ratio * draw.uniform(0.99, 1.01),
        # The extremes are the hard cases for finding the clutch's zero, so they come up often.
        "rotation.aiding_load_fraction": draw.choice((0.0, 1.0, draw.random())),
        "encoder_wrap_deg": draw.choice((draw.uniform(-3, 273), draw.uniform(0, encoder_range_deg))),
        "drive.answer_mode": draw.choice((0, 1, 2)),
        "drive.limit_braking": draw.choice(("ahead", "crossing")),
        "drive.limit_zero": draw.choice(("upper", "lower", "ignored")),
    }
