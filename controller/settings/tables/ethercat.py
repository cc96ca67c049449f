"""The settings that say how the EtherCAT terminals are wired."""

from typing import Annotated, Literal

from pydantic import Field

from controller.settings.tables.base import NOT_A_TRUTH_VALUE, Section

_MOST_DEVICES = 199
"""All that the EtherCAT master can address."""


class EthercatSettings(Section):
    """The terminals that read the encoder, the scale and the switches."""

    interface: str = Field("eth1", min_length=1)
    """The network card that the coupler is plugged into."""
    encoder_coding: Literal["gray", "binary"] = "gray"
    """How the encoder codes its bits on its serial link (SSI)."""
    encoder_frame_bits: int = Field(29, ge=13, le=32)
    """Bits in the encoder's SSI frame, with any status bit. `m3 doctor` shows what the EL5001 holds."""
    encoder_data_bits: int = Field(29, ge=12, le=32)
    """How many of them are the position."""
    encoder_status_bit: bool = False
    """The frame's last bit reports a power failure of the encoder. The frame needs a bit to spare for it."""
    encoder_kbaud: Literal[125, 250, 500, 1000, 1250] = 125
    """The SSI clock rate."""
    encoder_frame_check: bool = True
    """The EL5001 reports a frame that does not end on a zero. Without it, a broken clock wire may hide."""
    tilt_high_channel: int = Field(1, ge=1, le=8)
    """EL1088 channel of the switch at the Nasmyth end."""
    rotation_high_channel: int = Field(2, ge=1, le=8)
    """EL1088 channel of the switch beyond 270°."""
    tilt_low_channel: int = Field(3, ge=1, le=8)
    """EL1088 channel of the switch at the Cassegrain end."""
    rotation_low_channel: int = Field(4, ge=1, le=8)
    """EL1088 channel of the switch below 0°."""
    switches_active_level: Annotated[Literal[0, 1], NOT_A_TRUTH_VALUE] = 1
    """What a channel reads while its switch is active. Only 0 shows a broken wire."""
    inhibit_channel: int | None = Field(None, ge=1, le=8)
    """EL1088 channel that must read 1 to permit motion, so that a broken wire inhibits."""
    relay_channel: int | None = Field(None, ge=1, le=8)
    """EL2008 channel that holds the motor-power relay closed."""
    el5001_position: int | None = Field(None, ge=1, le=_MOST_DEVICES)
    """Which EL5001 is the mirror's, on a bus with several. `m3 doctor` numbers the devices, from 1."""
    el5101_position: int | None = Field(None, ge=1, le=_MOST_DEVICES)
    """The same for the EL5101."""
    el1088_position: int | None = Field(None, ge=1, le=_MOST_DEVICES)
    """The same for the EL1088."""
    el2008_position: int | None = Field(None, ge=1, le=_MOST_DEVICES)
    """The same for the EL2008."""
    max_devices: int = Field(10, ge=4, le=_MOST_DEVICES)
    """A bus with more devices may be another machine's, so it is left untouched."""
