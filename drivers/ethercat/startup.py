"""Bringing a chain of terminals from power-on to OP with pysoem, and trusting none of the steps."""

import contextlib
import time
from typing import Any, NamedTuple

from drivers.ethercat.bus import (
    ENCODER,
    ENCODER_INPUTS,
    RELAY,
    SCALE,
    SCALE_INPUTS,
    SCALE_OUTPUTS,
    SWITCHES,
    WATCHDOG_S,
    BusError,
)

COUPLER = "EK1100"
PRE_OP, SAFE_OP, OP = 2, 4, 8

_BECKHOFF = 2
_STATE_CHANGE_S = 2.0
_REPLY_US = 200_000


class _Kind(NamedTuple):
    product_code: int
    oldest_revision: int = 0
    """The first one with the PDOs that are used here."""
    input_bytes: int = 0
    output_bytes: int = 0


_KINDS = {
    COUPLER: _Kind(0x044C2C52),
    SWITCHES: _Kind(0x04403052, input_bytes=1),
    SCALE: _Kind(0x13ED3052, 0x03F90000, SCALE_INPUTS.size, SCALE_OUTPUTS.size),
    ENCODER: _Kind(0x13893052, 0x03F80000, ENCODER_INPUTS.size),
    RELAY: _Kind(0x07D83052, output_bytes=1),
}
_NAMES = {(_BECKHOFF, kind.product_code): name for name, kind in _KINDS.items()}

# The contents of object 0x8010, as subindex: (value, bytes).
_ENCODER_SETTINGS = {
    0x01: (0, 1),  # report frame errors
    0x02: (0, 1),  # no power-fail bit
    0x03: (0, 1),  # no inhibit time
    0x09: (5, 1),  # 125 kbaud
    0x0F: (2, 1),  # a frame of variable length
    0x11: (29, 2),  # bits in the frame
    0x12: (29, 2),  # of which data
}
_ENCODER_CODING = 0x06
_SCALE_SETTINGS = {
    0x01: (0, 1),  # the reference mark must not zero the count; a PLC may have left this on
    0x02: (0, 1),  # nor must the external latch
    0x03: (0, 1),  # quadrature, not up/down
    0x04: (0, 1),  # no gate
    0x0A: (0, 1),  # no micro-increments
    0x0B: (1, 1),  # report an open track A
    0x0C: (1, 1),  # and B
    0x0D: (0, 1),  # but not the unused C
    0x0E: (0, 1),  # the direction is a setting of the controller
}


def name_of(slave: Any) -> str:
    return _NAMES.get((slave.man, slave.id)) or slave.name or f"product {slave.id:#010x}"


def working_count(name: str) -> int:
    """What a terminal adds to the working counter of a read-write frame."""
    kind = _KINDS[name]
    return bool(kind.input_bytes) + 2 * bool(kind.output_bytes)


def find(slaves: list[Any], relay: bool) -> dict[str, Any]:
    """The first terminal of each type that is needed. All others are left alone."""
    found = {}
    for name, kind in _KINDS.items():
        if name == RELAY and not relay:
            continue
        slave = next((s for s in slaves if _NAMES.get((s.man, s.id)) == name), None)
        if slave is None:
            fix = "fit one, or remove ethercat.relay_channel" if name == RELAY else "fit one, or reseat it"
            raise BusError(f"The EtherCAT bus has no {name}, only {', '.join(map(name_of, slaves))}: {fix}.")
        if slave.rev < kind.oldest_revision:
            raise BusError(
                f"The {name} is too old (revision {slave.rev:#010x}): "
                f"fit one of revision {kind.oldest_revision:#010x} or later."
            )
        found[name] = slave
    return found


