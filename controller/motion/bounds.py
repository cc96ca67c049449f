"""Keeping a number within bounds.

In Python 3.11, one call of `min` or `max` costs more than `clamp`, and as much as eight comparisons. That is
why the code of every scan, here and in the drivers and the simulator, so often compares instead.
"""


def clamp(value: float, low: float, high: float) -> float:
    """As `max(low, min(high, value))`, for a `low` that is not above `high`."""
    return low if value <= low else value if value < high else high
