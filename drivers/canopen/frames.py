"""CAN frames, what CiA 301 puts in them, and the adapter that carries them."""

import struct
from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

Frame = tuple[int, bytes]
"""The identifier, and the data."""

# An identifier is one of these functions plus a node. NMT and SYNC have no node.
NMT, SYNC, EMERGENCY = 0x000, 0x080, 0x080
TRANSMIT_PDOS = (0x180, 0x280, 0x380, 0x480)
RECEIVE_PDOS = (0x200, 0x300, 0x400, 0x500)
SDO_REPLY, SDO_REQUEST, HEARTBEAT = 0x580, 0x600, 0x700
NODE_BITS = 0x7F
OWN_NODE = 127

START, ENTER_PRE_OPERATIONAL = 0x01, 0x80
BOOT_UP, OPERATIONAL = b"\x00", b"\x05"

Errors = Literal["", "no_acknowledgement", "bus_errors", "bus_off"]


class Adapter(Protocol):
    """No method blocks. Each raises OSError when the adapter is gone."""

    def open(self) -> None:
        """BlockingIOError means that it is under way: call again."""

    def close(self) -> None:
        """What it has not sent is dropped."""

    def send(self, frames: Sequence[Frame], /) -> None: ...

    def receive(self) -> list[Frame]: ...

    def errors(self) -> Errors:
        """What it has lately had to say of the bus. Not every adapter says anything."""


class Entry(NamedTuple):
    """One value in a drive's object dictionary."""

    object: int
    subindex: int
    size_bytes: int
    signed: bool = False

    def __str__(self) -> str:
        return f"0x{self.object:04X}" + (f":{self.subindex:02X}" if self.subindex else "")


_SDO = struct.Struct("<BHB4s")
_UPLOAD, _DOWNLOAD, _DOWNLOADED, _ABORTED = 0x40, 0x23, 0x60, 0x80
_EXPEDITED = 0x02


class Reply(NamedTuple):
    value: int = 0
    abort_code: int = 0


def sdo_request(node: int, entry: Entry, value: int | None) -> Frame:
    """Read the entry, or write `value` to it. Only transfers that fit one frame are used."""
    command, data = _UPLOAD, b""
    if value is not None:
        command = _DOWNLOAD | (4 - entry.size_bytes) << 2
        data = value.to_bytes(entry.size_bytes, "little", signed=entry.signed)
    return SDO_REQUEST + node, _SDO.pack(command, entry.object, entry.subindex, data)


def sdo_reply(data: bytes, entry: Entry, *, written: bool) -> Reply | None:
    """None if this answers something else."""
    if len(data) != _SDO.size:
        return None
    command, index, subindex, rest = _SDO.unpack(data)
    if index != entry.object or subindex != entry.subindex:
        return None
    if command == _ABORTED:
        return Reply(abort_code=int.from_bytes(rest, "little") or 1)
    if written:
        return Reply() if command == _DOWNLOADED else None
    if command & (0xE0 | _EXPEDITED) != _UPLOAD | _EXPEDITED:
        return None
    return Reply(int.from_bytes(rest[: entry.size_bytes], "little", signed=entry.signed))


def is_a_masters(identifier: int) -> bool:
    """An adapter does not hear itself, so such a frame comes from another master."""
    function = identifier & ~NODE_BITS
    return identifier in (NMT, SYNC, HEARTBEAT + OWN_NODE) or function in (SDO_REQUEST, *RECEIVE_PDOS)
