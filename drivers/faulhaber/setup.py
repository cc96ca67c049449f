"""A step of the talk with a drive, the steps that set it up, and the bits that it answers with."""

from typing import NamedTuple

from drivers.common.config import DriveConfig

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


VELOCITY_MODE = Step("CST", ("ANSW0", "DIPROG", "SOR0", "CONTMOD", "V0", "APL1"))
