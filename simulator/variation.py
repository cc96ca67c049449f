"""Machines that differ from the drawing, as real ones do, and the one that does not."""

import math
import random
from typing import NamedTuple

from simulator.parameters import MILD_C, DriveBehaviour, load_parameters


class Effect(NamedTuple):
    """The values of one key: on the ideal machine, and at the two ends of its range."""

    ideal: float
    mild: float
    worst: float


EFFECTS = {
    "drive.speed_loop_rad_s": Effect(300.0, 100.0, 15.0),
    "drive.speed_loop_damping": Effect(1.0, 1.2, 0.5),
    "drive.limiter_lag_s": Effect(0.0, 0.003, 0.008),
    "drive.hall_noise_counts": Effect(0.0, 0.5, 3.0),
    "drive.hall_error_counts": Effect(0.0, 3.0, 20.0),
    "drive.current_noise_ma": Effect(0.0, 5.0, 30.0),
    "drive.latency_s": Effect(0.002, 0.001, 0.006),
    "drive.parse_s": Effect(0.0, 0.0002, 0.002),
    "drive.input_buffer_bytes": Effect(4096, 256, 16),  # no burst of a host fills 256
    "stiction": Effect(1.0, 1.1, 1.8),
    "motor_friction": Effect(1.0, 1.0, 3.0),
    "load_friction": Effect(1.0, 0.5, 1.9),
    "rotation.gear_error_arcmin": Effect(0.0, 1.0, 6.0),
    "rotation.clutch_harmonic": Effect(0.0, 0.0, 0.15),
    "rotation.cable_nm": Effect(0.0, 0.0, 0.6),
    "rotation.switch_scatter_deg": Effect(0.0, 0.003, 0.03),
    "encoder.pitch_error_arcsec": Effect(0.0, 0.0, 50.0),
    "tilt.gear_stiffness_nm_rad": Effect(1e5, 30.0, 4.0),
    "tilt.lead_error_um": Effect(0.0, 0.0, 3.0),
    "tilt.thermal_um_k": Effect(0.0, 0.2, 1.0),
    "tilt.switch_scatter_mm": Effect(0.0, 0.003, 0.03),
    "shake.encoder_counts": Effect(0.0, 0.0, 3.0),
    "shake.scale_um": Effect(0.0, 0.0, 0.5),
    "switches.bounce_s": Effect(0.0, 0.001, 0.03),
    "switches.glitch_s": Effect(0.0, 0.001, 0.03),
}
# Neither end of these is the kinder one.
RANGES = {
    "backlash": (0.1, 1.5),
    "temperature_c": (-10.0, 25.0),
    "cooling_k_h": (0.0, 2.0),
    "drive.boot_s": (0.1, 0.6),
    "drive.save_s": (0.05, 0.3),
    "drive.current_gain": (0.9, 1.1),
    "drive.current_offset_ma": (-10.0, 10.0),
    "rotation.gear_stiffness_nm_rad": (3500.0, 8000.0),
    "rotation.inertia_kg_m2": (0.4, 0.9),
    "rotation.clutch_peak_nm": (2.5, 2.7),
    "rotation.switch_hysteresis_deg": (0.02, 0.1),
    "tilt.screw_efficiency": (0.7, 0.9),
    "tilt.screw_stiffness_n_um": (85.0, 93.0),
    "tilt.breakaway_factor": (1.0, 1.3),
    "tilt.horizontal_load_fraction": (0.0, 1.0),
    "tilt.switch_hysteresis_mm": (0.02, 0.08),
    "tilt.stop_stiffness_n_um": (20.0, 1000.0),
    "scale.error_period_mm": (30.0, 90.0),
    "shake.frequency_hz": (2.0, 30.0),
    "switches.glitch_every_s": (20.0, 600.0),
}
# These span a decade or so, and each octave is as likely as the next.
_LOGARITHMIC = (
    "drive.input_buffer_bytes",
    "drive.speed_loop_rad_s",
    "tilt.gear_stiffness_nm_rad",
    "tilt.stop_stiffness_n_um",
    "shake.frequency_hz",
    "switches.glitch_every_s",
)
_PLACEMENT = 0.15  # of switches and of the rotation's stops, in degrees or millimetres either way


def ideal() -> dict[str, object]:
    """Overrides for the machine of the drawing, on which a test can try one effect alone."""
    return {key: effect.ideal for key, effect in EFFECTS.items()}


def varied(seed: int) -> dict[str, object]:
    """Overrides for one machine, with every assumed figure and unconfirmed drive behaviour drawn anew.

    The homing stop stays put: only teaching a position takes that out.
    """
    draw = random.Random(f"varied {seed}")
    nominal = load_parameters()
    figures = {
        key: math.exp(draw.uniform(*map(math.log, ends))) if key in _LOGARITHMIC else draw.uniform(*ends)
        for key, ends in ({key: effect[1:] for key, effect in EFFECTS.items()} | RANGES).items()
    }
    # The grease's range holds at the machine's own temperature.
    figures["motor_friction"] /= 2 ** ((MILD_C - figures["temperature_c"]) / nominal.grease_doubling_k)
    figures["drive.input_buffer_bytes"] = round(figures["drive.input_buffer_bytes"])
    overrides: dict[str, object] = dict(figures)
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
        "tilt.gear_ratio": nominal.tilt.gear_ratio * draw.uniform(0.99, 1.01),
        # The extremes are the hard cases for finding the clutch's zero, so they come up often.
        "rotation.aiding_load_fraction": draw.choice((0.0, 1.0, draw.random())),
        "encoder_wrap_deg": draw.choice((draw.uniform(-3, 273), draw.uniform(0, encoder_range_deg))),
        "drive.answer_mode": draw.choice((0, 1, 2)),
        "drive.limit_braking": draw.choice(("ahead", "crossing")),
        "drive.limit_zero": draw.choice(("upper", "lower", "ignored")),
    }
