"""A CAN bus with the drives at one end and the host's adapter at the other. Every frame takes its time."""

import errno
import heapq
import math
from collections import deque
from collections.abc import Mapping, Sequence, Set
from typing import Literal

from simulator.chance import Chance
from simulator.clock import Clock
from simulator.devices.canopen_node import Frame, Node
from simulator.devices.drive import Drive
from simulator.parameters import Parameters

Errors = Literal["", "no_acknowledgement", "bus_errors", "bus_off"]

_FRAME_BITS, _BITS_PER_BYTE = 55, 10  # with all the stuffing that there can be
_ERROR_FRAME_BITS = 23
_SEND_QUEUE, _RECEIVE_QUEUE = 64, 1024  # frames, in the adapter
_HOLD_UP_S = 0.15
_NOISY_SHARE, _LOST_SHARE = 0.2, 0.02
_OTHER_KBIT_S = 125
_OTHER_SYNC_S = 0.02
_HOST, _PLC = "host", "plc"


class CanBus:
    """The host's end. Frames take the bus in the order in which they are ready, whatever their priority."""

    def __init__(self, clock: Clock, drives: Mapping[str, Drive], parameters: Parameters) -> None:
        self._clock = clock
        self._numbers = parameters.wiring.nodes
        self.nodes = {
            name: Node(drive, self._numbers[name], parameters.can) for name, drive in drives.items()
        }
        self.kbit_s: int = parameters.can.kbit_s
        """The adapter's."""
        self._noise = Chance(f"can {parameters.seed}")
        self._events: list[tuple[float, int, bool, str, Frame]] = []
        """When, a tie-breaker, whether the frame has then passed the bus or is only ready to, and whose."""
        self._count = 0
        self._unsent: deque[Frame] = deque()
        self._arriving: deque[tuple[float, Frame]] = deque(maxlen=_RECEIVE_QUEUE)
        self._faults: Set[str] = frozenset()
        self._errors: Errors = ""
        self._is_open = False
        self._free_s = self._held_until_s = self._other_sync_s = -math.inf

    def configure(self, parameters: Parameters, faults: Set[str]) -> None:
        changed, self._faults, self._behaviour = self._faults ^ faults, faults, parameters.can
        self._unplugged = any(f"{name}.unplugged" in faults for name in self.nodes)
        if self._unplugged:
            self.close()
        self._rates: dict[str, int] = {}
        """Of the drives whose cable is in."""
        for name, node in self.nodes.items():
            node.profile.behaviour = parameters.can
            other_rate = "can.wrong_bit_rate" in faults or f"{name}.boots_other_baud" in faults
            if f"{name}.cable_pulled" not in faults:
                self._rates[name] = _OTHER_KBIT_S if other_rate else parameters.can.kbit_s
            if "can.wrong_bit_rate" in changed or (name == "abl" and "can.doubled_node" in changed):
                node.number = self._numbers["pos" if name == "abl" and "can.doubled_node" in faults else name]
                node.drive.boot(self._clock.now_s)
        while self._unsent and not self._obstacle():
            self._schedule(self._clock.now_s, False, _HOST, self._unsent.popleft())

    def open(self) -> None:
        if self._unplugged:
            raise self._error()
        self._is_open = True

    def close(self) -> None:
        self._is_open, self._errors = False, ""
        self._unsent.clear()
        self._arriving.clear()

    def send(self, frames: Sequence[Frame]) -> None:
        if not self._is_open:
            raise self._error()
        for frame in frames:
            if not self._is_lost():
                self._schedule(self._clock.now_s + self._behaviour.adapter_latency_s, False, _HOST, frame)

    def receive(self) -> list[Frame]:
        if not self._is_open:
            raise self._error()
        frames, now_s = [], self._clock.now_s
        while self._arriving and self._arriving[0][0] <= now_s >= self._held_until_s:
            frames.append(self._arriving.popleft()[1])
        return frames

    @property
    def tells_errors(self) -> bool:
        return self._behaviour.adapter_tells_errors

    def errors(self) -> Errors:
        return self._errors if self.tells_errors else ""

    def suffer(self, drive: str, event: str) -> None:
        """A frame is never cut in two. But the adapter can hold all of them up, or still have an old one."""
        if event != "stale_line":
            self._held_until_s = self._clock.now_s + _HOLD_UP_S
        elif self._is_open:
            position = b"\x43\x63\x60\x00" + (7681234).to_bytes(4, "little")
            self._arriving.appendleft((-math.inf, (0x580 + self.nodes[drive].number, position)))

    def serve(self, until_s: float) -> bool:
        """Let the drives act on what reaches them by `until_s`; tell whether more is on its way."""
        events = self._events
        if "can.other_master" in self._faults and until_s - self._other_sync_s >= _OTHER_SYNC_S:
            self._other_sync_s = until_s
            self._schedule(until_s, False, _PLC, (0x80, b""))
        while events and events[0][0] <= until_s:
            time_s, _, passed, sender, frame = heapq.heappop(events)
            if passed:
                self._deliver(frame, time_s)
            else:
                self._transmit(sender, frame, time_s)
        for name, node in self.nodes.items():
            node.serve(until_s)
            if node.outgoing:
                self._collect(name, node)
        return bool(events)

    def _schedule(self, time_s: float, passed: bool, sender: str, frame: Frame) -> None:
        self._count += 1
        heapq.heappush(self._events, (time_s, self._count, passed, sender, frame))

    def _collect(self, name: str, node: Node) -> None:
        for time_s, frame in node.outgoing:
            self._schedule(time_s, False, name, frame)
        node.outgoing.clear()

    def _obstacle(self) -> Errors:
        """Why no frame passes between the adapter and the drives."""
        if "can.bus_off" in self._faults or self._errors == "bus_off":
            return "bus_off"
        if "can.cable_pulled" in self._faults or not self._rates:
            return "no_acknowledgement"
        return "" if self.kbit_s in self._rates.values() else "bus_errors"

    def _transmit(self, sender: str, frame: Frame, time_s: float) -> None:
        if obstacle := self._obstacle():
            if sender == _HOST and self._is_open:
                self._errors = obstacle
                if obstacle != "bus_off" and len(self._unsent) < _SEND_QUEUE:
                    self._unsent.append(frame)
            return
        self._errors, bits = "", _FRAME_BITS + _BITS_PER_BYTE * len(frame[1])
        if f"{sender}.noise" in self._faults and self._noise.random() < _NOISY_SHARE:
            bits += bits + _ERROR_FRAME_BITS  # Its checksum fails, and it is sent again.
        self._free_s = max(self._free_s, time_s) + bits / self.kbit_s / 1000
        if sender in (_HOST, _PLC):  # One drive's frames mean nothing to another.
            parse_s = self.nodes["pos"].drive.behaviour.parse_s
            self._schedule(self._free_s + parse_s, True, sender, frame)
        audible = sender == _PLC or self._rates.get(sender) == self.kbit_s
        if audible and self._is_open and f"{sender}.replies_lost" not in self._faults and not self._is_lost():
            self._arriving.append((self._free_s + self._behaviour.adapter_latency_s, frame))

    def _deliver(self, frame: Frame, time_s: float) -> None:
        for name, kbit_s in self._rates.items():
            if kbit_s == self.kbit_s:
                node = self.nodes[name]
                node.hear(*frame, time_s)
                if node.outgoing:
                    self._collect(name, node)

    def _is_lost(self) -> bool:
        return "can.frames_lost" in self._faults and self._noise.random() < _LOST_SHARE

    def _error(self) -> OSError:
        if self._unplugged:
            return OSError(errno.ENODEV, "the CAN adapter is unplugged")
        return OSError(errno.EBADF, "the CAN adapter is not open")
