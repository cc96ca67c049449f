"""Bringing a chain of terminals from power-on to OP with pysoem, and trusting none of the steps."""

import contextlib
import time
from collections.abc import Iterable
from typing import Any

from drivers.ethercat.bus import ENCODER, RELAY, SCALE, SERIAL_CHANNELS, WATCHDOG_S, BusError
from drivers.ethercat.station import KINDS, name_of

PRE_OP, SAFE_OP, OP = 2, 4, 8

_STATE_CHANGE_S = 2.0
_REPLY_US = 200_000
_WATCHDOG_DIVIDER, _WATCHDOG_TICKS = 0x0400, 0x0420
_OUTPUTS, _INPUTS = 0x1C12, 0x1C13
_PDOS: dict[str, dict[int, tuple[int, ...]]] = {
    ENCODER: {_INPUTS: (0x1A01,)},
    SCALE: {_OUTPUTS: (0x1603,), _INPUTS: (0x1A04,)},
    "EL6001": {_OUTPUTS: (0x1604,), _INPUTS: (0x1A04,)},
    "EL6002": {_OUTPUTS: (0x1604, 0x1605), _INPUTS: (0x1A04, 0x1A05)},
}
"""By terminal type: its lists of outputs and inputs, and the PDOs to be in them."""


def configure(terminals: dict[str, Any]) -> None:
    """What every master sets at every start, in PRE-OP, and a terminal forgets with its power."""
    for slave in terminals.values():
        for index, pdos in _PDOS.get(name_of(slave), {}).items():
            _assign(slave, index, pdos)
        if name_of(slave) in SERIAL_CHANNELS:
            _set_watchdog(slave)  # If it has one, its usual 0.1 s would end a move at each stall of the host.
    if RELAY in terminals:
        watchdog_s = _set_watchdog(terminals[RELAY])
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
        sizes, kind = (len(slave.input), len(slave.output)), KINDS[name_of(slave)]
        if sizes != (kind.input_bytes, kind.output_bytes):
            raise BusError(
                f"The {name} maps {sizes[0]} bytes in and {sizes[1]} out, not {kind.input_bytes} and "
                f"{kind.output_bytes}: check the EtherCAT cable, and power-cycle the terminals."
            )
    await_state(master, terminals, SAFE_OP)
    _exchange(master)
    for slave in terminals.values():
        slave.state = OP
        slave.write_state()
    await_state(master, terminals, OP)
    count, expected = _exchange(master), working_count(terminals.values())
    if count < expected:
        raise BusError(
            f"The working counter is {count}, not {expected}: check that every terminal is seated."
        )


def working_count(slaves: Iterable[Any]) -> int:
    return sum(KINDS[name_of(slave)].working_count for slave in slaves)


def _assign(slave: Any, index: int, pdos: tuple[int, ...]) -> None:
    """If it does not take, the image has the wrong size, which is checked."""
    count = bytes([len(pdos)])
    entries = {number: pdo.to_bytes(2, "little") for number, pdo in enumerate(pdos, 1)}
    if any(slave.sdo_read(index, number) != entry for number, entry in {0: count, **entries}.items()):
        for number, entry in ((0, b"\x00"), *entries.items(), (0, count)):
            slave.sdo_write(index, number, entry)


def _set_watchdog(slave: Any) -> float:
    """Returns what it then reads. By its registers: pysoem's own calls give up on a reply after 4 ms."""

    def read(register: int) -> int:
        return int.from_bytes(slave._fprd(register, 2, _REPLY_US), "little")

    tick_s = (read(_WATCHDOG_DIVIDER) + 2) * 40e-9
    slave._fpwr(_WATCHDOG_TICKS, min(round(WATCHDOG_S / tick_s), 0xFFFF).to_bytes(2, "little"), _REPLY_US)
    return read(_WATCHDOG_TICKS) * tick_s


def _exchange(master: Any) -> int:
    master.send_processdata()
    return int(master.receive_processdata(_REPLY_US))


def await_state(master: Any, terminals: dict[str, Any], state: int) -> None:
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
