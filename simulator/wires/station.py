"""The simulated machine's terminals as a virtual chain on a network card, with their faults."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from simulator.errors import SimulatorError
from simulator.machine import Machine
from simulator.wires import flash
from simulator.wires.catalog import DEVICES, EL2008, EL5001, EL5101, SERIAL_TERMINALS, STATION, Device
from simulator.wires.chain import Chain
from simulator.wires.network import Card
from simulator.wires.serial_slaves import SerialSlaves
from simulator.wires.ssi import SsiEncoder

_MOST_DEVICES = 199
_SERIAL_AFTER = STATION.index(EL2008)  # so that a relay does not change their positions
_PLC_SCALE_SETTINGS = {0x01: 1, 0x0D: 1, 0x0E: 1}
"""What Mercator's PLC writes to its EL5101: zero at the reference mark, watch that track, reverse."""


class StationOptions(NamedTuple):
    devices: tuple[Device, ...] = ()
    """Empty for just those that the machine needs."""
    left_by_plc: bool = False
    card_down: bool = False


def parse_devices(text: str) -> tuple[Device, ...]:
    """Names with commas between, each perhaps with a count, as in `20xEL1008`."""
    devices: list[Device] = []
    for item in text.upper().split(","):
        match = re.fullmatch(r"(?:([1-9][0-9]{0,2})X)?(\w+)", item.strip())
        if not match or match[2] not in DEVICES:
            raise SimulatorError(
                f"There is no terminal {item.strip()!r}: --terminals takes {', '.join(sorted(DEVICES))}."
            )
        devices += [DEVICES[match[2]]] * int(match[1] or 1)
        if len(devices) > _MOST_DEVICES:
            raise SimulatorError(f"--terminals takes at most {_MOST_DEVICES} devices.")
    return tuple(devices)


def encoder_of(machine: Machine, options: StationOptions) -> SsiEncoder:
    """The PLC's encoder is made up: it differs from the usual one in all that an order code can choose."""
    bits = machine.parameters.encoder.turn_bits + machine.parameters.encoder.multiturn_bits
    if options.left_by_plc:
        return SsiEncoder(bits, gray=False, status_bit=bits < 32, max_kbaud=250)
    return SsiEncoder(bits)


class Station:
    def __init__(self, machine: Machine, interface: str, folder: Path, options: StationOptions) -> None:
        self._machine, self._folder, self._left_by_plc = machine, folder, options.left_by_plc
        fitted = [device for device in STATION if device is not EL2008 or machine.parameters.wiring.relay]
        if machine.bus.serial:
            fitted[_SERIAL_AFTER:_SERIAL_AFTER] = SERIAL_TERMINALS
        encoder = encoder_of(machine, options)
        self._chain = Chain(options.devices or fitted, self._exchange, encoder)
        self.serial = SerialSlaves(machine, self._chain)
        if options.left_by_plc:
            left = {EL5001.name: encoder.terminal_settings(), EL5101.name: _PLC_SCALE_SETTINGS}
            for slave in self._chain.slaves:
                slave.store(left.get(slave.device.name, {}))
            self.serial.set_for_the_drives()
        flash.restore(folder, self._chain.slaves, options.left_by_plc)
        self._saved_writes: int | None = None
        self._save_flash()
        self._card = Card(interface)

    def fileno(self) -> int | None:
        return self._card.fileno()

    def carry(self) -> None:
        """Answer the newest frame, if there is one."""
        frame, faults, bus = self._card.newest_frame(), self._machine.faults, self._machine.bus
        if frame is None or "bus.silent" in faults:
            return
        if not bus.is_open:  # the terminals have lost power since the last frame
            bus.open()
            for slave in self._chain.slaves:
                slave.power_cycle()
        self._chain.unplugged = {d.name for d in STATION if f"bus.{d.name.lower()}_lost" in faults}
        self._chain.unplugged |= self.serial.before_frame()
        if reply := self._chain.process(frame):
            self._save_flash()
            self._card.send(reply)

    def close(self) -> None:
        self._card.close()

    def _save_flash(self) -> None:
        writes = sum(slave.settings_written for slave in self._chain.slaves)
        if writes != self._saved_writes:
            flash.save(self._folder, self._chain.slaves, self._left_by_plc)
            self._saved_writes = writes

    def _exchange(self, outputs: Mapping[str, bytes]) -> Mapping[str, bytes] | None:
        bus = self._machine.bus
        if relay := self._chain.wired.get(EL2008.name):
            bus.watchdog_s = relay.watchdog_s
        # Outside OP the chain passes no outputs on, and a real terminal's are off.
        inputs = bus.exchange({EL2008.name: b"\x00", **outputs, **self.serial.by_channel(outputs)})
        return inputs and {**inputs, **self.serial.by_terminal(inputs)}
