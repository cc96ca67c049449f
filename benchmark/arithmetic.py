"""From raw readings to figures."""

from collections.abc import Sequence

from benchmark.figures import BenchmarkError

# From the hardware's data, and not from the settings, so that a slower setting cannot lower the bar.
_TOP_SPEED_DEG_S = 4500 * 6 / 9600
_TOP_SPEED_MM_S = 4000 / 60 / 43
_SKY_PER_ROTATION = 0.089
_STEADY_S = 0.5


def floor_s(turn_deg: float, stroke_mm: float) -> float:
    """The least time that the gearheads allow, with both axes moving at once."""
    return max(abs(turn_deg) / _TOP_SPEED_DEG_S, abs(stroke_mm) / _TOP_SPEED_MM_S)


def every_pair(names: Sequence[str]) -> list[str]:
    """A round trip that goes from each name to each other once. Their number must be a prime."""
    count = len(names)
    return [names[0], *(names[stride * (n + 1) % count] for stride in range(1, count) for n in range(count))]


def on_sky_arcsec(rotation_deg: float) -> float:
    return rotation_deg * 3600 * _SKY_PER_ROTATION


def scatter_on_sky_arcsec(rotations_deg: Sequence[float]) -> float:
    """Half the range: all the arrivals lie within plus or minus this."""
    return on_sky_arcsec(max(rotations_deg) - min(rotations_deg)) / 2


def missed_percent(ran: int, missed: int) -> float:
    return 100 * missed / (ran + missed)


def braking_delay_s(speeds: Sequence[tuple[float, int]], called_s: float, rest_s: float) -> float:
    """From a Stop to the speed command after which none is as fast as the slowest of the steady run before.

    `speeds` are (time, rpm), in order. The position loop makes a steady speed wander by a few rpm.
    """
    steady = [abs(rpm) for time_s, rpm in speeds if called_s - _STEADY_S <= time_s < called_s]
    if not steady or not min(steady):
        raise BenchmarkError("The motor was not running when Stop was called.")
    slowest_rpm, braking_s = min(steady), None
    for time_s, rpm in speeds:
        if called_s <= time_s <= rest_s:
            braking_s = None if abs(rpm) >= slowest_rpm else braking_s or time_s
    if braking_s is None:
        raise BenchmarkError("No braking command reached the drive.")
    return braking_s - called_s
