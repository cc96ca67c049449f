"""The drives' ends of the serial lines: a pseudo-terminal, or a real port towards another computer."""

import contextlib
import os
import re
import termios
import tty
from pathlib import Path
from typing import Protocol

import serial

from simulator.errors import SimulatorError

_CHUNK_BYTES = 1024
_BAUDS = {getattr(termios, name): int(name[1:]) for name in dir(termios) if re.fullmatch(r"B\d+", name)}


class Port(Protocol):
    """The host's end of a simulated line or adapter."""

    baud: int

    def open(self) -> None: ...

    def write(self, data: bytes, /) -> None: ...

    def read(self) -> bytes: ...


class PtyEnd:
    """`link` names the pseudo-terminal, and is gone while the simulated adapter is unplugged."""

    def __init__(self, port: Port, link: Path) -> None:
        self._port = port
        self._link = link
        self._pty: tuple[int, int] | None = None
        link.parent.mkdir(exist_ok=True)
        link.unlink(missing_ok=True)  # of a killed run: by now it may name someone's terminal
        self.carry()

    def fileno(self) -> int | None:
        return self._pty[0] if self._pty else None

    def carry(self) -> None:
        """Pass on what has arrived, each way."""
        try:
            self._port.open()
        except OSError:
            self.close()
            return
        ours, theirs = self._pty or self._plug_in()
        # As on a real line, bytes that find a buffer full are lost.
        with contextlib.suppress(OSError):
            request = os.read(ours, _CHUNK_BYTES)
            self._port.baud = _BAUDS.get(termios.tcgetattr(theirs)[tty.OSPEED], 0)
            self._port.write(request)
        if reply := self._port.read():
            with contextlib.suppress(OSError):
                os.write(ours, reply)

    def close(self) -> None:
        if self._pty:
            self._link.unlink(missing_ok=True)
            for descriptor in self._pty:
                os.close(descriptor)
        self._pty = None

    def _plug_in(self) -> tuple[int, int]:
        # The host's end stays open here too, or ours would read as hung up between two hosts.
        ours, theirs = self._pty = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._link.symlink_to(os.ttyname(theirs))
        return ours, theirs


class DeviceEnd:
    """A real port, at the machine's baud rate. An unplugged adapter can only be shown as silence."""

    def __init__(self, port: Port, device: str) -> None:
        self._port = port
        self._device = device
        try:
            self._serial = serial.Serial(device, port.baud, timeout=0, write_timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            raise SimulatorError(
                f"Cannot open {device} ({error}): check its name, its group, and that nothing else uses it."
            ) from None

    def fileno(self) -> int | None:
        return self._serial.fileno()

    def carry(self) -> None:
        try:
            request = self._serial.read(_CHUNK_BYTES)
        except OSError:
            raise SimulatorError(
                f"{self._device} has gone away: plug it in, and start the bench again."
            ) from None
        with contextlib.suppress(OSError):
            self._port.open()
            self._port.write(request)
            if reply := self._port.read():
                os.write(self._serial.fileno(), reply)

    def close(self) -> None:
        self._serial.close()
