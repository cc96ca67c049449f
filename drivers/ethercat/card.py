"""The network card, before pysoem gets it: pysoem has one error for every cause, and resets all it finds."""

import contextlib
import fcntl
import socket
import struct
import time
from pathlib import Path

from drivers.ethercat.bus import BusError

_ETHERTYPE = 0x88A4
_RAW_SOCKETS = Path("/proc/self/net/packet")

_GET_FLAGS, _SET_FLAGS = 0x8913, 0x8914
_FLAGS_REQUEST = struct.Struct("16sH22x")
_UP, _RUNNING = 0x01, 0x40
_NEGOTIATION_S = 5.0
"""Ethernet takes up to some 3 s to agree on a link."""

# A broadcast read of register 0, which every device counts and none minds. SOEM's own indices end at 15.
_COUNT_DATAGRAM = struct.pack("<BBHHHHBH", 7, 0xFF, 0, 0, 1, 0, 0, 0)
_COUNT_HEADER = b"\xff" * 6 + b"\x01" * 6 + _ETHERTYPE.to_bytes(2, "big")
_COUNT_HEADER += struct.pack("<H", 0x1000 | len(_COUNT_DATAGRAM))
_COUNT_TRIES = 2
_COUNT_WAIT_S = 0.025
"""Short, since the scan waits with it for as long as the bus is silent."""


def bring_up(interface: str) -> bool:
    """Check that the card is there, free and ours to use, and switch it on. True if it was down."""
    cards = {name: index for index, name in socket.if_nameindex()}
    if interface not in cards:
        raise BusError(
            f"There is no network card {interface!r}: set ethercat.interface to one of {', '.join(cards)}."
        )
    raw_sockets = _RAW_SOCKETS.read_text().splitlines() if _RAW_SOCKETS.exists() else []
    if any(line.split()[3:5] == [f"{_ETHERTYPE:x}", str(cards[interface])] for line in raw_sockets):
        raise BusError(f"Another EtherCAT master uses {interface}: stop the other controller first.")
    flags = _flags(interface, _GET_FLAGS)
    try:
        # Also on a card that is up: SOEM sets its flags too, so the permission is needed either way.
        _flags(interface, _SET_FLAGS, flags | _UP)
    except PermissionError:
        raise _not_permitted(f"set up the network card {interface}") from None
    except OSError as error:
        raise BusError(
            f"The network card {interface} cannot be brought up ({error.strerror}): check its driver."
        ) from None
    return not flags & _UP


def await_link(interface: str) -> None:
    give_up_s = time.monotonic() + _NEGOTIATION_S
    while not has_link(interface) and time.monotonic() < give_up_s:
        time.sleep(0.02)


def has_link(interface: str) -> bool:
    return bool(_flags(interface, _GET_FLAGS) & _RUNNING)


def count_devices(interface: str) -> int:
    """How many devices are on the bus, found without changing any. 0 if none answers."""
    try:
        # Protocol 0 receives nothing, from any card, until the socket is bound.
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    except PermissionError:
        raise _not_permitted(f"send EtherCAT frames on {interface}") from None
    with raw:
        raw.bind((interface, _ETHERTYPE))
        for _ in range(_COUNT_TRIES):
            with contextlib.suppress(OSError):  # no reply in time, or no link
                return _ask_count(raw)
    return 0


def _ask_count(raw: socket.socket) -> int:
    request, start = _COUNT_HEADER + _COUNT_DATAGRAM, len(_COUNT_HEADER)
    raw.settimeout(_COUNT_WAIT_S)
    raw.send(request)
    give_up_s = time.monotonic() + _COUNT_WAIT_S
    while (left_s := give_up_s - time.monotonic()) > 0:
        raw.settimeout(left_s)
        reply = raw.recv(len(request))
        if len(reply) == len(request) and reply[start : start + 2] == _COUNT_DATAGRAM[:2]:
            return int.from_bytes(reply[-2:], "little")
    raise TimeoutError


def _flags(interface: str, request: int, flags: int = 0) -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        reply = fcntl.ioctl(handle, request, _FLAGS_REQUEST.pack(interface.encode(), flags))
    return int(_FLAGS_REQUEST.unpack(reply)[1])


def _not_permitted(action: str) -> BusError:
    return BusError(
        f"No permission to {action}: run this with sudo, "
        "or with both capabilities CAP_NET_RAW and CAP_NET_ADMIN."
    )
