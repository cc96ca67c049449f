"""What lies between `Terminals` and the wire: process images, by terminal type."""

import struct
from collections.abc import Mapping
from typing import Protocol

ENCODER = "EL5001"
SCALE = "EL5101"
SWITCHES = "EL1088"
RELAY = "EL2008"

ENCODER_INPUTS = struct.Struct("<HI")
"""PDO 0x1A01: status, position."""
SCALE_INPUTS = struct.Struct("<HII")
"""PDO 0x1A04: status, count, and the count at the reference mark."""
SCALE_OUTPUTS = struct.Struct("<HI")
"""PDO 0x1603: control, preset."""
SET_COUNTER = 1 << 2
"""The request in the EL5101's control word, and its acknowledgement in the status word."""

WATCHDOG_S = 1.0
"""The EL2008 switches its outputs off after this long without a frame."""


class BusError(OSError):
    """The bus cannot be started. The message is one line, with the cause and the fix."""


class Bus(Protocol):
    def open(self) -> None:
        """Start the terminals, or raise OSError. It may take some tenths of a second."""

    def close(self) -> None:
        """Harmless if the bus is not open."""

    def exchange(self, outputs: Mapping[str, bytes]) -> Mapping[str, bytes] | None:
        """Send one frame and return the inputs: None if it did not return, no key for a lost terminal."""
