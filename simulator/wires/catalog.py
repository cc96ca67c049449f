"""What each Beckhoff device says of itself: in its EEPROM, and in its CoE dictionary."""

import struct
from dataclasses import dataclass, field
from typing import NamedTuple

MAILBOX_WRITE, MAILBOX_READ, OUTPUTS, INPUTS = 1, 2, 3, 4
SETTINGS = 0x8010
OUTPUT_PDOS, INPUT_PDOS = 0x1C12, 0x1C13

_BECKHOFF = 2
_COE = 4


def address(key: int) -> tuple[int, int]:
    """A setting's key is its subindex in `SETTINGS`, or else its index and subindex, as in 0x8000_11."""
    return key >> 8 or SETTINGS, key & 0xFF


class SyncManager(NamedTuple):
    start: int
    length: int
    control: int
    role: int


@dataclass(frozen=True)
class Device:
    name: str
    product_code: int
    revision: int
    sync_managers: tuple[SyncManager, ...] = ()
    pdo_bytes: dict[int, int] = field(default_factory=dict)
    """The size of each PDO that CoE can assign. Empty for a device without CoE."""
    default_pdos: dict[int, int] = field(default_factory=dict)
    simulated_pdos: dict[int, int] = field(default_factory=dict)
    """The assignment for which the simulated machine fills the image."""
    settings: dict[int, bytes] = field(default_factory=dict)
    """What lasts, as delivered, by key."""
    channels: tuple[int, int] = (8, 1)
    """Of a device without CoE: how many PDOs it has, and the bits in each."""
    pdos_in_a_list: int = 1
    """With more than one, `default_pdos` and `simulated_pdos` name the first, and the others follow it."""

    def eeprom(self) -> bytes:
        header = bytearray(0x80)
        struct.pack_into("<III", header, 0x10, _BECKHOFF, self.product_code, self.revision)
        if self.pdo_bytes:
            write, read = self.sync_managers[:2]
            struct.pack_into("<5H", header, 0x30, write.start, write.length, read.start, read.length, _COE)
        categories = _category(10, bytes([1, len(self.name)]) + self.name.encode())
        if self.sync_managers:
            categories += _category(41, b"".join(map(_describe, self.sync_managers)))
        if self.sync_managers and not self.pdo_bytes:
            categories += _fixed_channels(self.sync_managers[0].role, *self.channels)
        return bytes(header) + categories + b"\xff" * 8

    def dictionary(self) -> dict[tuple[int, int], bytes]:
        objects = {address(key): value for key, value in self.settings.items()}
        objects[0x1C00, 0] = bytes([len(self.sync_managers)])
        for number, manager in enumerate(self.sync_managers, 1):
            objects[0x1C00, number] = bytes([manager.role])
        for assignment in (OUTPUT_PDOS, INPUT_PDOS):
            objects[assignment, 0] = bytes([self.pdos_in_a_list * (assignment in self.default_pdos)])
            for number in range(self.pdos_in_a_list):
                objects[assignment, number + 1] = struct.pack(
                    "<H", self.default_pdos.get(assignment, 0) + number
                )
        for pdo, size in self.pdo_bytes.items():
            # A master only adds up the entries' lengths, so one entry of padding stands for them all.
            objects[pdo, 0] = b"\x01"
            objects[pdo, 1] = struct.pack("<I", 8 * size)
        return objects


