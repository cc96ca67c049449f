"""`Sensors` on an EtherCAT bus: one frame a scan, the switches, the relay, and reopening."""

import contextlib
import math
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from drivers.ethercat.bus import ENCODER, RELAY, SCALE, SWITCHES, WATCHDOG_S, Bus
from drivers.ethercat.channels import STALE_S, EncoderChannel, ScaleChannel
from drivers.protocols import SensorStatus, Switches

RETRY_S = 1.0
"""The least time between two attempts to open the bus, and the time that a first contact may take."""
_START_ATTEMPTS = 6
"""One lost frame or a brief stall can spoil an attempt, and must not end the controller's start."""
RELAY_GAP_S = 0.9 * WATCHDOG_S
"""The terminal keeps time by its own clock, so give the relay up a little before it does."""


def patiently(start: Callable[[], None]) -> None:
    """Do something that starts the bus. Only the last attempt's OSError is raised."""
    for _ in range(_START_ATTEMPTS - 1):
        with contextlib.suppress(OSError):
            return start()
    return start()


@dataclass(frozen=True)
class TerminalsConfig:
    """The wiring. Channels are numbered 1 to 8, as on the terminals."""

    tilt_high_channel: int = 1
    rotation_high_channel: int = 2
    tilt_low_channel: int = 3
    rotation_low_channel: int = 4
    switches_active_level: int = 1
    inhibit_channel: int | None = None
    relay_channel: int | None = None
    scale_length_counts: int = 2_400_000
    """No unbroken count lies further from the mark. The default is 120 mm at 0.05 µm."""
    encoder_data_bits: int = 29
    encoder_zero_count: int = 0
    """Only an encoder of fewer than 29 bits needs it."""


