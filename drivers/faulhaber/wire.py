"""The bytes on the line: commands out, reply lines in."""

import re
from collections.abc import Iterable, Mapping

BITS_PER_BYTE = 10
BAUD_RATES = (9600, 115200, 19200, 38400, 57600, 4800, 2400, 1200, 600)
"""The likeliest first."""
LONGEST_REPLY = 80
FRESH_LINE = "ANSW0"
"""Sent without a node, it ends whatever half line the drives hold. A lone CR would have that obeyed, and
noise may have left an `M`. No command ends in these letters, and by itself it only silences them."""
GARBLED = "\ufffd"
"""Stands for a line that no drive can have sent."""

_NUMBER_BOUND = 10**10  # a drive's numbers have 32 bits, so ten digits at most
_FLOW_CONTROL = b"\x11\x13"
_PRINTABLE_LINE = re.compile(rb"[ -~]{0,%d}\r" % LONGEST_REPLY)
_ACKNOWLEDGEMENT = re.compile(r"OK|Unknown|Invalid|Command|Overtemp|\w+,.*:")


def command_line(command: str, node: int | None) -> bytes:
    """An empty command is a lone CR, which ends whatever half line the drive holds."""
    return (f"{command}\r" if node is None or not command else f"{node}{command}\r").encode()


def node_problem(nodes: Mapping[str, int | None]) -> str | None:
    """Why the drives on one port, by name, cannot be told apart. Every drive obeys node 0."""
    if len(nodes) > 1 and len(set(filter(None, nodes.values()))) < len(nodes):
        return f"The drives {' and '.join(nodes)} share a port, so each needs its own node, from 1 to 255"
    return None


def encode(commands: Iterable[str], node: int | None) -> bytes:
    return b"".join([command_line(command, node) for command in commands])


def number(reply: str) -> int | None:
    """Stricter than `int`: a drive pads nothing, so `007` is the tail of something else."""
    try:
        value = int(reply)
    except ValueError:
        return None
    return value if f"{value}" == reply and abs(value) < _NUMBER_BOUND else None


def could_be_type(reply: str) -> bool:
    """Whether this can answer `GTYP`. The wording is unknown, so only what it cannot be is ruled out."""
    return len(reply) > 2 and reply[0].isalpha() and not _ACKNOWLEDGEMENT.match(reply)


class ReplySplitter:
    """Cuts bytes into replies. Only CR LF ends one, so the start of a number is never taken for all of it."""

    __slots__ = ("unfinished",)

    def __init__(self) -> None:
        self.unfinished = b""

    def feed(self, data: bytes) -> list[str]:
        if not self.unfinished and len(data) <= LONGEST_REPLY and data[-2:] == b"\r\n":
            reply = data[:-2]
            if reply.removeprefix(b"-").isdigit():  # as nearly always
                return [reply.decode()]
        *lines, rest = (self.unfinished + data.translate(None, _FLOW_CONTROL)).split(b"\n")
        # What is kept of an endless line is still too long to pass for a reply.
        self.unfinished = rest[: LONGEST_REPLY + 2]
        return [line[:-1].decode() if _PRINTABLE_LINE.fullmatch(line) else GARBLED for line in lines]
