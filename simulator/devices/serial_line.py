"""An RS-232 line with its drives at one end and the host's port at the other. Every byte takes its time."""

import errno
from collections import deque
from collections.abc import Sequence, Set
from dataclasses import dataclass

from simulator.chance import Chance
from simulator.clock import Clock
from simulator.devices.drive import Drive
from simulator.devices.drive_commands import execute
from simulator.devices.input_buffer import InputBuffer
from simulator.parameters import DriveBehaviour

_BITS_PER_BYTE = 10
_BUFFER_BYTES = 4096  # of the host's adapter, each way
_HOLD_UP_S = 0.15  # of a late reply, and of the second half of a split one
_NOISY_SHARE = 0.2


@dataclass(slots=True)
class _Burst:
    start_s: float
    byte_s: float
    data: bytes
    sender: str

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.data) * self.byte_s


class Port:
    """The host's end. It raises OSError, as a real port does, when closed or unplugged."""

    __slots__ = (
        "_bursts",
        "_clock",
        "_hearing",
        "_is_open",
        "_muted",
        "_noise",
        "_noisy",
        "_received",
        "_sent_until_s",
        "_unplugged",
        "baud",
        "drives",
        "input_buffer",
        "mishaps",
    )

    def __init__(self, clock: Clock, drives: Sequence[Drive], baud: int, seed: int) -> None:
        self._clock = clock
        self.drives = tuple(drives)
        self.baud = baud
        self.mishaps: dict[str, str] = {}  # by drive: what will happen to its next reply
        self._noise = Chance(f"{drives[0].name} line {seed}")
        self._bursts: deque[_Burst] = deque()
        self.input_buffer = InputBuffer()
        self._received = b""
        self._sent_until_s = 0.0
        self._is_open = False

    def configure(self, behaviour: DriveBehaviour, faults: Set[str]) -> None:
        def drives_with(fault: str) -> frozenset[str]:
            return frozenset(drive.name for drive in self.drives if f"{drive.name}.{fault}" in faults)

        self.input_buffer.configure(behaviour.parse_s, behaviour.latency_s, behaviour.input_buffer_bytes)
        cut = drives_with("cable_pulled")
        self._hearing = tuple(drive for drive in self.drives if drive.name not in cut)
        self._muted = cut | drives_with("replies_lost")
        self._noisy = drives_with("noise")
        self._unplugged = bool(drives_with("unplugged"))
        if self._unplugged:
            self.input_buffer.lines.clear()
            self.close()  # the adapter comes back as a new device, which has to be opened again

    def open(self) -> None:
        if self._unplugged:
            raise self._error()
        self._is_open = True

    def close(self) -> None:
        self._is_open = False
        self._received = b""
        self._bursts.clear()

    def write(self, data: bytes, delay_s: float = 0.0) -> None:
        if not self._is_open:
            raise self._error()
        time_s, byte_s = self._clock.now_s + delay_s, _BITS_PER_BYTE / (self.baud or 1)
        queued_bytes: float = len(data)
        if self._sent_until_s > time_s:
            queued_bytes += (self._sent_until_s - time_s) / byte_s
            time_s = self._sent_until_s
        if queued_bytes > _BUFFER_BYTES:
            raise OSError(errno.ENOBUFS, "the host writes faster than the serial line carries")
        self.input_buffer.receive(data, time_s, byte_s, self.baud)
        self._sent_until_s = time_s + len(data) * byte_s

    def read(self, delay_s: float = 0.0) -> bytes:
        """The bytes that had arrived `delay_s` ago, which may be part of a line."""
        if not self._is_open:
            raise self._error()
        if self._bursts:
            self._collect(delay_s)
        if data := self._received:
            self._received = b""
        return data

    def receiving(self, delay_s: float) -> bool:
        """After a `read` with this delay: whether it ended in the middle of a stream of bytes."""
        return bool(self._bursts) and self._bursts[0].start_s <= self._clock.now_s - delay_s

    @property
    def unsent_bytes(self) -> float:
        return max(self._sent_until_s - self._clock.now_s, 0.0) * self.baud / _BITS_PER_BYTE

    def plant(self, data: bytes) -> None:
        """Leave bytes in the host's input buffer."""
        self._received = (self._received + data)[:_BUFFER_BYTES]

    def serve(self, until_s: float) -> bool:
        """Let the drives act on what reaches them by `until_s`; tell whether more is on its way."""
        lines = self.input_buffer.lines
        while lines and lines[0][0] <= until_s:
            time_s, line, baud = lines.popleft()
            for drive in self._hearing:
                if baud != drive.settings["BAUD"] or time_s < drive.ready_s:
                    continue
                if reply := execute(drive, line, time_s):
                    self._send(drive.name, reply, time_s, baud)
        waiting = bool(lines)
        for drive in self.drives:
            if drive.messages:
                self._send_messages(drive, until_s)
                waiting = True
        return waiting

    def _send_messages(self, drive: Drive, until_s: float) -> None:
        for message in [message for message in drive.messages if message[0] <= until_s]:
            drive.messages.remove(message)
            self._send(drive.name, message[1], message[0], drive.settings["BAUD"])

    def _send(self, sender: str, data: bytes, start_s: float, baud: int) -> None:
        if sender in self._muted or not self._is_open:
            return
        if baud != self.baud:
            data = self._garbage(len(data))
        elif sender in self._noisy and self._noise.random() < _NOISY_SHARE:
            index = self._noise.randrange(len(data))
            data = data[:index] + self._garbage(1) + data[index + 1 :]
        byte_s = _BITS_PER_BYTE / baud
        if self.mishaps and (mishap := self.mishaps.pop(sender, None)):
            prompt = max(1, (len(data) - 2) // 2) if mishap == "reply_split" else 0
            self._transmit(_Burst(start_s, byte_s, data[:prompt], sender))
            data, start_s = data[prompt:], start_s + _HOLD_UP_S
        self._transmit(_Burst(start_s, byte_s, data, sender))

    def _transmit(self, burst: _Burst) -> None:
        bursts = self._bursts
        if not bursts:
            bursts.append(burst)
            return
        if len(bursts) > 16:
            self._collect()  # a host that never reads must not make the queue grow
        if bursts and (last := bursts[-1]).end_s > burst.start_s:
            if last.sender != burst.sender and last.start_s < burst.end_s:
                # Two drives talk at once: neither is understood from there on.
                intact = max(0, int((burst.start_s - last.start_s) / last.byte_s))
                length = round((max(last.end_s, burst.end_s) - last.start_s) / last.byte_s)
                last.data = last.data[:intact] + self._garbage(length - intact)
                return
            burst.start_s = last.end_s
        if len(bursts) < _BUFFER_BYTES:
            bursts.append(burst)

    def _collect(self, delay_s: float = 0.0) -> None:
        bursts, now_s, received = self._bursts, self._clock.now_s - delay_s, self._received
        while bursts:
            burst = bursts[0]
            count = (now_s - burst.start_s) / burst.byte_s + 1e-6
            if count < len(burst.data):
                if count >= 1.0:
                    whole = int(count)
                    received += burst.data[:whole]
                    burst.data = burst.data[whole:]
                    burst.start_s += whole * burst.byte_s
                break
            received += bursts.popleft().data
        self._received = received[:_BUFFER_BYTES]

    def _garbage(self, length: int) -> bytes:
        return bytes(byte | 0x80 for byte in self._noise.randbytes(length))

    def _error(self) -> OSError:
        if self._unplugged:
            return OSError(errno.ENODEV, "the serial adapter is unplugged")
        return OSError(errno.EBADF, "the serial port is not open")