class Terminals:
    """Fits `drivers.protocols.Sensors`. `resume_mark` is the scale's mark from an earlier run."""

    __slots__ = (
        "_attempt_s", "_attempts", "_bus", "_complete_s", "_config", "_down_s", "_encoder", "_expected",
        "_first_contact", "_is_open", "_levels", "_levels_s", "_lost_frames", "_motor_power", "_relay_s",
        "_relay_tripped", "_scale", "_trouble",
    )  # fmt: skip

    def __init__(
        self, bus: Bus, config: TerminalsConfig, resume_mark: int = 0, rng: random.Random | None = None
    ) -> None:
        self._bus = bus
        self._config = config
        self._expected = (SWITCHES, SCALE, ENCODER) + ((RELAY,) if config.relay_channel else ())
        self._encoder = EncoderChannel(ENCODER, config.encoder_data_bits, config.encoder_zero_count)
        self._scale = ScaleChannel(SCALE, config.scale_length_counts, resume_mark, rng or random.Random())
        self._levels = 0
        self._levels_s: float | None = None
        self._is_open = False
        self._attempts = 0
        self._attempt_s: float | None = None
        self._complete_s = -math.inf
        self._down_s = -math.inf
        self._lost_frames = 0
        self._trouble = ""
        self._first_contact = True
        self._motor_power = False
        self._relay_tripped = False
        self._relay_s = math.inf

    def open(self) -> None:
        """Start the bus now, and raise OSError if that fails. Otherwise the first `write` starts it."""
        patiently(self._open_once)

    def close(self) -> None:
        """Open the relay, and let go of the bus."""
        if self._is_open:
            self._motor_power = self._is_open = False
            self._bus.exchange(self._outputs())
        self._bus.close()

    def read(self, now_s: float) -> SensorStatus:
        if self._attempt_s is None:
            self._attempt_s = now_s
        if now_s - self._relay_s > RELAY_GAP_S:
            # The terminal would close the relay again with this very frame.
            self._relay_tripped, self._relay_s = True, math.inf
        if now_s - self._complete_s > STALE_S:
            self._down_s = now_s
        if self._is_open:
            self._take(self._bus.exchange(self._outputs()) or {}, now_s)

        encoder, scale = self._encoder.reading(now_s), self._scale.reading(now_s)
        if encoder.valid and scale.valid and self._complete_s == now_s:
            self._down_s = -math.inf
        # After an outage the sensors need a moment, in which they must not take the blame for it.
        bus_up = now_s - self._down_s > STALE_S
        healthy = bus_up and encoder.valid and scale.valid
        if healthy or now_s - self._attempt_s >= RETRY_S:
            self._first_contact = False
        detail = "" if healthy or self._first_contact else self._explain(bus_up, encoder.valid, scale.valid)
        errors = self._lost_frames + self._encoder.flagged_samples + self._scale.flagged_samples
        counter, switches = self._scale, self._switches(now_s)
        return SensorStatus(
            encoder,
            scale,
            counter.mark,
            switches,
            bus_up,
            detail,
            errors,
            counter.pulse_counts,
            counter.pulses,
        )

    def write(self, motor_power: bool, at_rest: bool, now_s: float) -> None:
        self._motor_power = motor_power
        if not motor_power:
            self._relay_tripped = False
        if not self._attempts or (at_rest and self._reopening_is_due(now_s)):
            self._reopen()

    def _open_once(self) -> None:
        self._attempts += 1
        self._attempt_s = None  # opening takes time, so count from the next scan
        self._is_open = False
        self._encoder.reconnect()
        self._scale.reconnect()
        self._bus.close()
        self._bus.open()
        self._is_open = True

    def _reopening_is_due(self, now_s: float) -> bool:
        rested = self._attempt_s is not None and now_s - self._attempt_s >= RETRY_S
        return rested and now_s - self._complete_s > STALE_S

    def _reopen(self) -> None:
        if self._motor_power and self._relay_s < math.inf:
            self._relay_tripped = True  # a start-up switches the outputs off
        try:
            self._open_once()
        except OSError as error:
            self._trouble, self._first_contact = str(error), False

    def _outputs(self) -> dict[str, bytes]:
        outputs = {SCALE: self._scale.outputs}
        if channel := self._config.relay_channel:
            closed = self._motor_power and not self._relay_tripped
            outputs[RELAY] = bytes([closed << (channel - 1)])
        return outputs

    def _take(self, inputs: Mapping[str, bytes], now_s: float) -> None:
        if ENCODER in inputs:
            self._encoder.take(inputs[ENCODER], now_s)
        if SCALE in inputs:
            self._scale.take(inputs[SCALE], now_s)
        if SWITCHES in inputs:
            self._levels, self._levels_s = inputs[SWITCHES][0], now_s
        if RELAY in inputs:
            self._relay_s = now_s
        lost = [name for name in self._expected if name not in inputs]
        if not lost:
            self._complete_s = now_s
            return
        self._lost_frames += 1
        if inputs:
            self._trouble = f"No answer from the {', '.join(lost)}: check that every terminal is seated."
        else:
            self._trouble = "The EtherCAT bus is silent: check its cable and the coupler's 24 V supply."

    def _switches(self, now_s: float) -> Switches:
        if self._levels_s is None:
            return Switches()
        config, age_s = self._config, now_s - self._levels_s
        # Shifted by one, so that a channel's number is its bit.
        levels = self._levels << 1
        active = levels if config.switches_active_level else ~levels
        return Switches(
            bool(active >> config.rotation_low_channel & 1),
            bool(active >> config.rotation_high_channel & 1),
            bool(active >> config.tilt_low_channel & 1),
            bool(active >> config.tilt_high_channel & 1),
            config.inhibit_channel is not None and not levels >> config.inhibit_channel & 1,
            age_s <= STALE_S,
            age_s,
        )

    def _explain(self, bus_up: bool, encoder_valid: bool, scale_valid: bool) -> str:
        if not bus_up:
            return self._trouble
        channels = ((self._encoder, encoder_valid), (self._scale, scale_valid))
        return " ".join(channel.why_invalid() for channel, valid in channels if not valid)
