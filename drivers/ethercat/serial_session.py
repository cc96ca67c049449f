"""The serial terminals outside a scan, as blocking ports for a tool that only talks to the drives."""

import threading
import time
from collections.abc import Iterable, Mapping
from typing import Any

import serial

from drivers.ethercat.bus import BusError, serial_name
from drivers.ethercat.serial_channel import FRAME_S, SerialChannel
from drivers.ethercat.soem import SoemBus

_OUTPUTS_LIFE_S = 0.5  # whoever holds the relay renews it far more often, and has given up after this
_QUIET_FRAMES = 3  # a terminal with more to hand over offers it within these
_MOST_FRAMES = 3 * 40 + _QUIET_FRAMES  # its buffer holds 40 blocks


class SerialSession:
    """A bus that is open, for several threads. As a `Bus`, it lets one of them hold the relay."""

    def __init__(self, bus: SoemBus, places: Iterable[tuple[int, int]]) -> None:
        """Each place is a terminal's position and a channel."""
        self.bus, self.lock = bus, threading.Lock()
        self.channels = {place: SerialChannel(serial_name(*place)) for place in places}
        self.bauds = {place: bus.baud(*place) for place in self.channels}
        """None for a channel whose settings do not suit a drive, and may not be changed."""
        self._outputs: Mapping[str, bytes] = {}
        self._outputs_s = 0.0

    def open(self) -> None:
        """The bus is its owner's to open and to close."""

    close = open

    def exchange(self, outputs: Mapping[str, bytes]) -> Mapping[str, bytes] | None:
        with self.lock:
            self._outputs, self._outputs_s = outputs, time.monotonic()
            return self.send_frame()

    def send_frame(self) -> Mapping[str, bytes] | None:
        """With the lock held."""
        outputs = {channel.name: channel.outputs for channel in self.channels.values()}
        if time.monotonic() - self._outputs_s < _OUTPUTS_LIFE_S:
            outputs |= self._outputs
        inputs = self.bus.exchange(outputs)
        for channel in self.channels.values():
            channel.take((inputs or {}).get(channel.name), time.monotonic())
        return inputs


class TerminalPort(serial.SerialBase):
    """One channel, as pyserial's ports are. Each call sends the frames that it needs, and raises OSError."""

    def __init__(self, session: SerialSession, place: tuple[int, int]) -> None:
        self._session, self._place, self._channel = session, place, session.channels[place]
        if (baud := session.bauds[place]) is None:
            raise BusError(
                f"The {self._channel.name} is not set up for a drive yet. The controller's start does that, "
                "and so does `m3 drives store`"
            )
        super().__init__(baudrate=baud)
        self.is_open = True
        self._reconfigure_port()

    def _reconfigure_port(self) -> None:
        session, channel = self._session, self._channel
        with session.lock:
            if self.baudrate != session.bauds[self._place]:
                session.bus.tune(*self._place, self.baudrate)
                session.bauds[self._place] = self.baudrate
            channel.restart()
        while True:
            try:
                with session.lock:
                    return channel.open()
            except BlockingIOError:
                self._pass_frame()

    def write(self, data: Any, /) -> int:
        with self._session.lock:
            self._channel.write(bytes(data))
        while self._channel.sending:
            self._pass_frame()
            with self._session.lock:
                self._channel.write(b"")  # raises if the channel has failed
        return len(data)

    def read(self, size: int = -1, /) -> bytes:
        """Whatever has arrived."""
        self._pass_frame()
        with self._session.lock:
            return self._channel.read()

    def reset_input_buffer(self) -> None:
        quiet_frames = 0
        for _ in range(_MOST_FRAMES):
            quiet_frames = 0 if self.read() else quiet_frames + 1
            if quiet_frames == _QUIET_FRAMES:
                return

    def _pass_frame(self) -> None:
        with self._session.lock:
            self._session.send_frame()
        time.sleep(FRAME_S / 4)
