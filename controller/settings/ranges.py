"""The range in which a key is accepted, with all other keys as they are."""

import contextlib
import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from controller.settings.keys import Key
from controller.settings.tables.rules import RULES, Rule, all_rules, position_rules

_STEPS_PER_UNIT = 10_000  # A limit that is not round is stated to four decimals, on its safe side.
_HAIR = 1e-9
_FAR = 1e9  # Stands in for the end of a range that has none.
_TIED = frozenset(key for rule in (*RULES, *position_rules("*")) for key in rule.keys)


def is_tied(name: str) -> bool:
    """Whether other keys can narrow this one's range."""
    return (f"positions.*.{name.rpartition('.')[2]}" if name.startswith("positions.") else name) in _TIED


def narrowed(key: Key, values: Mapping[str, Any]) -> Key:
    """The key with the range that `values`, by dotted key, leave it. They may be a draft's, and wrong."""
    if key.is_list or key.type not in (int, float) or not is_tied(key.name):
        return key
    own_position = key.name.startswith("positions.")
    rules = position_rules(key.name.split(".")[1]) if own_position else all_rules(values)
    causes: dict[bool, Rule] = {}
    for rule in (rule for rule in rules if key.name in rule.keys):
        # A value that is missing or makes no sense limits nothing. It has its own complaint.
        with contextlib.suppress(ArithmeticError, LookupError, TypeError):
            tighter = _within(key, _test_of(rule, key.name, values))
            if tighter is not key:
                causes[(tighter.maximum, tighter.below_maximum) != (key.maximum, key.below_maximum)] = rule
            key = tighter
    others = (name for rule in causes.values() for name in rule.keys if values.get(name) is not None)
    return replace(key, limited_by=tuple(name for name in dict.fromkeys(others) if name != key.name))


def _test_of(rule: Rule, name: str, values: Mapping[str, Any]) -> Callable[[float], bool]:
    return lambda value: rule.holds(*(value if key == name else values.get(key) for key in rule.keys))


def _within(key: Key, holds: Callable[[float], bool]) -> Key:
    if key.impossible:
        return key
    low = -_FAR if key.minimum is None else key.minimum
    high = _FAR if key.maximum is None else key.maximum
    low_holds, high_holds = holds(low + _HAIR * key.above_minimum), holds(high - _HAIR * key.below_maximum)
    if low_holds == high_holds:
        return key if low_holds else replace(key, minimum=math.inf, maximum=-math.inf)
    scale = 1 if key.type is int else _STEPS_PER_UNIT
    steps = range(round(low * scale), round(high * scale) + 1)
    turn = steps[0] + bisect_left(steps, True, key=lambda step: holds(step / scale) == high_holds)
    before, after = (turn - 1) / scale, turn / scale
    if high_holds:
        open_end = key.type is float and holds(before + _HAIR)
        return replace(key, minimum=before if open_end else after, above_minimum=open_end)
    open_end = key.type is float and holds(after - _HAIR)
    return replace(key, maximum=after if open_end else before, below_maximum=open_end)
