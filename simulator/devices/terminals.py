"""The EtherCAT terminals, as the process images that a master exchanges with them."""

import errno
import math
import struct
from collections.abc import Mapping, Set

from simulator.chance import Chance
from simulator.clock import Clock
from simulator.devices.sensors import Channel, Encoder, Latch, Lateness, Scale, Shake
from simulator.devices.serial_terminal import SerialTerminal
from simulator.devices.switches import Switch
from simulator.mechanics.rotation import Rotation
from simulator.mechanics.stage import Stage
from simulator.parameters import Parameters

TERMINALS = ("EL1088", "EL5101", "EL5001", "EL2008")

_STATUS_AND_VALUE = struct.Struct("<HI")  # EL5001 inputs (0x1A01), and EL5101 outputs (0x1603)
_COUNTER_INPUTS = struct.Struct("<HII")  # EL5101 inputs (0x1A04): status, count, latch
_DATA_ERROR, _SET_COUNTER, _OPEN_CIRCUIT, _INVALID = 1 << 0, 1 << 2, 1 << 6, 1 << 14
_LATCH_C = 1 << 0  # "armed" in the control word, "valid" in the status word
_MOTION_PERMITTED = 1 << 4
_ENCODER_START_S = 0.15


class Bus:
    __slots__ = (
        "_clock",
        "_counter_image",
        "_counter_set",
        "_encoder_image",
        "_encoder_ready_s",
        "_encoder_shake",
        "_has_relay",
        "_inverted",
        "_latch",
        "_lateness",
        "_lost",
        "_miscounted",
        "_miscounting",
        "_miscounts",
        "_permit",
        "_relay_until_s",
        "_rotation",
        "_sampled",
        "_scale_shake",
        "_shake",
        "_silent",
        "_stage",
        "encoder",
        "encoder_channel",
        "is_open",
        "rotation_switches",
        "scale",
        "scale_channel",
        "serial",
        "tilt_switches",
        "watchdog_s",
    )  # fmt: skip

    _counter_set: int  # the handshake's "done" bit, in its place in the status word

    def __init__(self, clock: Clock, rotation: Rotation, stage: Stage, parameters: Parameters) -> None:
        self._clock, self._rotation, self._stage = clock, rotation, stage
        self.encoder = Encoder(parameters, Chance(f"encoder {parameters.seed}"))
        self.scale = Scale(parameters)
        self.encoder_channel, self.scale_channel = Channel("encoder"), Channel("scale")
        self._encoder_shake = Shake(Chance(f"encoder shake {parameters.seed}"))
        self._scale_shake = Shake(Chance(f"scale shake {parameters.seed}"))
        self.rotation_switches, self.tilt_switches = (
            (Switch(axis, "low", parameters.seed), Switch(axis, "high", parameters.seed))
            for axis in ("rotation", "tilt")
        )
        self.serial: tuple[SerialTerminal, ...] = ()
        self._shake = parameters.shake
        self._latch = Latch(parameters, Chance(f"reference mark {parameters.seed}"))
        self._lateness = Lateness(Chance(f"lateness {parameters.seed}"))
        self._sampled = rotation.angle_deg, stage.position_mm
        self._miscounts, self._miscounting = parameters.miscount, False
        self._miscounted = clock.now_s, *self._sampled
        self._has_relay = parameters.wiring.relay
        self.watchdog_s = parameters.wiring.relay_watchdog_s
        self._inverted = 0 if parameters.wiring.switches_active_high else 0b1111
        self._encoder_image = _STATUS_AND_VALUE.pack(0, 0)
        self._counter_image = _COUNTER_INPUTS.pack(0, 0, 0)
        self.power_cycle()
        self._encoder_ready_s = 0.0

    def configure(self, parameters: Parameters, faults: Set[str]) -> None:
        self._shake = parameters.shake
        self._silent = "bus.silent" in faults
        for terminal in self.serial:
            terminal.configure(parameters.serial_terminal, faults)
        self._lost = tuple(name for name in TERMINALS if f"bus.{name.lower()}_lost" in faults)
        inhibited = "inhibit.active" in faults or "inhibit.broken_wire" in faults
        self._permit = 0 if inhibited else _MOTION_PERMITTED
        self._lateness.configure(parameters.sampling, self._clock.now_s)
        self._go_on_miscounting()
        wrong = self._miscounts = parameters.miscount
        self._miscounting = any((wrong.encoder_deg_s, wrong.scale_mm_s, wrong.encoder_lost, wrong.scale_lost))
        encoder_counts = self.encoder.counts(self._positions()[0])
        self.encoder_channel.configure(faults, encoder_counts, wrong.encoder_factor, incremental=False)
        self.scale_channel.configure(faults, self._scale_counts(), wrong.scale_factor, incremental=True)
        wheel, tilt = parameters.rotation, parameters.tilt
        rest = (parameters.switches, faults, self._clock.now_s)
        for switch, edge_deg in zip(
            self.rotation_switches, (wheel.low_switch_deg, wheel.high_switch_deg), strict=True
        ):
            switch.configure(edge_deg, wheel.switch_hysteresis_deg, wheel.switch_scatter_deg, *rest)
            switch.follow(self._rotation.angle_deg, -math.inf)
        for switch, edge_mm in zip(
            self.tilt_switches, (tilt.low_switch_mm, tilt.high_switch_mm), strict=True
        ):
            switch.configure(edge_mm, tilt.switch_hysteresis_mm, tilt.switch_scatter_mm, *rest)
            switch.follow(self._stage.position_mm, -math.inf)

    def open(self) -> None:
        if self._silent:
            raise OSError(errno.EIO, "no EtherCAT terminal answers")
        self.is_open = True
        for terminal in self.serial:
            terminal.start()

    def close(self) -> None:
        self.is_open = False

    def exchange(self, outputs: Mapping[str, bytes]) -> Mapping[str, bytes] | None:
        """One frame. Inputs are those from before it, so an output shows its effect in the next one."""
        if self._silent or not self.is_open:
            return None
        now_s = self._clock.now_s
        (tilt_low, tilt_high), (rotation_low, rotation_high) = self.tilt_switches, self.rotation_switches
        switches = self._inverted ^ (
            tilt_high.signal(now_s)
            | rotation_high.signal(now_s) << 1
            | tilt_low.signal(now_s) << 2
            | rotation_low.signal(now_s) << 3
        )
        if self._miscounting:
            self._go_on_miscounting()
        if (age_s := self._lateness.age_s(now_s)) is not None:
            self._sampled = self._positions(age_s)
        inputs = {
            "EL1088": bytes((switches | self._permit,)),
            "EL5101": self._read_counter(),
            "EL5001": self._read_encoder(),
        }
        if self._has_relay:
            inputs["EL2008"] = b""
        for terminal in self.serial:
            inputs |= terminal.exchange(outputs, now_s)
        for name in self._lost:
            inputs.pop(name, None)
        if "EL5101" in outputs and "EL5101" in inputs:
            control, preset = _STATUS_AND_VALUE.unpack(outputs["EL5101"])
            if control & _SET_COUNTER and not self._counter_set:
                self.count = preset
            self._counter_set = control & _SET_COUNTER
            self._latch.arm(bool(control & _LATCH_C))
        if "EL2008" in outputs and "EL2008" in inputs:
            closed = outputs["EL2008"][0] & 1
            self._relay_until_s = self._clock.now_s + self.watchdog_s if closed else -math.inf
        return inputs

    def power_cycle(self) -> None:
        self.is_open = False
        self._counter_set = 0
        self._latch.arm(False)
        self._relay_until_s = -math.inf
        self._encoder_ready_s = self._clock.now_s + _ENCODER_START_S
        self.count = 0
        for terminal in self.serial:
            terminal.power_cycle()

    def miscount(self, encoder_deg: float, scale_mm: float) -> None:
        """From now on, the counts are off by this much more."""
        self.encoder_channel.false_counts += encoder_deg * self.encoder.counts_per_deg
        self.scale_channel.false_counts += scale_mm * self.scale.counts_per_mm

    def passes_motor_power(self, now_s: float) -> bool:
        return not self._has_relay or now_s <= self._relay_until_s

    @property
    def count(self) -> int:
        """The EL5101's counter."""
        return self.scale_channel.value(self._scale_counts()) & 0xFFFF_FFFF

    @count.setter
    def count(self, value: int) -> None:
        self.scale_channel.preset(self._scale_counts(), value)

    def _positions(self, age_s: float = 0.0) -> tuple[float, float]:
        """Of the wheel and the carriage, this long ago."""
        rotation, stage, ahead_s = (
            self._rotation,
            self._stage,
            self._clock.now_s - self._clock.stepped_s - age_s,
        )
        return (
            rotation.angle_deg + rotation.speed_deg_s * ahead_s,
            stage.position_mm + stage.speed_mm_s * ahead_s,
        )

    def _scale_counts(self) -> int:
        return self.scale.counts(self._positions()[1])

    def _go_on_miscounting(self) -> None:
        now = self._clock.now_s, self._rotation.angle_deg, self._stage.position_mm
        passed_s, turn_deg, stroke_mm = (new - old for new, old in zip(now, self._miscounted, strict=True))
        self._miscounted, wrong = now, self._miscounts
        self.miscount(
            wrong.encoder_deg_s * passed_s - wrong.encoder_lost * max(turn_deg, 0.0),
            wrong.scale_mm_s * passed_s - wrong.scale_lost * max(stroke_mm, 0.0),
        )

    def _read_encoder(self) -> bytes:
        channel = self.encoder_channel
        if not channel.stale:
            shake = self._encoder_shake.sample(self._clock.now_s, self._shake.frequency_hz)
            counts, status = channel.sample(
                self.encoder.counts(self._sampled[0], shake * self._shake.encoder_counts)
            )
            value = (counts + self.encoder.zero_count) % self.encoder.modulus
            if channel.broken or self._clock.now_s < self._encoder_ready_s:
                status, value = status | _DATA_ERROR | _INVALID, 0
            self._encoder_image = _STATUS_AND_VALUE.pack(status, value)
        return self._encoder_image

    def _read_counter(self) -> bytes:
        channel, latch, position_mm = self.scale_channel, self._latch, self._sampled[1]
        if latch.fires(position_mm) and not channel.broken:
            latch.valid, latch.count = True, channel.value(self.scale.counts(latch.mark_mm)) & 0xFFFF_FFFF
        if not channel.stale:
            shake = self._scale_shake.sample(self._clock.now_s, self._shake.frequency_hz)
            counts, status = channel.sample(
                self.scale.counts(position_mm, shake * self._shake.scale_um / 1000)
            )
            status |= self._counter_set | _OPEN_CIRCUIT * channel.broken | _LATCH_C * latch.valid
            self._counter_image = _COUNTER_INPUTS.pack(status, counts & 0xFFFF_FFFF, latch.count)
        return self._counter_image
