"""Which of the devices on a bus are ours."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from drivers.ethercat.bus import (
    ENCODER,
    ENCODER_INPUTS,
    RELAY,
    SCALE,
    SCALE_INPUTS,
    SCALE_OUTPUTS,
    SERIAL_CHANNELS,
    SERIAL_IMAGE_BYTES,
    SWITCHES,
    BusError,
)
from drivers.ethercat.lasting import Frame

_BECKHOFF = 2
_COUPLERS = ("EK1100", "EK1101")


@dataclass(frozen=True)
class Station:
    """What the configuration says of the bus."""

    frame: Frame = field(default_factory=Frame)
    relay: bool = False
    """Whether an EL2008 is needed."""
    positions: Mapping[str, int] = field(default_factory=dict)
    """By terminal type, counted from 1. A type that is on the bus only once needs none."""
    max_devices: int = 10
    bauds: Mapping[int, Mapping[int, int]] = field(default_factory=dict)
    """Of the serial channels that are used: by the terminal's position, then by channel."""


class Kind(NamedTuple):
    product_code: int
    oldest_revision: int = 0
    """The first one with the PDOs that are used here."""
    input_bytes: int = 0
    output_bytes: int = 0

    @property
    def working_count(self) -> int:
        """What it adds to the working counter of a read-write frame."""
        return bool(self.input_bytes) + 2 * bool(self.output_bytes)


KINDS = {
    "EK1100": Kind(0x044C2C52),
    "EK1101": Kind(0x044D2C52, input_bytes=2),  # its ID switches
    SWITCHES: Kind(0x04403052, input_bytes=1),
    SCALE: Kind(0x13ED3052, 0x03F90000, SCALE_INPUTS.size, SCALE_OUTPUTS.size),
    ENCODER: Kind(0x13893052, 0x03F80000, ENCODER_INPUTS.size),
    RELAY: Kind(0x07D83052, output_bytes=1),
    "EL6001": Kind(0x17713052, 0x00100000, SERIAL_IMAGE_BYTES, SERIAL_IMAGE_BYTES),
    "EL6002": Kind(0x17723052, 0x00100000, 2 * SERIAL_IMAGE_BYTES, 2 * SERIAL_IMAGE_BYTES),
}
_NAMES = {(_BECKHOFF, kind.product_code): name for name, kind in KINDS.items()}


def name_of(slave: Any) -> str:
    return _NAMES.get((slave.man, slave.id)) or slave.name or f"product {slave.id:#010x}"


def positions_of(slaves: list[Any], name: str) -> list[int]:
    return [position for position, s in enumerate(slaves, 1) if _NAMES.get((s.man, s.id)) == name]


def find(slaves: list[Any], station: Station) -> dict[str, Any]:
    """The terminals that are needed, and their coupler. All others are left alone."""
    needed = (SWITCHES, SCALE, ENCODER) + ((RELAY,) if station.relay else ())
    terminals = {name: choose(slaves, name, station) for name in needed}
    ahead = slaves[: slaves.index(terminals[ENCODER])]
    coupler = next((slave for slave in reversed(ahead) if name_of(slave) in _COUPLERS), None)
    if coupler is None:
        raise BusError(f"The EtherCAT bus has no {' or '.join(_COUPLERS)} ahead of the {ENCODER}: fit one.")
    for position, channels in station.bauds.items():
        slave = _serial_terminal(slaves, position, max(channels))
        terminals[label(name_of(slave), position)] = slave
    return {name_of(coupler): coupler, **terminals}


def label(name: str, position: int | None) -> str:
    return f"{name} at position {position}" if position else name


def _serial_terminal(slaves: list[Any], position: int, channel: int) -> Any:
    port = f"A drive's port is ethercat:{position}/{channel}"
    name = name_of(slaves[position - 1]) if position <= len(slaves) else ""
    if name not in SERIAL_CHANNELS:
        found = [label(each, place) for each in SERIAL_CHANNELS for place in positions_of(slaves, each)]
        raise BusError(
            f"{port}, but the bus has {f'an {name}' if name else 'nothing'} there, and "
            f"{'an ' + ' and an '.join(found) if found else 'no EL6001 or EL6002'}: "
            "check that every terminal is seated, or correct the port."
        )
    if channel > SERIAL_CHANNELS[name]:
        raise BusError(f"{port}, but that is an {name}, which has one channel: correct the port.")
    return _recent(slaves[position - 1], name)


def choose(slaves: list[Any], name: str, station: Station) -> Any:
    """Never by a guess: a terminal just like ours may belong to another mechanism."""
    found, position = positions_of(slaves, name), station.positions.get(name)
    key, listed = f"ethercat.{name.lower()}_position", ", ".join(map(str, found))
    if not found:
        fix = "fit one, or remove ethercat.relay_channel" if name == RELAY else "fit one, or reseat it"
        raise BusError(f"The EtherCAT bus has no {name}, only {', '.join(map(name_of, slaves))}: {fix}.")
    if position is None and len(found) > 1:
        raise BusError(
            f"The bus has more than one {name}, at positions {listed}: set {key} to the mirror's own."
        )
    if position not in (None, *found):
        raise BusError(
            f"{key} is {position}, but the bus has no {name} there, only at {listed}: "
            "check that every terminal is seated, or correct the setting."
        )
    return _recent(slaves[(position or found[0]) - 1], name)


def _recent(slave: Any, name: str) -> Any:
    oldest = KINDS[name].oldest_revision
    if slave.rev < oldest:
        raise BusError(
            f"The {name} is too old (revision {slave.rev:#010x}): "
            f"fit one of revision {oldest:#010x} or later."
        )
    return slave
