"""A `Bus` on a network card, through pysoem."""

import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from drivers.ethercat import startup
from drivers.ethercat.bus import SCALE, SCALE_OUTPUTS, BusError

_REPLY_US = 4_000
"""How long a scan waits for its frame. The kernel rounds this up to its tick."""
_SECOND_CHANCE_US = 12_000
"""The same after some lost frames, while a reply can still save the move."""
_SECOND_CHANCES = range(3, 30)
_PROBE_US = 20_000
_START_UP_US = {"ret": 100_000, "safe": 200_000, "eeprom": 200_000, "tx_mailbox": 200_000}
"""With pysoem's own, shorter waits, one late reply breaks a start-up, at times without an error."""
_PATIENCE = 3
"""After this many frames without a reply, only one exchange in this many sends a frame."""
_RAW_SOCKETS = Path("/proc/self/net/packet")
_ETHERTYPE = "88a4"
_IDLE_SCALE = SCALE_OUTPUTS.pack(0, 0)


class Station(NamedTuple):
    """One device on the bus."""

    name: str
    revision: int
    used: bool


class SoemBus:
    """Finds the terminals by identity, in any order. `relay` says whether an EL2008 is needed."""

    def __init__(
        self, interface: str, encoder_coding: Literal["gray", "binary"] = "gray", relay: bool = False
    ) -> None:
        self.stations: list[Station] = []
        """What the last successful `open` found, in bus order."""
        self._interface = interface
        self._gray = encoder_coding == "gray"
        self._relay = relay
        self._master: Any = None
        self._terminals: dict[str, Any] = {}
        self._stamp = 0
        self._unanswered = 0
        self._healthy_count: int | None = None
        self._answering: list[str] = []

    def open(self) -> None:
        self.close()
        pysoem = _import_pysoem()
        _check_card(self._interface)
        master = pysoem.Master()
        try:
            master.open(self._interface)
        except ConnectionError:
            raise BusError(
                f"No permission to send EtherCAT frames on {self._interface}: run as root, "
                "or give the service the capability CAP_NET_RAW."
            ) from None
        self._master = master
        try:
            self._start(pysoem)
        except BusError:
            self.close()
            raise
        except (
            pysoem.SdoError,
            pysoem.WkcError,
            pysoem.MailboxError,
            pysoem.PacketError,
            pysoem.Emergency,
        ) as error:
            self.close()
            raise BusError(_why_not_started(error)) from None
        finally:
            pysoem.settings.timeouts.ret = _REPLY_US

    def close(self) -> None:
        if self._master is not None:
            self._master.close()
        self._master = None

    def exchange(self, outputs: Mapping[str, bytes]) -> Mapping[str, bytes] | None:
        if self._master is None:
            return None
        # Holding back spares the scan most of its waits. It also keeps the backlog of a short stall
        # under 16 frames, the number at which SOEM takes an old reply for the new one.
        if self._unanswered >= _PATIENCE and self._unanswered % _PATIENCE:
            self._unanswered += 1
            return None
        stamped = self._load(outputs)
        self._master.send_processdata()
        wait_us = _SECOND_CHANCE_US if self._unanswered in _SECOND_CHANCES else _REPLY_US
        count = self._master.receive_processdata(wait_us)
        if count < 0 or self._terminals[SCALE].output != stamped:
            self._unanswered += 1
            return None
        self._unanswered = 0
        if count != self._healthy_count:
            self._find_answering(count)
        return {name: self._terminals[name].input for name in self._answering}

    def _start(self, pysoem: Any) -> None:
        master, timeouts = self._master, pysoem.settings.timeouts
        # On a silent bus the start-up's long waits add up to over a second, so ask briefly first.
        timeouts.ret = _PROBE_US
        answered = any(master.state_check(pysoem.INIT_STATE, 1) for _ in range(2))
        for name, timeout_us in _START_UP_US.items():
            setattr(timeouts, name, timeout_us)
        if not answered or master.config_init() <= 0:
            raise BusError(
                f"No EtherCAT terminal answers on {self._interface}: check the cable, "
                "the EK1100's 24 V supply, and that ethercat.interface names the right card."
            )
        self._terminals = startup.find(master.slaves, self._relay)
        startup.configure(master, self._terminals, self._gray)
        startup.go_operational(master, self._terminals)
        used = self._terminals.values()
        self.stations = [Station(startup.name_of(slave), slave.rev, slave in used) for slave in master.slaves]
        self._unanswered, self._healthy_count = 0, None

    def _load(self, outputs: Mapping[str, bytes]) -> bytes:
        """Fill every output, since each reply overwrites them. Returns what the EL5101 is sent.

        The EL5101 ignores its preset unless told to take it, so that field numbers the frames.
        The number comes back with the reply, and exposes an old one.
        """
        scale = outputs.get(SCALE, _IDLE_SCALE)
        if scale == _IDLE_SCALE:
            self._stamp = (self._stamp + 1) % (1 << 32)
            scale = SCALE_OUTPUTS.pack(0, self._stamp)
        for name, slave in self._terminals.items():
            size = len(slave.output)
            image = scale if name == SCALE else outputs.get(name, bytes(size))
            if len(image) != size:  # pysoem would copy past the end
                raise ValueError(f"the {name} takes {size} bytes of output, not {len(image)}")
            if size:
                slave.output = image
        return scale

    def _find_answering(self, count: int) -> None:
        """The working counter changed. A terminal that dropped out leaves its old bytes in the image."""
        self._master.read_state()
        running = [name for name, slave in self._terminals.items() if slave.state == startup.OP]
        self._answering = running if count >= sum(map(startup.working_count, running)) else []
        # A state that was merely read too late must not stick.
        self._healthy_count = count if len(self._answering) == len(self._terminals) else None


def _import_pysoem() -> Any:
    try:
        import pysoem
    except ImportError:
        raise BusError(
            "EtherCAT needs pysoem, which is not installed: run pip install 'm3-deviator[ethercat]'."
        ) from None
    return pysoem


def _check_card(interface: str) -> None:
    """pysoem gives one error for every cause, and would reset the terminals under a running master."""
    cards = {name: index for index, name in socket.if_nameindex()}
    if interface not in cards:
        raise BusError(
            f"There is no network card {interface!r}: set ethercat.interface to one of {', '.join(cards)}."
        )
    raw_sockets = _RAW_SOCKETS.read_text().splitlines() if _RAW_SOCKETS.exists() else []
    if any(line.split()[3:5] == [_ETHERTYPE, str(cards[interface])] for line in raw_sockets):
        raise BusError(f"Another EtherCAT master uses {interface}: stop the other controller first.")


def _why_not_started(error: Any) -> str:
    if hasattr(error, "abort_code"):
        return (
            f"Terminal {error.slave_pos} on the bus refuses setting {error.index:#06x}:{error.subindex:02X} "
            f"(code {error.abort_code:#010x}): fit a plain EL5001 and EL5101 with current firmware."
        )
    return f"The EtherCAT start-up broke off ({type(error).__name__}): check the cable and the 24 V supply."
