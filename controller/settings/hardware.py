"""The settings that say how the drives are wired and set up."""

from typing import Literal

from pydantic import Field

from controller.settings.base import Section


class DriveSettings(Section):
    """One Faulhaber drive. Drives that name the same port share its line, and need a node each."""

    port: str = Field(min_length=1)
    """A device path, or a pyserial URL such as socket://host:4001."""
    baud: Literal[9600, 19200, 38400, 57600, 115200] = 115200
    """The rate stored in the drive."""
    node: int | None = Field(None, ge=0, le=255)
    """The drive's address on a shared line."""
    serial_number: str | None = None
    """If given, any other drive on this port is refused: it shows swapped cables."""


class DrivesSettings(Section):
    """The three drives."""

    pos: DriveSettings = DriveSettings(port="/dev/m3-pos")
    """The rotation's positioning motor."""
    abl: DriveSettings = DriveSettings(port="/dev/m3-abl")
    """The rotation's anti-backlash motor."""
    tilt: DriveSettings = DriveSettings(port="/dev/m3-tilt")
    """The tilt motor."""
