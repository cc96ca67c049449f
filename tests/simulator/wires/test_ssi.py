"""The virtual EL5001 against frames worked out bit by bit."""

import struct

import pytest

from simulator.wires.catalog import EL5001
from simulator.wires.slave import Slave
from simulator.wires.ssi import SsiEncoder, clocked_in

BINARY = SsiEncoder(25, gray=False)
FRAME_ERROR, POWER_FAILURE = 2, 4


@pytest.mark.parametrize(
    ("counts", "changes", "expected"),
    [
        (0b1101, {}, (0, 0b1101)),
        (0b1101, {0x06: 1}, (0, 0b1001)),
        (0b1101, {0x11: 27, 0x12: 27}, (0, 0b110100)),
        (0b1101, {0x11: 23}, (0, 0b11)),
        (0b1101, {0x11: 24}, (FRAME_ERROR, 0b110)),
        (0b1101, {0x11: 24, 0x01: 1}, (0, 0b110)),
        (0b1101, {0x0F: 0, 0x11: 13, 0x12: 24, 0x02: 1}, (POWER_FAILURE, 0b110)),
        (0b1101, {0x09: 4}, (FRAME_ERROR, 2**25 - 1)),
    ],
)
def test_the_terminals_settings_decide_what_it_delivers_also_after_a_power_cycle(counts, changes, expected):
    terminal = Slave(EL5001)
    terminal.store(BINARY.terminal_settings() | changes)
    terminal.power_cycle()
    assert struct.unpack("<HI", clocked_in(BINARY, terminal, struct.pack("<HI", 0, counts))) == expected
