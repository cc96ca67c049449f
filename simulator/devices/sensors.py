"""The SSI encoder and the linear scale: what they would count, how they shake, and how they fail."""

import math
import random
from collections.abc import Set

from simulator.parameters import Parameters, Sampling

_SWAY_SHARE = 0.7  # of the shake, which is one mode of the structure; the rest is white


class Shake:
    """What wind and the telescope's drives add to a reading, between -1 and 1."""

    def __init__(self, draw: random.Random) -> None:
        self._draw = draw
        self._phase = draw.uniform(0, math.tau)

    def sample(self, time_s: float, frequency_hz: float) -> float:
        sway = math.sin(math.tau * frequency_hz * time_s + self._phase)
        return _SWAY_SHARE * sway + (1.0 - _SWAY_SHARE) * (2.0 * self._draw.random() - 1.0)


class Lateness:
    """Samples that are older than they seem, as on a busy computer or a busy bus."""

    def __init__(self, draw: random.Random) -> None:
        self._draw = draw
        self._sampling: Sampling | None = None
        self._stall_s = math.inf

    def configure(self, sampling: Sampling, now_s: float) -> None:
        if sampling != self._sampling:
            self._sampling = sampling
            self._stall_s = now_s + self._draw.expovariate(1 / sampling.stall_every_s)

    def age_s(self, now_s: float) -> float | None:
        """None in a stall: the last sample stands."""
        sampling = self._sampling
        assert sampling is not None
        if sampling.stall_s and now_s >= self._stall_s:
            if now_s < self._stall_s + sampling.stall_s:
                return None
            self._stall_s = now_s + self._draw.expovariate(1 / sampling.stall_every_s)
        return sampling.jitter_s and sampling.jitter_s * self._draw.random()


class Encoder:
    """Its errors are taken as zero at rotation 0, where the engineer reads its zero count."""

    def __init__(self, parameters: Parameters, draw: random.Random) -> None:
        data, ratio = parameters.encoder, parameters.rotation.wheel_ratio
        self.modulus = 1 << (data.turn_bits + data.multiturn_bits)
        self.counts_per_deg = parameters.wiring.encoder_direction * ratio * (1 << data.turn_bits) / 360
        self.zero_count = round(-parameters.encoder_wrap_deg * self.counts_per_deg) % self.modulus
        self._shaft_rad_deg = math.radians(ratio)
        self._shaft_phase, self._wheel_phase = draw.uniform(0, math.tau), draw.uniform(0, math.tau)
        self._shaft_error_deg = data.error_arcsec / 3600 / ratio / 2
        self._pitch_error_deg = data.pitch_error_arcsec / 3600 / 2
        self._error_at_zero_deg = self._error_deg(0.0)

    def counts(self, angle_deg: float, shake_counts: float = 0.0) -> int:
        """Counted from rotation 0."""
        seen_deg = angle_deg + self._error_deg(angle_deg) - self._error_at_zero_deg
        return round(seen_deg * self.counts_per_deg + shake_counts)

    def reading_deg(self, angle_deg: float) -> float:
        return self.counts(angle_deg) / self.counts_per_deg

    def _error_deg(self, angle_deg: float) -> float:
        error_deg = self._shaft_error_deg * math.sin(angle_deg * self._shaft_rad_deg + self._shaft_phase)
        if self._pitch_error_deg:
            error_deg += self._pitch_error_deg * math.sin(math.radians(angle_deg) + self._wheel_phase)
        return error_deg


class Scale:
    """Its error is taken as zero at the homing stop, since an incremental scale has no zero of its own."""

    def __init__(self, parameters: Parameters) -> None:
        data = parameters.scale
        self.counts_per_mm = parameters.wiring.scale_direction * 1000 / data.um_per_count
        self._error_mm = data.error_um / 1000
        self._error_rad_mm = math.tau / data.error_period_mm
        self._stop_mm = parameters.tilt.low_stop_mm

    def counts(self, position_mm: float, shake_mm: float = 0.0) -> int:
        """Counted from 0 mm."""
        error_mm = self._error_mm * math.sin((position_mm - self._stop_mm) * self._error_rad_mm)
        return round((position_mm + error_mm + shake_mm) * self.counts_per_mm)

    def reading_mm(self, position_mm: float) -> float:
        return self.counts(position_mm) / self.counts_per_mm


class Latch:
    """The EL5101's latch C. Once armed, it keeps the count at the next pulse of the reference mark."""

    def __init__(self, parameters: Parameters, draw: random.Random) -> None:
        self._draw, self._chance = draw, parameters.scale.pulse_chance
        self.mark_mm = parameters.scale.mark_mm
        self._above = parameters.stage_mm > self.mark_mm
        self._armed = self.valid = False
        self.count = 0

    def arm(self, armed: bool) -> None:
        self._armed = armed
        self.valid &= armed

    def fires(self, position_mm: float) -> bool:
        """Whether the way from the last position to this one has filled the latch."""
        if (position_mm > self.mark_mm) == self._above:
            return False
        self._above = not self._above
        return self._armed and not self.valid and self._draw.random() < self._chance


class Channel:
    """The way from a sensor to its terminal's process image, with the faults that can sit on it."""

    __slots__ = (
        "_anchor", "_gain", "_jump", "_name", "_toggle", "broken", "false_counts", "offset", "stale", "wild",
    )  # fmt: skip
    _JUMP_COUNTS = 2000  # 0.9° of rotation, or 0.2 mm
    _WILD_COUNTS = 100_003

    def __init__(self, name: str) -> None:
        self._name = name
        self.offset = self._anchor = self._jump = self._toggle = 0
        self._gain = 1.0
        self.false_counts = 0.0  # all that has slipped, drifted or been lost
        self.broken = self.stale = self.wild = False

    def configure(self, faults: Set[str], counts: int, factor: float, incremental: bool) -> None:
        mine = {fault.partition(".")[2] for fault in faults if fault.startswith(f"{self._name}.")}
        self.broken, self.stale = "error_bit" in mine, "stale" in mine
        gain = factor * (-1.0 if "reversed" in mine else 1.0) * (0.5 if "wrong_scale" in mine else 1.0)
        if "frozen" in mine or (self.broken and incremental):
            gain = 0.0
        if gain != self._gain:
            # A counter keeps what it has miscounted; an absolute encoder is right again at once.
            self.offset = self._scaled(counts) - counts if incremental or gain != 1 else 0
            self._anchor, self._gain = counts, gain
        self._jump = self._JUMP_COUNTS if "jump" in mine else 0

    def value(self, counts: int) -> int:
        return self._scaled(counts) + self._jump + round(self.false_counts)

    def _scaled(self, counts: int) -> int:
        return self._anchor + round((counts - self._anchor) * self._gain) + self.offset

    def preset(self, counts: int, value: int) -> None:
        self.offset += value - self.value(counts)

    def sample(self, counts: int) -> tuple[int, int]:
        """A new value, and the status word's toggle bit that marks it as new."""
        self._toggle ^= 0x8000
        wild, self.wild = self.wild, False
        return self.value(counts) + wild * self._WILD_COUNTS, self._toggle
