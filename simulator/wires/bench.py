"""The machine on the wall clock, with all its wires."""

import asyncio
import contextlib
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

from simulator.errors import SimulatorError
from simulator.faults import DRIVES
from simulator.machine import Machine
from simulator.wires.network import veth_pair
from simulator.wires.serial_ends import DeviceEnd, Port, PtyEnd
from simulator.wires.slcan import SlcanAdapter
from simulator.wires.station import Station, StationOptions

_TICK_S = 0.001
"""A request is served as it arrives. Its reply, which takes time on the wire, leaves with a tick."""
_IDLE_TICK_S, _IDLE_AFTER_S = 0.02, 0.5
"""With no request for this long, even a reply that was held up has left. A slower tick spares the core."""
_LONGEST_STEP_S = 10.0
"""After a longer stall of this process, such as a laptop's sleep, the rest of the time is dropped."""


class End(Protocol):
    def fileno(self) -> int | None: ...

    def carry(self) -> None: ...

    def close(self) -> None: ...


class Wires(NamedTuple):
    ends: list[End]
    ports: dict[str, str]
    """By drive, for a controller on this computer. A drive behind a real port is left out."""
    interface: str | None
    """The same for the terminals."""


@contextlib.contextmanager
def wired(
    machine: Machine, folder: Path, devices: Mapping[str, str], card: str | None, options: StationOptions
) -> Iterator[Wires]:
    """Use the real ports in `devices`, by drive, and the real `card`. Make virtual ones for the rest."""
    wiring = machine.parameters.wiring
    lines = [DRIVES] if wiring.shared_line else [(drive,) for drive in DRIVES]
    if machine.can:
        lines = [DRIVES]
    elif wiring.link == "terminals":
        if devices:
            raise SimulatorError(
                f"With wiring.link = {wiring.link}, no drive has a port: leave out --serial."
            )
        lines = []
    with contextlib.ExitStack() as stack:
        ends: list[End] = []
        ports: dict[str, str] = {}
        for drives in lines:
            named = {devices[drive] for drive in drives if drive in devices}
            if len(named) > 1:
                raise SimulatorError("The simulated drives share one line or bus: name one port.")
            port: Port = SlcanAdapter(machine.can) if machine.can else machine.port(drives[0])
            link = folder / "ports" / ("can" if machine.can else "-".join(drives))
            ports |= {} if named else dict.fromkeys(drives, f"slcan:{link}" if machine.can else str(link))
            ends.append(DeviceEnd(port, named.pop()) if named else PtyEnd(port, link))
            stack.callback(ends[-1].close)
        interface = None
        if card is None:
            # Named after the folder, so that its configuration stays right from run to run.
            interface = f"m3-{zlib.crc32(bytes(folder)):08x}"
            card = f"{interface}-sim"
            stack.enter_context(veth_pair(interface, card, master_up=not options.card_down))
        station = stack.enter_context(contextlib.closing(Station(machine, card, folder, options)))
        yield Wires([*ends, station], ports | station.serial.ports, interface)


async def run_in_real_time(machine: Machine, ends: list[End]) -> None:
    """Until cancelled. When this process stalls the motors run on, and the machine catches up afterwards."""
    loop, wake = asyncio.get_running_loop(), asyncio.Event()
    watched: set[int] = set()
    then_s = asked_s = time.monotonic()

    def on_request() -> None:
        nonlocal asked_s
        asked_s = time.monotonic()
        wake.set()

    try:
        while True:
            wake.clear()
            now_s = time.monotonic()
            machine.advance(min(now_s - then_s, _LONGEST_STEP_S))
            then_s = now_s
            for end in ends:
                end.carry()
            descriptors = {descriptor for end in ends if (descriptor := end.fileno()) is not None}
            if descriptors != watched:  # an adapter was unplugged, or is back
                for descriptor in watched:
                    loop.remove_reader(descriptor)
                for descriptor in descriptors:
                    loop.add_reader(descriptor, on_request)
                watched = descriptors
            timer = loop.call_later(_TICK_S if now_s - asked_s < _IDLE_AFTER_S else _IDLE_TICK_S, wake.set)
            await wake.wait()
            timer.cancel()
    finally:
        for descriptor in watched:
            loop.remove_reader(descriptor)
