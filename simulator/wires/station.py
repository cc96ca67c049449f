"""The simulated machine's terminals as a virtual chain on a network card, with their faults."""

from collections.abc import Mapping

from simulator.machine import Machine
from simulator.wires.catalog import EL2008, STATION
from simulator.wires.chain import Chain
from simulator.wires.network import Card


class Station:
    def __init__(self, machine: Machine, interface: str) -> None:
        self._machine = machine
        fitted = [device for device in STATION if device is not EL2008 or machine.parameters.wiring.relay]
        self._chain = Chain(fitted, self._exchange)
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
        if reply := self._chain.process(frame):
            self._card.send(reply)

    def close(self) -> None:
        self._card.close()

    def _exchange(self, outputs: Mapping[str, bytes]) -> Mapping[str, bytes] | None:
        bus, last = self._machine.bus, self._chain.slaves[-1]
        if last.device is EL2008:
            bus.watchdog_s = last.watchdog_s
        # Outside OP the chain passes no outputs on, and a real terminal's are off.
        return bus.exchange({EL2008.name: b"\x00", **outputs})
