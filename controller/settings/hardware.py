"""The settings that say where the devices are wired."""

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


class EthercatSettings(Section):
    """The terminals that read the encoder, the scale and the switches."""

    interface: str = Field("eth1", min_length=1)
    """The network card that the EK1100 is plugged into."""
    encoder_coding: Literal["gray", "binary"] = "gray"
    """The SSI encoder's code."""
    tilt_high_channel: int = Field(1, ge=1, le=8)
    """EL1088 channel of the switch at the Nasmyth end."""
    rotation_high_channel: int = Field(2, ge=1, le=8)
    """EL1088 channel of the switch beyond 270°."""
    tilt_low_channel: int = Field(3, ge=1, le=8)
    """EL1088 channel of the switch at the Cassegrain end."""
    rotation_low_channel: int = Field(4, ge=1, le=8)
    """EL1088 channel of the switch below 0°."""
    switches_active_level: Literal[0, 1] = 1
    """What a channel reads while its switch is active. Only 0 shows a broken wire."""
    inhibit_channel: int | None = Field(None, ge=1, le=8)
    """EL1088 channel that must read 1 to permit motion, so that a broken wire inhibits."""
    relay_channel: int | None = Field(None, ge=1, le=8)
    """EL2008 channel that holds the motor-power relay closed."""
