"""The schema of simulator.toml, which holds the values and says what each one means."""

import contextlib
import difflib
import math
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from simulator.errors import SimulatorError

_LONGEST_VALUE = 4000  # The parser's memory grows with the square of a dotted key's length.
MILD_C = 10.0  # the temperature at which `motor_friction` holds
COLDEST_C = -60.0

# The bounds are far outside anything physical; they only keep the arithmetic finite.
Number = Annotated[float, Field(ge=-1e7, le=1e7)]
Positive = Annotated[float, Field(ge=1e-6, le=1e7)]
NonNegative = Annotated[float, Field(ge=0, le=1e7)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(ge=0.01, le=1)]
Factor = Annotated[float, Field(ge=0, le=100)]
Node = Annotated[int, Field(ge=0, le=255)]
Direction = Literal[1, -1]
Baud = Literal[600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _require_ascending(section: _Section, *names: str) -> None:
    if any(getattr(section, low) >= getattr(section, high) for low, high in pairwise(names)):
        raise ValueError(f"{', '.join(names)} must be in ascending order")


class Wiring(_Section):
    link: Literal["ports", "terminals", "canopen"]
    baud: Baud
    shared_line: bool
    pos_node: Node
    abl_node: Node
    tilt_node: Node
    pos_direction: Direction
    abl_direction: Direction
    tilt_direction: Direction
    encoder_direction: Direction
    scale_direction: Direction
    switches_active_high: bool
    relay: bool
    relay_watchdog_s: Positive
    one_supply: bool

    @property
    def nodes(self) -> dict[str, int]:
        return {"pos": self.pos_node, "abl": self.abl_node, "tilt": self.tilt_node}


class FlashContents(_Section):
    all: str
    pos: str
    abl: str
    tilt: str


class DriveBehaviour(_Section):
    latency_s: Fraction
    parse_s: Fraction
    input_buffer_bytes: Annotated[int, Field(ge=1)]
    switches_wired: bool
    boot_s: NonNegative
    save_s: NonNegative
    speed_loop_rad_s: Positive
    speed_loop_damping: Factor
    limiter_lag_s: Fraction
    hall_noise_counts: NonNegative
    hall_error_counts: Annotated[float, Field(ge=0, le=100)]
    current_noise_ma: NonNegative
    current_gain: Factor
    current_offset_ma: Number
    answer_mode: Annotated[int, Field(ge=0, le=7)]
    limit_braking: Literal["ahead", "crossing"]
    limit_zero: Literal["upper", "lower", "ignored"]
    signed_current: bool
    target_survives_disable: bool
    brakes_when_disabled: bool
    resumes_after_undervoltage: bool
    needs_enable_after_overheating: bool
    banner: bool
    answ_acknowledged: bool
    clamps_arguments: bool
    reports_ramped_target: bool
    reverses_with_dec: bool
    zero_ramp_freezes: bool
    boots_at_rotor_angle: bool
    status_latches: bool
    saves_speed: bool


class SerialTerminalBehaviour(_Section):
    delay_s: Fraction
    init_s: Fraction
    slow_handshake: bool
    errors_latch: bool
    watchdog_s: NonNegative


class CanBehaviour(_Section):
    kbit_s: Literal[250, 500, 1000]
    adapter_latency_s: Fraction
    adapter_tells_errors: bool
    left_by_plc: bool
    limits_act: bool
    limits_must_be_ordered: bool
    heartbeat_faults: bool
    fault_brakes: bool
    quick_stop_holds: bool
    powered_when_switched_on: bool
    maps_only_before_start: bool


class ShakeData(_Section):
    encoder_counts: NonNegative
    scale_um: NonNegative
    frequency_hz: NonNegative


class SwitchBehaviour(_Section):
    bounce_s: Fraction
    glitch_s: Fraction
    glitch_every_s: Positive


class Slips(_Section):
    encoder_deg: Annotated[float, Field(ge=-360, le=360)]
    scale_mm: Annotated[float, Field(ge=-1000, le=1000)]
    pos_deg: Annotated[float, Field(ge=-360, le=360)]
    abl_deg: Annotated[float, Field(ge=-360, le=360)]
    tilt_mm: Annotated[float, Field(ge=-1000, le=1000)]


class Miscounts(_Section):
    encoder_deg_s: Annotated[float, Field(ge=-100, le=100)]
    scale_mm_s: Annotated[float, Field(ge=-100, le=100)]
    encoder_factor: Factor
    scale_factor: Factor
    encoder_lost: Fraction
    scale_lost: Fraction


class WearRates(_Section):
    screw_nm_m: Factor
    grease_mnm_turn: Factor
    teeth_deg_turn: Fraction
    clutch_nm_turn: Factor


class Sampling(_Section):
    jitter_s: Fraction
    stall_s: NonNegative
    stall_every_s: Positive


class MotorData(_Section):
    resistance_ohm: Positive
    torque_mnm_a: Positive
    back_emf_mv_rpm: Positive
    friction_mnm: NonNegative
    viscous_mnm_rpm: NonNegative
    inertia_g_cm2: Positive
    continuous_a: Annotated[float, Field(gt=0, le=12)]
    winding_time_s: Annotated[float, Field(ge=0.1, le=1e7)]
    supply_v: Positive


class RotationData(_Section):
    gear_ratio: Positive
    gear_efficiency: Efficiency
    gear_backlash_deg: NonNegative
    gear_stiffness_nm_rad: Positive
    gear_error_arcmin: Annotated[float, Field(ge=0, le=600)]
    aiding_load_fraction: Fraction
    pos_limiter_nm: Positive
    abl_limiter_nm: Positive
    clutch_peak_nm: NonNegative
    clutch_harmonic: Annotated[float, Field(ge=0, le=0.3)]
    clutch_period_deg: Positive
    clutch_start_deg: Number | None = None
    wheel_ratio: Positive
    mesh_efficiency: Efficiency
    mesh_backlash_deg: NonNegative
    mesh_stiffness_nm_rad: Positive
    friction_nm: NonNegative
    cable_nm: NonNegative
    inertia_kg_m2: Positive
    imbalance_nasmyth_nm: Number
    imbalance_folded_nm: Number
    low_switch_deg: Number
    high_switch_deg: Number
    switch_hysteresis_deg: NonNegative
    switch_scatter_deg: NonNegative
    low_stop_deg: Number
    high_stop_deg: Number
    obstacle_deg: Number

    @model_validator(mode="after")
    def _ends_are_in_order(self) -> Self:
        _require_ascending(self, "low_stop_deg", "high_stop_deg")
        return self


class TiltData(_Section):
    gear_ratio: Positive
    gear_efficiency: Efficiency
    gear_backlash_deg: NonNegative
    gear_stiffness_nm_rad: Positive
    limiter_nm: Positive
    split_gear_efficiency: Efficiency
    lead_mm: Positive
    lead_error_um: Annotated[float, Field(ge=0, le=100)]
    thermal_um_k: Number
    screw_friction_nm: NonNegative
    screw_efficiency: Efficiency
    screw_stiffness_n_um: Positive
    hard_spot_nm: NonNegative
    breakaway_factor: Annotated[float, Field(ge=1, le=100)]
    load_cassegrain_n: Number
    load_nasmyth_n: Number
    horizontal_load_fraction: Fraction
    low_switch_mm: Number
    high_switch_mm: Number
    switch_hysteresis_mm: NonNegative
    switch_scatter_mm: NonNegative
    low_stop_mm: Number
    stop_stiffness_n_um: Positive
    high_stop_mm: Number
    hit_speed_mm_s: Positive
    hit_torque_nm: Positive
    tight_spot_mm: Number
    tight_spot_nm: NonNegative
    linkage_mm: list[Number]
    linkage_deg: list[Number]

    @model_validator(mode="after")
    def _tables_are_in_order(self) -> Self:
        _require_ascending(self, "low_stop_mm", "high_stop_mm")
        ascending = all(a < b for column in (self.linkage_mm, self.linkage_deg) for a, b in pairwise(column))
        if not (ascending and len(self.linkage_mm) == len(self.linkage_deg) >= 2):
            raise ValueError("linkage_mm and linkage_deg must be ascending, of one length, and at least 2")
        return self


class EncoderData(_Section):
    turn_bits: Annotated[int, Field(ge=10, le=17)]
    multiturn_bits: Annotated[int, Field(ge=3, le=15)]
    error_arcsec: NonNegative
    pitch_error_arcsec: NonNegative


class ScaleData(_Section):
    um_per_count: Positive
    error_um: NonNegative
    error_period_mm: Positive
    mark_mm: Number
    pulse_chance: Fraction


class Parameters(_Section):
    version: Literal[1]
    seed: int
    rotation_deg: Number
    stage_mm: Number
    elevation_deg: Annotated[float, Field(ge=0, le=90)]
    elevation_rate_deg_s: Annotated[float, Field(ge=-90, le=90)]
    encoder_wrap_deg: Number
    load_friction: Factor
    motor_friction: Factor
    backlash: Factor
    stiction: Annotated[float, Field(ge=1, le=100)]
    temperature_c: Annotated[float, Field(ge=COLDEST_C, le=60)]
    cooling_k_h: Annotated[float, Field(ge=0, le=1e5)]
    cooling_k: Annotated[float, Field(ge=0, le=60)]
    grease_doubling_k: Annotated[float, Field(ge=5, le=1e7)]
    wiring: Wiring
    flash: FlashContents
    drive: DriveBehaviour
    serial_terminal: SerialTerminalBehaviour
    can: CanBehaviour
    rotation_motor: MotorData
    tilt_motor: MotorData
    rotation: RotationData
    tilt: TiltData
    encoder: EncoderData
    scale: ScaleData
    shake: ShakeData
    switches: SwitchBehaviour
    sampling: Sampling
    miscount: Miscounts
    slip: Slips
    wear: WearRates

    @property
    def grease(self) -> float:
        """The factor on the motors' friction at this temperature."""
        return self.motor_friction * math.pow(2, (MILD_C - self.temperature_c) / self.grease_doubling_k)

    @model_validator(mode="after")
    def _start_lies_between_the_stops(self) -> Self:
        for key, value, low, high in (
            ("rotation_deg", self.rotation_deg, self.rotation.low_stop_deg, self.rotation.high_stop_deg),
            ("stage_mm", self.stage_mm, self.tilt.low_stop_mm, self.tilt.high_stop_mm),
        ):
            if not low <= value <= high:
                raise ValueError(f"{key} = {value:g} lies beyond the hard stops at {low:g} and {high:g}")
        return self


def load_parameters(overrides: Mapping[str, object] = {}) -> Parameters:
    """The shipped machine, with `overrides` by dotted key. A value may be text from the command line."""
    return overridden(_shipped(), overrides)


def overridden(parameters: Parameters, overrides: Mapping[str, object]) -> Parameters:
    values = parameters.model_dump()
    known = list(_dotted_keys(values))
    for key, value in overrides.items():
        if key not in known:
            raise SimulatorError(f"The simulator has no key {key!r}. {_hint(key, known)}")
        section, _, name = key.rpartition(".")
        (values[section] if section else values)[name] = _parsed(value) if isinstance(value, str) else value
    return _validated(values, "simulator")


@cache
def _shipped() -> Parameters:
    try:
        values = tomllib.loads(files("simulator").joinpath("simulator.toml").read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise SimulatorError(f"simulator.toml cannot be read: {error}") from None
    return _validated(values, "simulator.toml")


def _validated(values: dict[str, Any], source: str) -> Parameters:
    try:
        return Parameters.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"])
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            problem = "there is no such key"
        elif not isinstance(first["input"], dict):
            problem += f", not {first['input']!r:.60}"
        raise SimulatorError(": ".join(filter(None, (source, key, problem))) + ".") from None


def _dotted_keys(values: Mapping[str, object]) -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from (f"{key}.{name}" for name in value)
        else:
            yield key


def _hint(key: str, known: list[str]) -> str:
    close = [name for name in known if name.endswith(f".{key}")] or difflib.get_close_matches(key, known)
    if close:
        return f"Did you mean {' or '.join(close)}?"
    return "The usual ones are rotation_deg, stage_mm, elevation_deg and seed; simulator.toml has them all."


def _parsed(text: str) -> object:
    if len(text) > _LONGEST_VALUE:
        raise SimulatorError(f"A value of the simulator has at most {_LONGEST_VALUE} characters.")
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text.lower()}")["value"]
    return text
