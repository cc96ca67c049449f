"""A `Bus` on a network card, through pysoem."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from drivers.ethercat import card, lasting, startup
from drivers.ethercat.bus import SCALE, SCALE_OUTPUTS, SET_COUNTER, BusError
from drivers.ethercat.lasting import Held
from drivers.ethercat.station import KINDS, Station, choose, find, name_of, positions_of

_REPLY_US = 4_000
"""How long a scan waits for its frame. The kernel rounds this up to its tick."""
_SECOND_CHANCE_US = 12_000
"""The same after some lost frames, while a reply can still save the move."""
_SECOND_CHANCES = range(3, 30)
_START_UP_US = {"ret": 100_000, "safe": 200_000, "eeprom": 200_000, "tx_mailbox": 200_000}
"""With pysoem's own, shorter waits, one late reply breaks a start-up, at times without an error."""
_PATIENCE = 3
"""After this many frames without a reply, only one exchange in this many sends a frame."""
_IDLE_SCALE = SCALE_OUTPUTS.pack(0, 0)


class Device(NamedTuple):
    name: str
    revision: int
    used: bool


class SoemBus:
    """Finds the terminals by identity, in any order.

    `keep` gets a terminal's lasting settings before any of them is changed, and stores them or raises
    BusError. Without it none is changed, and the terminals run with what they hold.
    """

    def __init__(
        self, interface: str, station: Station | None = None, keep: Callable[[Held], None] | None = None
    ) -> None:
        self.station = station or Station()
        self.devices: list[Device] = []
        """What was last seen on the bus, in its order, even if that start then failed."""
        self.held: dict[str, Held] = {}
        """The lasting settings as the last start met them, by terminal type."""
        self.card_was_down = False
        self._interface = interface
        self._keep = keep
        self._is_first_start = True
        self._master: Any = None
        self._terminals: dict[str, Any] = {}
        self._stamp = 0
        self._unanswered = 0
        self._healthy_count: int | None = None
        self._answering: list[str] = []

    def open(self) -> None:
        with self._starting() as master:
            self._terminals = find(master.slaves, self.station)
            used = self._terminals.values()
            self.devices = [Device(name_of(slave), slave.rev, slave in used) for slave in master.slaves]
            startup.await_state(master, self._terminals, startup.PRE_OP)
            self.held = {name: self._read_lasting(name) for name in lasting.SETTINGS}
            for name, held in self.held.items():
                needed = lasting.needed(held, self.station.frame)
                if self._keep and needed != held.values:
                    self._keep(held)
                    lasting.write(self._terminals[name], name, needed)
            startup.configure(self._terminals)
            startup.go_operational(master, self._terminals)
        self._unanswered, self._healthy_count = 0, None

    def restore(self, found: Held) -> None:
        """Give one terminal these settings back. The bus ends up closed."""
        name = found.terminal
        with contextlib.closing(self), self._starting() as master:
            if found.position is None:
                slave = choose(master.slaves, name, self.station)
            elif found.position in positions_of(master.slaves, name):
                slave = master.slaves[found.position - 1]
            else:
                raise BusError(
                    f"The bus no longer has an {name} at position {found.position}: connect it as it was."
                )
            startup.await_state(master, {name: slave}, startup.PRE_OP)
            lasting.write(slave, name, found.values)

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

    @contextlib.contextmanager
    def _starting(self) -> Iterator[Any]:
        """A master whose devices are on their way to PRE-OP. If the block fails, the bus is closed."""
        self.close()
        pysoem = _import_pysoem()
        count = self._count_devices()
        for name, timeout_us in _START_UP_US.items():
            setattr(pysoem.settings.timeouts, name, timeout_us)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)  # Even a failed `open` leaves its socket bound.
            master = self._master = pysoem.Master()
            try:
                master.open(self._interface)
                if master.config_init() != count:
                    raise BusError("The EtherCAT devices come and go: check the cable and the 24 V supply.")
                self.devices = [Device(name_of(slave), slave.rev, False) for slave in master.slaves]
                yield master
            except ConnectionError:
                raise BusError(f"pysoem cannot open {self._interface}: check the card's driver.") from None
            except (
                pysoem.SdoError,
                pysoem.WkcError,
                pysoem.MailboxError,
                pysoem.PacketError,
                pysoem.Emergency,
            ) as error:
                raise BusError(_why_not_started(error)) from None
            finally:
                pysoem.settings.timeouts.ret = _REPLY_US
            on_failure.pop_all()

    def _count_devices(self) -> int:
        interface = self._interface
        if card.bring_up(interface):
            self.card_was_down = True
            if self._is_first_start:  # A later one is inside a scan, and is tried again anyway.
                card.await_link(interface)
        self._is_first_start = False
        count = card.count_devices(interface)
        if not count:
            link = "" if card.has_link(interface) else ", which is up but has no link"
            raise BusError(
                f"No EtherCAT terminal answers on {interface}{link}: check the cable, "
                "the coupler's 24 V supply, and that ethercat.interface names the right card."
            )
        if count > self.station.max_devices:
            raise BusError(
                f"The EtherCAT bus on {interface} has {count} devices, too many for the mirror's station, "
                "and was left untouched: a start would stop them all and switch their outputs off. Cable "
                f"the card straight to the mirror's coupler, or allow it with ethercat.max_devices = {count}."
            )
        return count

    def _read_lasting(self, name: str) -> Held:
        slaves, slave = self._master.slaves, self._terminals[name]
        position = slaves.index(slave) + 1 if len(positions_of(slaves, name)) > 1 else None
        return Held(name, position, lasting.read(slave, name))

    def _load(self, outputs: Mapping[str, bytes]) -> bytes:
        """Fill every output, since each reply overwrites them. Returns what the EL5101 is sent.

        The EL5101 ignores its preset unless told to take it, so that field numbers the frames.
        The number comes back with the reply, and exposes an old one.
        """
        scale = outputs.get(SCALE, _IDLE_SCALE)
        control, _ = SCALE_OUTPUTS.unpack(scale)
        if not control & SET_COUNTER:
            self._stamp = (self._stamp + 1) % (1 << 32)
            scale = SCALE_OUTPUTS.pack(control, self._stamp)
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
        self._answering = running if count >= sum(KINDS[name].working_count for name in running) else []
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


def _why_not_started(error: Any) -> str:
    if hasattr(error, "abort_code"):
        return (
            f"Terminal {error.slave_pos} on the bus refuses setting {error.index:#06x}:{error.subindex:02X} "
            f"(code {error.abort_code:#010x}): fit a plain EL5001 and EL5101 with current firmware."
        )
    return f"The EtherCAT start-up broke off ({type(error).__name__}): check the cable and the 24 V supply."
