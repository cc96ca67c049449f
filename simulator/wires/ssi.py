"""The SSI line, bit by bit: what an EL5001 makes of an encoder, with the settings that it holds."""

import struct
from typing import NamedTuple

from simulator.wires.slave import Slave

_IMAGE = struct.Struct("<HI")
_FRAME_ERROR, _POWER_FAILURE = 1 << 1, 1 << 2
_NO_FRAME_ERROR, _POWER_FAIL_BIT, _GRAY, _RATE, _FRAME_TYPE, _FRAME_SIZE, _DATA_LENGTH = (
    0x01,
    0x02,
    0x06,
    0x09,
    0x0F,
    0x11,
    0x12,
)
_KBAUD = {1: 1250, 2: 1000, 3: 500, 4: 250, 5: 125}
_FIXED_SIZES = {0: 25, 1: 13}
_VARIABLE, _LONGEST_FRAME = 2, 32


class SsiEncoder(NamedTuple):
    data_bits: int = 29
    gray: bool = True
    status_bit: bool = False
    """It follows the position, and is 0 while all is well."""
    max_kbaud: int = 125

    def sends(self, counts: int) -> str:
        """The highest bit first. After its last one, the encoder holds the line low."""
        counts %= 1 << self.data_bits
        word = counts ^ counts >> 1 if self.gray else counts
        return f"{word:0{self.data_bits}b}".ljust(_LONGEST_FRAME + 1, "0")

    def terminal_settings(self) -> dict[int, int]:
        """With which an EL5001 reads it."""
        return {
            _POWER_FAIL_BIT: int(self.status_bit),
            _GRAY: int(self.gray),
            _RATE: min(code for code, kbaud in _KBAUD.items() if kbaud <= self.max_kbaud),
            _FRAME_TYPE: _VARIABLE,
            _FRAME_SIZE: self.data_bits + self.status_bit,
            _DATA_LENGTH: self.data_bits,
        }


def clocked_in(encoder: SsiEncoder, terminal: Slave, image: bytes) -> bytes:
    """`image` has the true count. A wrong length or coding gives a wrong one, mostly with no flag."""
    status, counts = _IMAGE.unpack(image)
    setting = terminal.setting
    size = min(_FIXED_SIZES.get(setting(_FRAME_TYPE), setting(_FRAME_SIZE)), _LONGEST_FRAME)
    line = encoder.sends(counts)
    if _KBAUD.get(setting(_RATE), max(_KBAUD.values())) > encoder.max_kbaud:
        line = "1" * len(line)  # It misses the clock, and the line stays at its idle level.
    frame = line[:size]
    if line[size] == "1" and not setting(_NO_FRAME_ERROR):
        status |= _FRAME_ERROR
    if setting(_POWER_FAIL_BIT) and frame.endswith("1"):
        status |= _POWER_FAILURE
    value = int(frame[: setting(_DATA_LENGTH)] or "0", 2)
    if setting(_GRAY):
        for shift in (16, 8, 4, 2, 1):
            value ^= value >> shift
    return _IMAGE.pack(status, value)