def configure(master: Any, terminals: dict[str, Any], gray: bool) -> None:
    """Settings and PDOs, in PRE-OP."""
    _await_state(master, terminals, PRE_OP)
    _set_up(terminals[ENCODER], {**_ENCODER_SETTINGS, _ENCODER_CODING: (int(gray), 1)}, {0x1C13: 0x1A01})
    _set_up(terminals[SCALE], _SCALE_SETTINGS, {0x1C12: 0x1603, 0x1C13: 0x1A04})
    if RELAY in terminals:
        terminals[RELAY].set_watchdog("processdata", WATCHDOG_S * 1000)
        watchdog_s = terminals[RELAY].get_watchdog("processdata") / 1000
        if abs(watchdog_s - WATCHDOG_S) > 0.01:
            raise BusError(
                f"The {RELAY}'s watchdog reads {watchdog_s:g} s instead of {WATCHDOG_S:g} s: "
                "power-cycle the terminals, or replace it."
            )


def go_operational(master: Any, terminals: dict[str, Any]) -> None:
    """Map the images and go to OP. Other terminals stay in SAFE-OP, where their outputs are off."""
    import pysoem

    # Any terminal's refusal raises this, a stranger's too. Whether ours are whole is checked below.
    with contextlib.suppress(pysoem.ConfigMapError):
        master.config_map()
    for name, slave in terminals.items():
        # A late reply can shorten an image without any error.
        sizes, kind = (len(slave.input), len(slave.output)), _KINDS[name]
        if sizes != (kind.input_bytes, kind.output_bytes):
            raise BusError(
                f"The {name} maps {sizes[0]} bytes in and {sizes[1]} out, not {kind.input_bytes} and "
                f"{kind.output_bytes}: check the EtherCAT cable, and power-cycle the terminals."
            )
    _await_state(master, terminals, SAFE_OP)
    _exchange(master)
    for slave in terminals.values():
        slave.state = OP
        slave.write_state()
    _await_state(master, terminals, OP)
    count, expected = _exchange(master), sum(map(working_count, terminals))
    if count < expected:
        raise BusError(
            f"The working counter is {count}, not {expected}: check that every terminal is seated."
        )


def _set_up(slave: Any, settings: dict[int, tuple[int, int]], pdos: dict[int, int]) -> None:
    for subindex, (value, size) in settings.items():
        _ensure(slave, 0x8010, subindex, value.to_bytes(size, "little"))
    for index, pdo in pdos.items():
        slave.sdo_write(index, 0, b"\x00")
        _ensure(slave, index, 1, pdo.to_bytes(2, "little"))
        slave.sdo_write(index, 0, b"\x01")


def _ensure(slave: Any, index: int, subindex: int, value: bytes) -> None:
    # The terminal keeps its settings in flash, which wears: write only what differs.
    if slave.sdo_read(index, subindex) == value:
        return
    slave.sdo_write(index, subindex, value)
    if slave.sdo_read(index, subindex) != value:
        raise BusError(
            f"The {name_of(slave)} does not keep the setting {index:#06x}:{subindex:02X}: "
            "power-cycle the terminals, or replace it."
        )


def _exchange(master: Any) -> int:
    master.send_processdata()
    return int(master.receive_processdata(_REPLY_US))


def _await_state(master: Any, terminals: dict[str, Any], state: int) -> None:
    """Ask each terminal: pysoem's own check ORs all states together, and drops the error bit."""
    deadline_s = time.monotonic() + _STATE_CHANGE_S
    while True:
        if state == OP:
            _exchange(master)  # some terminals enter OP only while process data flows
        master.read_state()
        late = [(name, slave) for name, slave in terminals.items() if slave.state != state]
        if not late:
            return
        name, slave = late[0]
        if slave.state & 0x10 or time.monotonic() > deadline_s:
            wanted = {PRE_OP: "PRE-OP", SAFE_OP: "SAFE-OP", OP: "OP"}[state]
            raise BusError(
                f"The {name} does not reach {wanted} (state {slave.state:#04x}, "
                f"code {slave.al_status:#06x}): power-cycle the terminals, or replace it."
            )
        time.sleep(0.002)
