"""Find out who is on a port, and at which rate, with queries alone."""

from typing import NamedTuple

from drivers.faulhaber.upkeep.conversation import Conversation


class Identity(NamedTuple):
    type: str
    serial_number: str
    version: str
    baud: int
    """The rate that it answered at."""
    round_trip_s: float
    """Of the quickest query."""


def identify(drive: Conversation) -> Identity:
    """Try the port's rate, then the others. It changes nothing in the drive, and raises `PortError`."""
    drive_type = drive.find()
    return Identity(drive_type, drive.steady("GSER"), drive.ask("VER"), drive.baud, drive.round_trip_s)
