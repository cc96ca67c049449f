"""The settings that a terminal keeps without power, in object 0x8010, and what the controller needs there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from drivers.ethercat.bus import ENCODER, SCALE, BusError

OBJECT = 0x8010

Values = dict[int, int]
"""By subindex."""


class Setting(NamedTuple):
    meaning: str
    size_bytes: int = 1


_NO_CHECK, _STATUS_BIT, _GRAY, _RATE, _TYPE, _FRAME_BITS, _DATA_BITS = (
    0x01,
    0x02,
    0x06,
    0x09,
    0x0F,
    0x11,
    0x12,
)
_KBAUD = {1: 1250, 2: 1000, 3: 500, 4: 250, 5: 125}
_FIXED_FRAME_BITS = {0: 25, 1: 13}
_VARIABLE = 2

SETTINGS = {
    ENCODER: {
        _NO_CHECK: Setting("frame errors are suppressed"),
        _STATUS_BIT: Setting("the last bit reports a power failure"),
        _GRAY: Setting("Gray code"),
        _RATE: Setting("rate: 1 to 5 are 1250, 1000, 500, 250, 125 kbaud"),
        _TYPE: Setting("frame: 0 is 25 bits, 1 is 13, 2 is variable"),
        _FRAME_BITS: Setting("bits in a variable frame", 2),
        _DATA_BITS: Setting("data bits", 2),
    },
    SCALE: {
        0x01: Setting("the reference mark zeroes the count"),
        0x02: Setting("the latch input zeroes the count"),
        0x03: Setting("up/down counter, not quadrature"),
        0x04: Setting("gate: 0 is off"),
        0x0A: Setting("micro-increments"),
        0x0B: Setting("an open track A is reported"),
        0x0C: Setting("an open track B is reported"),
        0x0D: Setting("an open track C is reported"),
        0x0E: Setting("the direction is reversed"),
    },
}
"""All that is ever written, by terminal type and subindex."""

# A plain quadrature count that nothing zeroes. Track C is not used, and the direction is the controller's.
_SCALE_NEEDS = dict.fromkeys(SETTINGS[SCALE], 0) | {0x0B: 1, 0x0C: 1}


@dataclass(frozen=True)
class Frame:
    """How the EL5001 clocks the encoder's bits in. `ethercat.encoder_` and a field's name is its setting."""

    frame_bits: int = 29
    data_bits: int = 29
    status_bit: bool = False
    kbaud: int = 125
    coding: Literal["gray", "binary"] = "gray"
    frame_check: bool = True

    @classmethod
    def of(cls, held: Mapping[int, int]) -> Self:
        frame_bits = _FIXED_FRAME_BITS.get(held[_TYPE], held[_FRAME_BITS])
        return cls(
            frame_bits,
            min(held[_DATA_BITS], frame_bits),
            bool(held[_STATUS_BIT]),
            _KBAUD.get(held[_RATE], 0),
            "gray" if held[_GRAY] else "binary",
            not held[_NO_CHECK],
        )

    def values(self) -> Values:
        return {
            _NO_CHECK: int(not self.frame_check),
            _STATUS_BIT: int(self.status_bit),
            _GRAY: int(self.coding == "gray"),
            _RATE: next(code for code, kbaud in _KBAUD.items() if kbaud == self.kbaud),
            _TYPE: _VARIABLE,
            _FRAME_BITS: self.frame_bits,
            _DATA_BITS: self.data_bits,
        }

    def __str__(self) -> str:
        parts = [f"{self.frame_bits} bits with {self.data_bits} of data"]
        parts += ["a status bit"] * self.status_bit + ["no frame check"] * (not self.frame_check)
        return ", ".join([*parts, "Gray" if self.coding == "gray" else "binary", f"{self.kbaud} kbaud"])


DELIVERED_FRAME = Frame(frame_bits=25, data_bits=24, kbaud=500)


class Held(NamedTuple):
    """One terminal's lasting settings."""

    terminal: str
    position: int | None
    """None for the only one of its type, which is then known again wherever it is moved."""
    values: Values


def needed(held: Held, frame: Frame) -> Values:
    """What the terminal must hold. The same frame can be spelled in two ways, and either will do."""
    if held.terminal == SCALE:
        return _SCALE_NEEDS
    return held.values if Frame.of(held.values) == frame else frame.values()


def read(slave: Any, terminal: str) -> Values:
    return {subindex: _read(slave, subindex) for subindex in SETTINGS[terminal]}


def write(slave: Any, terminal: str, values: Mapping[int, int]) -> None:
    """Only what differs, since the terminal's memory wears."""
    differing = {subindex: value for subindex, value in values.items() if _read(slave, subindex) != value}
    for subindex, value in differing.items():
        slave.sdo_write(OBJECT, subindex, value.to_bytes(SETTINGS[terminal][subindex].size_bytes, "little"))
        if _read(slave, subindex) != value:
            raise BusError(
                f"The {terminal} does not keep the setting {OBJECT:#06x}:{subindex:02X}: "
                "power-cycle the terminals, or replace it."
            )


def _read(slave: Any, subindex: int) -> int:
    return int.from_bytes(slave.sdo_read(OBJECT, subindex), "little")
