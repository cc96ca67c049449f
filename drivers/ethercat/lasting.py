"""The settings that a terminal keeps without power, and what the controller needs there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from drivers.ethercat.bus import ENCODER, SCALE, SERIAL_CHANNELS, BusError

OBJECT = 0x8010

Values = dict[int, int]
"""By key: the subindex in `OBJECT`, or else the index and the subindex as one number, such as 0x8000_11."""


def address(key: int) -> tuple[int, int]:
    return key >> 8 or OBJECT, key & 0xFF


def setting_name(key: int) -> str:
    """As Beckhoff's manuals and TwinCAT write it."""
    return "{:04X}:{:02X}".format(*address(key))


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

BAUD_CODES = {600: 2, 1200: 3, 2400: 4, 4800: 5, 9600: 6, 19200: 7, 38400: 8, 57600: 9, 115200: 10}
_BAUD = 0x11
_SERIAL = {
    0x01: ("RTS and CTS are used", 0),
    0x02: ("XON and XOFF are used in sending", 0),
    0x03: ("XON and XOFF are used in receiving", 0),
    0x04: ("blocks are collected before they are sent", 0),
    0x05: ("a reply is held until it is whole", 1),
    _BAUD: ("rate: 6 to 10 are 9600, 19200, 38400, 57600, 115200 baud", None),
    0x15: ("frame: 3 is 8 bits, no parity, 1 stop bit", 3),
}
"""Of one channel, by subindex: the meaning, and what a drive needs."""


def _serial_key(channel: int, subindex: int) -> int:
    return (0x8000 + 0x10 * (channel - 1)) << 8 | subindex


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
    **{
        name: {
            _serial_key(channel, subindex): Setting(f"channel {channel}: {meaning}")
            for channel in range(1, channels + 1)
            for subindex, (meaning, _) in _SERIAL.items()
        }
        for name, channels in SERIAL_CHANNELS.items()
    },
}
"""All that is ever written, by terminal type and key."""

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


def needed_for_drives(held: Held, bauds: Mapping[int, int]) -> Values:
    """The same for a serial terminal, with these rates by channel. Any other channel keeps what it has."""
    return held.values | {
        _serial_key(channel, subindex): BAUD_CODES[baud] if value is None else value
        for channel, baud in bauds.items()
        for subindex, (_, value) in _SERIAL.items()
    }


def usable_baud(held: Held, channel: int) -> int | None:
    """The rate at which this channel can talk to a drive as it is. None if it cannot."""
    return next(
        (baud for baud in BAUD_CODES if needed_for_drives(held, {channel: baud}) == held.values), None
    )


def read(slave: Any, terminal: str) -> Values:
    return {key: _read(slave, key) for key in SETTINGS[terminal]}


def write(slave: Any, terminal: str, values: Mapping[int, int]) -> None:
    """Only what differs, since the terminal's memory wears."""
    differing = {key: value for key, value in values.items() if _read(slave, key) != value}
    for key, value in differing.items():
        slave.sdo_write(*address(key), value.to_bytes(SETTINGS[terminal][key].size_bytes, "little"))
        if _read(slave, key) != value:
            raise BusError(
                f"The {terminal} does not keep the setting 0x{setting_name(key)}: "
                "power-cycle the terminals, or replace it."
            )


def _read(slave: Any, key: int) -> int:
    return int.from_bytes(slave.sdo_read(*address(key)), "little")
