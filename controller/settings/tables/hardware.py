"""The settings that say how the drives are wired and set up."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.settings.tables.base import Section

_TERMINAL = re.compile(r"ethercat:([1-9][0-9]{0,2})/([12])")
_CAN = re.compile(r"socketcan:[^/\s]{1,15}|slcan:\S.*")
_FORMS = {
    "ethercat": (_TERMINAL, "ethercat:5/1, the terminal's position on the bus and its channel, 1 or 2"),
    "socketcan": (_CAN, "socketcan:can0, with the name of the network interface"),
    "slcan": (_CAN, "slcan:/dev/m3-can, with the adapter's device"),
}


def is_can_port(port: str) -> bool:
    return bool(_CAN.fullmatch(port))


class DriveSettings(Section):
    """One Faulhaber drive. Drives that name the same port share its line, and need a node each."""

    port: str = Field(min_length=1)
    """A device path, or a pyserial URL such as socket://host:4001. A serial terminal, by its position and
    channel: ethercat:5/1. A CAN adapter: socketcan:can0 or slcan:/dev/m3-can."""
    baud: Literal[9600, 19200, 38400, 57600, 115200] = 115200
    """The rate stored in an RS-232 drive."""
    node: int | None = Field(None, ge=0, le=255)
    """The drive's address. On a shared line it is 1 to 255, and on CAN 1 to 126."""
    serial_number: str | None = None
    """If given, another drive is refused, which reveals swapped cables."""
    speed_constant_rpm_v: int | None = Field(None, ge=1, le=16_383)
    """The motor's speed constant (KN), from its data sheet. Unset, the drive keeps its own."""
    resistance_mohm: int | None = Field(None, ge=10, le=320_000)
    """The motor's resistance (RM), from its data sheet. Unset, the drive keeps its own."""
    poles: int | None = Field(None, ge=2, le=4, multiple_of=2)
    """The motor's magnetic poles (POLNUM). Unset, the drive keeps its own."""
    proportional_gain: int | None = Field(None, ge=1, le=255)
    """The speed loop's gain (POR). Unset, the drive keeps its own."""
    integral_gain: int | None = Field(None, ge=1, le=255)
    """Its integral gain (I). Unset, the drive keeps its own."""
    hard_blocking: bool = True
    """Whether the drive may stop by itself at limit switches that are wired to it (HB)."""
    can_kbit_s: Literal[250, 500, 1000] = 250
    """The bit rate stored in a CANopen drive."""
    heartbeat_ms: int = Field(600, ge=300, le=2000)
    """A CANopen drive faults this long after the controller falls silent. Lower it only if it then brakes."""

    @property
    def terminal(self) -> tuple[int, int] | None:
        """The position and the channel, if the port is a serial terminal's."""
        match = _TERMINAL.fullmatch(self.port)
        return (int(match[1]), int(match[2])) if match else None

    @property
    def on_can(self) -> bool:
        return is_can_port(self.port)

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str) -> str:
        kind, colon, _ = port.partition(":")
        if colon and (form := _FORMS.get(kind.strip().lower())) and not form[0].fullmatch(port):
            raise ValueError(f"write it like {form[1]}")
        return port


class DrivesSettings(Section):
    """The three drives."""

    pos: DriveSettings = DriveSettings(port="/dev/m3-pos")
    """The rotation's positioning motor."""
    abl: DriveSettings = DriveSettings(port="/dev/m3-abl")
    """The rotation's anti-backlash motor."""
    tilt: DriveSettings = DriveSettings(port="/dev/m3-tilt")
    """The tilt motor."""

    @model_validator(mode="after")
    def _check_can(self) -> Self:
        drives: dict[str, DriveSettings] = dict(self)
        if not any(drive.on_can for drive in drives.values()):
            return self
        if len({(drive.port, drive.can_kbit_s) for drive in drives.values()}) > 1:
            raise ValueError("CANopen drives share one bus: give all three the same port and can_kbit_s")
        nodes = {drive.node for drive in drives.values()}
        if len(nodes) < len(drives) or None in nodes:
            raise ValueError("CANopen drives need a node each, from 1 to 126: set it for pos, abl and tilt")
        return self
