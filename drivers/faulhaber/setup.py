"""What a drive is told at first contact, and the bits that it answers with."""

from dataclasses import dataclass
from typing import NamedTuple

# CST, the configuration word.
ANSWER_MODE = 0b11 << 1
SETPOINT_SOURCE = 0b111 << 3
CONTROL_MODE = 0b111 << 7
ENABLED = 1 << 10
POSITION_LOOP = 1 << 11
LIMITS_ON = 1 << 13

# OST, the operating state.
RUNNING_BY_ITSELF = 0b11  # a homing sequence, or a stored program
OVER_VOLTAGE = 1 << 6
OVER_TEMPERATURE = 1 << 7

# IOC, the inputs' configuration.
HARD_BLOCKING = 0xFF

RESTING_CURRENT_MA = 100
"""The current limit until the core names one."""


@dataclass(frozen=True)
class DriveConfig:
    name: str
    node: int | None
    """The address on a shared line."""
    serial_number: str | None
    """If given, any other drive is refused."""
    max_rpm: float
    ramp_turns_s2: float
    """The drive's own ramp, up and down. It is also how hard it brakes at the fence."""

    def __post_init__(self) -> None:
        for key, value in (("max_rpm", self.max_rpm), ("ramp_turns_s2", self.ramp_turns_s2)):
            if not 1 <= value <= 30_000:
                raise ValueError(f"{key} of the {self.name} drive must be 1 to 30000, got {value}")


class Step(NamedTuple):
    """Set commands, which draw no reply, and then one query."""

    query: str
    sets: tuple[str, ...] = ()
    """Harmless to repeat: they go out again if the answer is lost or wrong."""
    expect: int | None = None
    once: tuple[str, ...] = ()
    """Sent after `sets`, and never repeated."""
    last_try: bool = False
    """Replies have no checksum, so bad news is believed only the second time."""


def setting(command: str, query: str, value: int) -> Step:
    return Step(query, (f"{command}{value}",), value)


def current_limits(current_ma: int) -> list[Step]:
    # With peak and continuous alike, the drive's unpublished thermal model has no say in the torque.
    return [setting("LPC", "GPC", current_ma), setting("LCC", "GCC", current_ma)]


def motion_settings(config: DriveConfig) -> list[Step]:
    ramp = round(config.ramp_turns_s2)
    return [
        setting("SP", "GSP", round(config.max_rpm)),
        setting("AC", "GAC", ramp),
        setting("DEC", "GDEC", ramp),
    ]


# A saved `HB` would stop the homing at the switch, and with open inputs it may bar one way for good.
NO_HARD_BLOCKING = Step("IOC", ("HB0",), 0)
VELOCITY_MODE = Step("CST", ("ANSW0", "DIPROG", "SOR0", "CONTMOD", "V0", "APL1"))
