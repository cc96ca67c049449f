"""Joins the chain's EL6002 and EL6001 to the machine's serial terminals."""

from collections.abc import Mapping

from simulator.devices.serial_terminal import IMAGE_BYTES, PLACES
from simulator.errors import SimulatorError
from simulator.machine import Machine
from simulator.wires.catalog import SERIAL_TERMINALS, serial_key
from simulator.wires.chain import Chain
from simulator.wires.slave import OP

_RTS_CTS, _BAUD, _FRAME, _8N1 = 0x01, 0x11, 0x15, 3
_BAUDS = dict(enumerate((300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200), 1))


class SerialSlaves:
    """Empty for a machine that has none."""

    def __init__(self, machine: Machine, chain: Chain) -> None:
        self._baud = machine.parameters.wiring.baud
        self.ports: dict[str, str] = {}
        """By drive, as a configuration names them."""
        names = [device.name for device in SERIAL_TERMINALS] if machine.bus.serial else []
        if not chain.wired.keys() >= set(names):
            raise SimulatorError(f"With wiring.link = terminals, --terminals needs {' and '.join(names)}.")
        self._pairs = list(zip(map(chain.wired.__getitem__, names), machine.bus.serial, strict=True))
        positions = {terminal.position: chain.slaves.index(slave) + 1 for slave, terminal in self._pairs}
        for drive in PLACES if positions else ():
            position, channel = PLACES["pos" if machine.parameters.wiring.shared_line else drive]
            self.ports[drive] = f"ethercat:{positions[position]}/{channel}"

    def set_for_the_drives(self) -> None:
        """As a PLC that talked to them has left the terminals."""
        code = next(code for code, baud in _BAUDS.items() if baud == self._baud)
        for slave, terminal in self._pairs:
            for number, _ in enumerate(terminal.channels, 1):
                slave.store({serial_key(number, _RTS_CTS): 0, serial_key(number, _BAUD): code})

    def before_frame(self) -> set[str]:
        """Pass settings and states on, and return the types that are off the bus."""
        for slave, terminal in self._pairs:
            if slave.state != OP:
                terminal.start()
            elif terminal.timed_out:
                slave.time_out()
            for number, channel in enumerate(terminal.channels, 1):
                channel.awaits_cts = bool(slave.setting(serial_key(number, _RTS_CTS)))
                # Another frame is as little understood as another rate.
                framed = slave.setting(serial_key(number, _FRAME)) == _8N1
                channel.baud = _BAUDS.get(slave.setting(serial_key(number, _BAUD)) * framed, 300)
        return {slave.device.name for slave, terminal in self._pairs if terminal.lost}

    def by_channel(self, outputs: Mapping[str, bytes]) -> dict[str, bytes]:
        return {
            channel.name: image[number * IMAGE_BYTES :][:IMAGE_BYTES]
            for slave, terminal in self._pairs
            if (image := outputs.get(slave.device.name))
            for number, channel in enumerate(terminal.channels)
        }

    def by_terminal(self, inputs: Mapping[str, bytes]) -> dict[str, bytes]:
        return {
            slave.device.name: b"".join(inputs.get(channel.name, b"") for channel in terminal.channels)
            for slave, terminal in self._pairs
        }