def _category(kind: int, data: bytes) -> bytes:
    data += bytes(len(data) % 2)
    return struct.pack("<HH", kind, len(data) // 2) + data


def _describe(manager: SyncManager) -> bytes:
    return struct.pack("<HHBxBB", *manager[:3], manager.length > 0, manager.role)


def _fixed_channels(role: int, count: int, bits: int) -> bytes:
    kind, pdo, entry = (50, 0x1A00, 0x6000) if role == INPUTS else (51, 0x1600, 0x7000)
    pdos = (struct.pack("<HBB4xHB2xB2x", pdo + n, 1, 0, entry + 16 * n, 1, bits) for n in range(count))
    return _category(kind, b"".join(pdos))


def _bytes(values: dict[int, int]) -> dict[int, bytes]:
    return {subindex: bytes([value]) for subindex, value in values.items()}


EK1100 = Device("EK1100", 0x044C2C52, 0x00110000)
EK1101 = Device("EK1101", 0x044D2C52, 0x00110000, (SyncManager(0x1000, 2, 0x00, INPUTS),), channels=(1, 16))
EL1008 = Device("EL1008", 0x03F03052, 0x00100000, (SyncManager(0x1000, 1, 0x00, INPUTS),))
EL1088 = Device("EL1088", 0x04403052, 0x00100000, (SyncManager(0x1000, 1, 0x00, INPUTS),))
EL2008 = Device("EL2008", 0x07D83052, 0x00110000, (SyncManager(0x0F00, 1, 0x44, OUTPUTS),))
EL5101 = Device(
    "EL5101",
    0x13ED3052,
    0x03FC0000,
    (
        SyncManager(0x1800, 48, 0x26, MAILBOX_WRITE),
        SyncManager(0x1880, 48, 0x22, MAILBOX_READ),
        SyncManager(0x1000, 3, 0x24, OUTPUTS),
        SyncManager(0x1100, 5, 0x20, INPUTS),
    ),
    pdo_bytes={0x1600: 3, 0x1601: 4, 0x1602: 4, 0x1603: 6, 0x1A00: 5, 0x1A01: 6, 0x1A03: 6, 0x1A04: 10},
    default_pdos={OUTPUT_PDOS: 0x1600, INPUT_PDOS: 0x1A00},
    simulated_pdos={OUTPUT_PDOS: 0x1603, INPUT_PDOS: 0x1A04},
    settings=_bytes(
        {0x01: 0, 0x02: 0, 0x03: 0, 0x04: 1, 0x08: 1, 0x0A: 0, 0x0B: 1, 0x0C: 1, 0x0D: 0, 0x0E: 0}
    ),
)
EL5001 = Device(
    "EL5001",
    0x13893052,
    0x03F90000,
    (
        SyncManager(0x1800, 246, 0x26, MAILBOX_WRITE),
        SyncManager(0x18F6, 246, 0x22, MAILBOX_READ),
        SyncManager(0x1000, 0, 0x04, OUTPUTS),
        SyncManager(0x1100, 5, 0x20, INPUTS),
    ),
    pdo_bytes={0x1A00: 5, 0x1A01: 6},
    default_pdos={INPUT_PDOS: 0x1A00},
    simulated_pdos={INPUT_PDOS: 0x1A01},
    settings={
        **_bytes({0x01: 0, 0x02: 0, 0x03: 0, 0x06: 1, 0x09: 3, 0x0F: 0}),
        0x11: struct.pack("<H", 25),
        0x12: struct.pack("<H", 24),
        0x13: struct.pack("<H", 0),
    },
)

# RTS and CTS, XON and XOFF each way, continuous sending, waiting for a whole reply, 9600 baud, 8N1.
_SERIAL_SETTINGS = {0x01: 1, 0x02: 0, 0x03: 0, 0x04: 0, 0x05: 1, 0x11: 6, 0x15: 3}


def serial_key(channel: int, subindex: int) -> int:
    return 0x8000_00 + 0x10_00 * (channel - 1) + subindex


def _serial_terminal(name: str, product_code: int, channels: int, pdo_bytes: dict[int, int]) -> Device:
    """`pdo_bytes` has the outputs. Each has a twin among the inputs."""
    default_bytes = channels * pdo_bytes[0x1600]
    return Device(
        name,
        product_code,
        0x00110000,
        (
            SyncManager(0x1800, 246, 0x26, MAILBOX_WRITE),
            SyncManager(0x18F6, 246, 0x22, MAILBOX_READ),
            SyncManager(0x1000, default_bytes, 0x24, OUTPUTS),
            SyncManager(0x1400, default_bytes, 0x20, INPUTS),
        ),
        pdo_bytes={pdo + twin: size for pdo, size in pdo_bytes.items() for twin in (0, 0x400)},
        default_pdos={OUTPUT_PDOS: 0x1600, INPUT_PDOS: 0x1A00},
        simulated_pdos={OUTPUT_PDOS: 0x1604, INPUT_PDOS: 0x1A04},
        settings=_bytes(
            {
                serial_key(channel, subindex): value
                for channel in range(1, channels + 1)
                for subindex, value in _SERIAL_SETTINGS.items()
            }
        ),
        pdos_in_a_list=channels,
    )


EL6001 = _serial_terminal("EL6001", 0x17713052, 1, {0x1600: 4, 0x1601: 6, 0x1602: 24, 0x1604: 24})
EL6002 = _serial_terminal("EL6002", 0x17723052, 2, dict.fromkeys((0x1600, 0x1601, 0x1604, 0x1605), 24))
SERIAL_TERMINALS = (EL6002, EL6001)

STATION = (EK1100, EL1088, EL5101, EL5001, EL2008)
DEVICES = {device.name: device for device in (*STATION, *SERIAL_TERMINALS, EK1101, EL1008)}
