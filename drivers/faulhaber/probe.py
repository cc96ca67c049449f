"""Find out who is on a port, and at which rate, with queries alone."""

from typing import NamedTuple

from drivers.faulhaber.conversation import Conversation, conversation


class Identity(NamedTuple):
    type: str
    serial_number: str
    version: str
    baud: int
    """The rate that it answered at."""
    round_trip_s: float
    """Of the quickest query."""


def probe(url: str, baud: int, node: int | None = None) -> Identity:
    """Try `baud`, then the other rates. It blocks, changes nothing in the drive, and raises `PortError`."""
    with conversation(url, baud, node) as drive:
        return identify(drive)


def identify(drive: Conversation) -> Identity:
    drive_type = drive.find()
    return Identity(drive_type, drive.steady("GSER"), drive.ask("VER"), drive.baud, drive.round_trip_s)
