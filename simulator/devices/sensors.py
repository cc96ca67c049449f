"""The SSI encoder, the linear scale and the limit switches: what they would count, and how they fail."""

import math
import random
from collections.abc import Set

from simulator.parameters import Parameters


class Encoder:
    """Its errors are taken as zero at rotation 0, where the engineer reads its zero count."""

    def __init__(self, parameters: Parameters, draw: random.Random) -> None:
        data, ratio = parameters.encoder, parameters.rotation.wheel_ratio
        self.modulus = 1 << (data.turn_bits + data.multiturn_bits)
        self._counts_per_deg = parameters.wiring.encoder_direction * ratio * (1 << data.turn_bits) / 360
        self.zero_count = round(-parameters.encoder_wrap_deg * self._counts_per_deg) % self.modulus
        self._shaft_rad_deg = math.radians(ratio)
        self._shaft_phase, self._wheel_phase = draw.uniform(0, math.tau), draw.uniform(0, math.tau)
        self._shaft_error_deg = data.error_arcsec / 3600 / ratio / 2
        self._pitch_error_deg = data.pitch_error_arcsec / 3600 / 2
        self._error_at_zero_deg = self._error_deg(0.0)

    def counts(self, angle_deg: float) -> int:
        """Counted from rotation 0."""
        return round(
            (angle_deg + self._error_deg(angle_deg) - self._error_at_zero_deg) * self._counts_per_deg
        )

    def reading_deg(self, angle_deg: float) -> float:
        return self.counts(angle_deg) / self._counts_per_deg

    def _error_deg(self, angle_deg: float) -> float:
        error_deg = self._shaft_error_deg * math.sin(angle_deg * self._shaft_rad_deg + self._shaft_phase)
        if self._pitch_error_deg:
            error_deg += self._pitch_error_deg * math.sin(math.radians(angle_deg) + self._wheel_phase)
        return error_deg


class Scale:
    """Its error is taken as zero at the homing stop, since an incremental scale has no zero of its own."""

    def __init__(self, parameters: Parameters) -> None:
        data = parameters.scale
        self._counts_per_mm = parameters.wiring.scale_direction * 1000 / data.um_per_count
        self._error_mm = data.error_um / 1000
        self._error_rad_mm = math.tau / data.error_period_mm
        self._stop_mm = parameters.tilt.low_stop_mm

    def counts(self, position_mm: float) -> int:
        """Counted from 0 mm."""
        error_mm = self._error_mm * math.sin((position_mm - self._stop_mm) * self._error_rad_mm)
        return round((position_mm + error_mm) * self._counts_per_mm)

    def reading_mm(self, position_mm: float) -> float:
        return self.counts(position_mm) / self._counts_per_mm


class Channel:
    """The way from a sensor to its terminal's process image, with the faults that can sit on it."""

    __slots__ = ("_anchor", "_gain", "_jump", "_name", "_toggle", "broken", "offset", "stale", "wild")
    _JUMP_COUNTS = 2000  # 0.9° of rotation, or 0.2 mm
    _WILD_COUNTS = 100_003

    def __init__(self, name: str) -> None:
        self._name = name
        self.offset = self._anchor = self._jump = self._toggle = 0
        self._gain = 1.0
        self.broken = self.stale = self.wild = False

    def configure(self, faults: Set[str], counts: int, incremental: bool) -> None:
        mine = {fault.partition(".")[2] for fault in faults if fault.startswith(f"{self._name}.")}
        self.broken, self.stale = "error_bit" in mine, "stale" in mine
        gain = (-1.0 if "reversed" in mine else 1.0) * (0.5 if "wrong_scale" in mine else 1.0)
        if "frozen" in mine or (self.broken and incremental):
            gain = 0.0
        if gain != self._gain:
            # A counter keeps what it has miscounted; an absolute encoder is right again at once.
            self.offset = self.value(counts) - self._jump - counts if incremental or gain != 1 else 0
            self._anchor, self._gain = counts, gain
        self._jump = self._JUMP_COUNTS if "jump" in mine else 0

    def value(self, counts: int) -> int:
        return self._anchor + round((counts - self._anchor) * self._gain) + self.offset + self._jump

    def preset(self, counts: int, value: int) -> None:
        self.offset += value - self.value(counts)

    def sample(self, counts: int) -> tuple[int, int]:
        """A new value, and the status word's toggle bit that marks it as new."""
        self._toggle ^= 0x8000
        wild, self.wild = self.wild, False
        return self.value(counts) + wild * self._WILD_COUNTS, self._toggle


class SwitchPair:
    """The two limit switches of an axis. Each trips at its position and lets go a little further in."""

    __slots__ = ("_axis", "_high", "_high_forced", "_hysteresis", "_low", "_low_forced", "on_high", "on_low")

    def __init__(self, axis: str) -> None:
        self._axis = axis
        self.on_low = self.on_high = False

    def configure(self, low: float, high: float, hysteresis: float, faults: Set[str]) -> None:
        def forced(end: str) -> bool | None:
            if f"{self._axis}.{end}_switch_stuck" in faults or f"{self._axis}.both_switches" in faults:
                return True
            return False if f"{self._axis}.{end}_switch_dead" in faults else None

        self._low, self._high, self._hysteresis = low, high, hysteresis
        self._low_forced, self._high_forced = forced("low"), forced("high")

    def follow(self, position: float) -> None:
        self.on_low = position <= (self._low + self._hysteresis if self.on_low else self._low)
        self.on_high = position >= (self._high - self._hysteresis if self.on_high else self._high)

    def bits(self) -> int:
        """The high end's signal in bit 0 and the low end's in bit 2, as they are wired."""
        low = self.on_low if self._low_forced is None else self._low_forced
        return (self.on_high if self._high_forced is None else self._high_forced) | low << 2
