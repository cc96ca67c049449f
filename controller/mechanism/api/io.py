"""What goes into a scan, and what comes out."""

from typing import NamedTuple

from controller.mechanism.api.commands import CommandRecord, Reply
from controller.mechanism.api.memory import Memory
from drivers.protocols import DriveDemand, DriveStatus, SensorStatus


class Inputs(NamedTuple):
    pos: DriveStatus
    abl: DriveStatus
    tilt: DriveStatus
    sensors: SensorStatus
    storing: bool = False
    """The last `Outputs.memory` is not on disk yet. Motion waits for it, but no longer than a second."""
    storage_problem: str = ""
    """Why the last one could not be stored."""


class Outputs(NamedTuple):
    pos: DriveDemand
    abl: DriveDemand
    tilt: DriveDemand
    motor_power: bool
    """Close the relay."""
    at_rest: bool
    """No motor turns, or is about to: slow work does no harm now."""
    replies: tuple[Reply, ...] = ()
    """One for each command of this scan, in order."""
    ended: tuple[CommandRecord, ...] = ()
    """The commands that reached their outcome in this scan."""
    memory: Memory | None = None
    """Store this."""
