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
    """The drive's address. On a shared line it is 1 to 255."""
    serial_number: str | None = None
    """If given, any other drive on this port is refused: it shows swapped cables."""
    speed_constant_rpm_v: int | None = Field(None, ge=1, le=16_383)
    """The motor's KN, in rpm/V: 475 for a 3564K024B, 1116 for a 2057S024B. Unset, the drive keeps its own."""
    resistance_mohm: int | None = Field(None, ge=10, le=320_000)
    """The motor's RM, in mΩ: 1200 for a 3564K024B, 1420 for a 2057S024B. Unset, the drive keeps its own."""
    poles: int | None = Field(None, ge=2, le=4, multiple_of=2)
    """The motor's magnetic poles, POLNUM: 2 or 4. Unset, the drive keeps its own, which cannot be read."""
    proportional_gain: int | None = Field(None, ge=1, le=255)
    """POR, of the drive's speed loop. Unset, the drive keeps its own."""
    integral_gain: int | None = Field(None, ge=1, le=255)
    """I, of the drive's speed loop. Unset, the drive keeps its own."""
    hard_blocking: bool = True
    """Keep the drive's own stop at its limit inputs (HB), if it has one. False switches that off."""


class DrivesSettings(Section):
    """The three drives."""

    pos: DriveSettings = DriveSettings(port="/dev/m3-pos")
    """The rotation's positioning motor."""
    abl: DriveSettings = DriveSettings(port="/dev/m3-abl")
    """The rotation's anti-backlash motor."""
    tilt: DriveSettings = DriveSettings(port="/dev/m3-tilt")
    """The tilt motor."""
