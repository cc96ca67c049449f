"""What a drive is told at each contact, in its volatile memory alone, and the PDOs that result."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from drivers.canopen import objects
from drivers.canopen.frames import OWN_NODE, RECEIVE_PDOS, SYNC, TRANSMIT_PDOS, Entry
from drivers.common.config import DriveConfig, motor_values

# A speed travels in one frame with the limit ahead of it, so that neither can arrive without the other.
CONTROL_PDO = RECEIVE_PDOS[0]
SPEED_PDOS = {1: RECEIVE_PDOS[1], -1: RECEIVE_PDOS[2]}
STATUS_PDO = TRANSMIT_PDOS[0]
CONTROL, SPEED, STATUS = struct.Struct("<HHH"), struct.Struct("<ii"), struct.Struct("<Hih")
_MAPPED = {
    CONTROL_PDO: (objects.CONTINUOUS_MA, objects.PEAK_MA, objects.CONTROLWORD),
    **{pdo: (objects.LIMITS[direction], objects.TARGET_RPM) for direction, pdo in SPEED_PDOS.items()},
    STATUS_PDO: (objects.STATUSWORD, objects.POSITION_COUNTS, objects.CURRENT_MA),
}
_AT_ONCE, _AT_EACH_SYNC = 255, 1
_UNUSED_PDO = 1 << 31
_MAPPING = 0x200  # from a PDO's parameters to its mapping


class Step(NamedTuple):
    """One SDO transfer."""

    entry: Entry
    write: int | None = None
    """None reads."""
    expect: int | None = None
    tries_left: int = 8
    """A value that was sent in a PDO may not have arrived yet, or may have to be sent again."""
    routine: bool = False
    """One of the slow checks, which nothing waits for."""


def settings(values: Mapping[Entry, int]) -> Iterator[Step]:
    """Write each, and read it back."""
    for entry, value in values.items():
        yield Step(entry, write=value)
        yield Step(entry, expect=value)


def safety_values(config: DriveConfig, heartbeat_ms: int) -> dict[Entry, int]:
    """All that a stop depends on, and that does not change while the controller runs."""
    ramp = round(config.ramp_turns_s2)
    return {
        objects.QUICK_STOP_RAMP: ramp,
        objects.DECELERATION: ramp,
        objects.ACCELERATION: ramp,
        objects.TOP_RPM: round(config.max_rpm),
        objects.MODE: objects.PROFILE_VELOCITY,
        objects.LIMITS_ON: 1,
        objects.FAULT_MASK: objects.HEARTBEAT_LOST,
        objects.WATCHED_HEARTBEAT: OWN_NODE << 16 | heartbeat_ms,
    }


PLAIN_VALUES = {
    objects.GUARD_TIME_MS: 0,  # a PLC's node guarding, which nobody would answer
    objects.OWN_HEARTBEAT_MS: 0,  # its answer to each SYNC is its sign of life
    objects.STATE_AFTER_ERROR: objects.NO_CHANGE_OF_STATE,
    objects.EMERGENCY_MASK: 0xFFFF,
    objects.SYNC_IDENTIFIER: SYNC,
    objects.POLARITY: 0,
    **objects.UNIT_FACTORS,
}


def motor_steps(config: DriveConfig) -> Iterator[Step]:
    """What is configured is written. The rest is read, to be judged."""
    for each in motor_values(config):
        if each.wanted is not None:
            yield from settings({objects.MOTOR_DATA[each.command]: each.wanted})
        elif each.data_sheet:
            yield Step(objects.MOTOR_DATA[each.command])


def pdo_steps(node: int) -> Iterator[Step]:
    """Whatever mapping the drive had: a PLC keeps its own in the flash."""
    for first, functions, kind in ((0x1400, RECEIVE_PDOS, _AT_ONCE), (0x1800, TRANSMIT_PDOS, _AT_EACH_SYNC)):
        for index, function in enumerate(functions, first):
            identifier = Entry(index, 1, 4)
            yield Step(identifier, write=_UNUSED_PDO | function + node)
            if function in _MAPPED:
                yield from _mapping_steps(index + _MAPPING, _MAPPED[function])
                yield from settings({Entry(index, 2, 1): kind, identifier: function + node})


def _mapping_steps(index: int, entries: Iterable[Entry]) -> Iterator[Step]:
    mapping = {
        Entry(index, number, 4): entry.object << 16 | entry.subindex << 8 | 8 * entry.size_bytes
        for number, entry in enumerate(entries, 1)
    }
    yield Step(Entry(index, 0, 1), write=0)
    yield from settings(mapping | {Entry(index, 0, 1): len(mapping)})
