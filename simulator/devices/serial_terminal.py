"""Beckhoff's EL6001 and EL6002: RS-232 lines whose bytes travel in process images, by handshakes."""

import contextlib
import math
from collections.abc import Mapping, Sequence, Set

from simulator.devices.serial_line import Port
from simulator.parameters import SerialTerminalBehaviour

PLACES = {"pos": (5, 1), "abl": (5, 2), "tilt": (6, 1)}
"""The terminal's position on the bus, and the channel. A shared line is on the first."""
IMAGE_BYTES = 24

_BLOCK_BYTES = IMAGE_BYTES - 2
_SEND_BUFFER_BYTES, _RECEIVE_BUFFER_BYTES = 128, 864
_IDLE_BITS = 16  # a pause of this length ends a reply
_TRANSMIT, _RECEIVE, _INIT, _BUFFER_FULL, _FRAMING_ERROR = 1, 2, 4, 8, 32
_NO_OUTPUTS = bytes(IMAGE_BYTES)


class Channel:
    behaviour: SerialTerminalBehaviour

    def __init__(self, name: str, port: Port | None) -> None:
        self.name, self._port = name, port
        self.baud: int | None = None
        """The setting, which an init loads. None leaves the line the rate that it has."""
        self.awaits_cts = False
        """The setting for RTS and CTS. No drive is wired to them."""
        self._blocked = False
        self.power_cycle()

    def power_cycle(self) -> None:
        self._status = 0
        self._block = self._received = b""
        self._delayed = self._outputs = _NO_OUTPUTS
        self._init_done_s = math.inf
        self._initialized = False
        self._held_bytes = 0

    def exchange(self, outputs: bytes, now_s: float, stuck: bool) -> bytes:
        """The inputs are those from before this frame, so they answer the last one at best."""
        if self.behaviour.slow_handshake:
            outputs, self._delayed = self._delayed, outputs
        if not stuck:
            self._receive(now_s)
        inputs = bytes((self._status, len(self._block))) + self._block.ljust(_BLOCK_BYTES, b"\x00")
        if not stuck:
            self._obey(outputs, now_s)
        return inputs

    def _receive(self, now_s: float) -> None:
        data, streaming = self._read_line()
        if now_s >= self._init_done_s:
            self._status = _INIT
        if not self._initialized:
            return
        if not self.behaviour.errors_latch:
            self._status &= _TRANSMIT | _RECEIVE
        if data:
            self._status |= _FRAMING_ERROR * (not data.isascii())
            self._received += data
            if len(self._received) > _RECEIVE_BUFFER_BYTES:
                self._received = self._received[:_RECEIVE_BUFFER_BYTES]
                self._status |= _BUFFER_FULL
        acknowledged = not (self._status ^ self._outputs[0]) & _RECEIVE
        if self._received and acknowledged and (not streaming or len(self._received) >= _BLOCK_BYTES):
            self._block, self._received = self._received[:_BLOCK_BYTES], self._received[_BLOCK_BYTES:]
            self._status ^= _RECEIVE

    def _read_line(self) -> tuple[bytes, bool]:
        if port := self._port:
            delay_s = self.behaviour.delay_s + _IDLE_BITS / (port.baud or 1)
            with contextlib.suppress(OSError):  # "unplugged" is the drive's plug here
                port.open()
                return port.read(delay_s), port.receiving(delay_s)
        return b"", False

    def _obey(self, outputs: bytes, now_s: float) -> None:
        before, self._outputs = self._outputs[0], outputs
        control, length = outputs[:2]
        if control & _INIT:
            if not before & _INIT:
                self._begin_init(now_s)
        elif self._status & _INIT:
            self._status, self._init_done_s, self._initialized = 0, math.inf, True
        elif self._initialized and (control ^ self._status) & _TRANSMIT:
            self._send(outputs[2 : 2 + length])

    def _begin_init(self, now_s: float) -> None:
        self._init_done_s, self._initialized = now_s + self.behaviour.init_s, False
        self._block = self._received = b""
        self._held_bytes, self._blocked = 0, self.awaits_cts
        if self._port and self.baud is not None:
            self._port.baud = self.baud

    def _send(self, block: bytes) -> None:
        port = self._port
        if self._held_bytes + (port.unsent_bytes if port else 0) + len(block) > _SEND_BUFFER_BYTES:
            return
        self._status ^= _TRANSMIT
        if self._blocked:
            self._held_bytes += len(block)
        elif port:
            with contextlib.suppress(OSError):
                port.write(block, self.behaviour.delay_s)


class SerialTerminal:
    def __init__(self, position: int, ports: Sequence[Port | None]) -> None:
        self.position = position
        self.channels = [Channel(f"serial terminal {position}/{n}", port) for n, port in enumerate(ports, 1)]
        self.lost = self._stuck = False
        self._watchdog_s = 0.0
        self.start()

    def configure(self, behaviour: SerialTerminalBehaviour, faults: Set[str]) -> None:
        is_first = self.position == PLACES["pos"][0]
        self.lost = is_first and "serial_terminal.lost" in faults
        self._stuck = is_first and "serial_terminal.stuck" in faults
        self._watchdog_s = behaviour.watchdog_s
        for channel in self.channels:
            channel.behaviour = behaviour

    def start(self) -> None:
        """A master has brought it to OP."""
        self.timed_out = False
        self._frame_s = math.inf

    def power_cycle(self) -> None:
        for channel in self.channels:
            channel.power_cycle()

    def exchange(self, outputs: Mapping[str, bytes], now_s: float) -> dict[str, bytes]:
        self.timed_out |= 0 < self._watchdog_s < now_s - self._frame_s
        if self.lost or self.timed_out:
            return {}
        self._frame_s = now_s
        return {
            channel.name: channel.exchange(outputs.get(channel.name, _NO_OUTPUTS), now_s, self._stuck)
            for channel in self.channels
        }


def serial_terminals(lines: Sequence[Port]) -> tuple[SerialTerminal, SerialTerminal]:
    """An EL6002 and an EL6001, with the lines of POS, ABL and the tilt, or with the one that they share."""
    pos, abl, tilt = [*lines, None, None][:3]
    return SerialTerminal(PLACES["pos"][0], (pos, abl)), SerialTerminal(PLACES["tilt"][0], (tilt,))
