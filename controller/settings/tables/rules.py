"""The limits that one number sets for another. They check a configuration, and `ranges` states them."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from controller.motion.linkage import Linkage
from controller.settings.tables.hardware import is_can_port

_CAN_NODES = "CANopen drives need a node each, from 1 to 126, and {0} is not"  # 127 is the controller's own
_LINKAGE = ("tilt.linkage_mm", "tilt.linkage_deg")


class Rule(NamedTuple):
    keys: tuple[str, ...]
    holds: Callable[..., bool]
    """Of the keys' values. It bounds each number on one side only, so that a search can find the bound."""
    complaint: str
    """`{0}` stands for the first key and its value. The keys that it names get the blame."""

    def holds_for(self, values: Mapping[str, Any]) -> bool:
        return self.holds(*map(values.get, self.keys))


class BrokenRule(ValueError):
    def __init__(self, rule: Rule, values: Mapping[str, Any]) -> None:
        self.keys = [key for place, key in enumerate(rule.keys) if f"{{{place}}}" in rule.complaint]
        one_table = len({key.rpartition(".")[0] for key in self.keys}) == 1 < len(self.keys)
        named = []
        for key in rule.keys:
            name, value = key.rpartition(".")[2] if one_table else key, values[key]
            named.append(f"{name} ({value:.12g})" if type(value) in (int, float) else name)
        super().__init__(rule.complaint.format(*named))


def _below(low: str, high: str, complaint: str = "{0} must be below {1}") -> Rule:
    return Rule((low, high), lambda low, high: low < high, complaint)


def _within_tilt_gearhead(speed: str) -> Rule:
    return Rule(
        (speed, "tilt.max_motor_rpm", "tilt.motor_turns_per_mm"),
        lambda speed_mm_s, rpm, turns_per_mm: speed_mm_s <= rpm / 60 / turns_per_mm,
        "{0} is faster than {1} allows",
    )


def _before_the_peak(offset: str) -> Rule:
    return Rule(
        (offset, "clutch.period_deg"),
        lambda offset_deg, period_deg: offset_deg is None or offset_deg <= period_deg / 4,
        "{0} is past the clutch's peak, which is at a quarter of {1}",
    )


def _can_node(drive: str) -> Iterator[Rule]:
    keys = (f"drives.{drive}.node", f"drives.{drive}.port")
    yield Rule(keys, lambda node, port: not is_can_port(port) or node >= 1, _CAN_NODES)
    yield Rule(keys, lambda node, port: not is_can_port(port) or node <= 126, _CAN_NODES)


RULES = (
    _below("rotation.min_deg", "rotation.max_deg"),
    _below("rotation.acceleration_deg_s2", "rotation.quick_stop_deg_s2"),
    _below("rotation.settle_counts", "rotation.hold_counts"),
    _below("rotation.slow_current_ma", "rotation.limiter_current_ma"),
    _below("rotation.slow_current_ma", "rotation.travel_current_ma"),
    Rule(
        ("rotation.speed_deg_s", "rotation.max_motor_rpm", "rotation.gear_ratio"),
        lambda speed_deg_s, rpm, ratio: speed_deg_s <= rpm * 6 / ratio,
        "{0} is faster than {1} allows",
    ),
    _before_the_peak("rotation.preload_offset_deg"),
    _below("tilt.min_mm", "tilt.max_mm"),
    _below("tilt.acceleration_mm_s2", "tilt.quick_stop_mm_s2"),
    _below("tilt.settle_um", "tilt.hold_um"),
    _below("tilt.travel_current_ma", "tilt.limiter_current_ma"),
    _within_tilt_gearhead("tilt.speed_mm_s"),
    Rule(("tilt.min_mm", "tilt.linkage_mm"), lambda mm, known: mm >= known[0], "{1} must reach down to {0}"),
    Rule(("tilt.max_mm", "tilt.linkage_mm"), lambda mm, known: mm <= known[-1], "{1} must reach up to {0}"),
    _below(
        "homing.current_ma", "tilt.limiter_current_ma", "{0} would slip the torque limiter: keep it below {1}"
    ),
    _within_tilt_gearhead("homing.seek_speed_mm_s"),
    Rule(
        ("tilt.min_mm", "homing.stop_mm", "homing.switch_to_stop_mm"),
        lambda min_mm, stop_mm, gap_mm: stop_mm + gap_mm < min_mm,
        "{0} must be above the switch, which is at {1} plus {2}",
    ),
    Rule(
        ("ethercat.encoder_frame_bits", "ethercat.encoder_data_bits"),
        lambda frame, data: data <= frame,
        "{0} is too few for {1}",
    ),
    Rule(
        ("ethercat.encoder_frame_bits", "ethercat.encoder_data_bits", "ethercat.encoder_status_bit"),
        lambda frame, data, status: data + status <= frame,
        "{0} is too few for {1} and {2}",
    ),
    *(rule for drive in ("pos", "abl", "tilt") for rule in _can_node(drive)),
)
"""But for those of the positions."""


@functools.lru_cache(1000)
def position_rules(name: str) -> tuple[Rule, ...]:
    tilt, rotation, offset = (
        f"positions.{name}.{key}" for key in ("tilt_deg", "rotation_deg", "preload_offset_deg")
    )
    return (
        _before_the_peak(offset),
        Rule(
            (tilt, "tilt.min_mm", *_LINKAGE),
            lambda tilt_deg, *end: tilt_deg >= _tilt_deg(*end),
            "{0} is outside the travel, which begins at {1}",
        ),
        Rule(
            (tilt, "tilt.max_mm", *_LINKAGE),
            lambda tilt_deg, *end: tilt_deg <= _tilt_deg(*end),
            "{0} is outside the travel, which ends at {1}",
        ),
        Rule(
            (rotation, "rotation.min_deg"),
            lambda angle_deg, min_deg: angle_deg is None or angle_deg >= min_deg,
            "{0} is outside the travel, which begins at {1}",
        ),
        Rule(
            (rotation, "rotation.max_deg", offset, "rotation.preload_offset_deg"),
            lambda angle_deg, max_deg, own_deg, usual_deg: (
                angle_deg is None or angle_deg <= max_deg - (usual_deg if own_deg is None else own_deg)
            ),
            "{0} is outside the travel less its preload offset: the travel ends at {1}",
        ),
    )


def all_rules(values: Mapping[str, Any]) -> Iterator[Rule]:
    """`values` are a configuration's, by dotted key."""
    yield from RULES
    for name in dict.fromkeys(key.split(".")[1] for key in values if key.startswith("positions.")):
        yield from position_rules(name)


def _tilt_deg(stage_mm: float, linkage_mm: Sequence[float], linkage_deg: Sequence[float]) -> float:
    return _linkage(tuple(linkage_mm), tuple(linkage_deg)).tilt_deg(stage_mm)


_linkage = functools.lru_cache(4)(Linkage)
