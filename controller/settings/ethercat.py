"""The settings that say how the EtherCAT terminals are wired."""

from typing import Literal

from pydantic import Field

from controller.settings.base import Section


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
