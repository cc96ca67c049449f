"""A row of virtual EtherCAT devices. Each frame passes through all of them, and is edited on the way."""

import struct
from collections.abc import Callable, Iterable, Mapping

from simulator.wires.catalog import EL5001, INPUTS, OUTPUTS, Device
from simulator.wires.slave import OP, Slave
from simulator.wires.ssi import SsiEncoder, clocked_in

Exchange = Callable[[Mapping[str, bytes]], Mapping[str, bytes] | None]
"""Takes the output images by terminal type and returns the input images, or None to lose the frame."""

_FIRST_DATAGRAM = 16
_HEADER = struct.Struct("<BxHHH2x")
_WORD = struct.Struct("<H")
_LENGTH, _MORE = 0x07FF, 0x8000
_APRD, _APWR, _FPRD, _FPWR, _BRD, _BWR, _LRW = 1, 2, 4, 5, 7, 8, 12


class Chain:
    """Of several devices alike, the last is wired to the machine. The others read zeros."""

    def __init__(
        self, devices: Iterable[Device], exchange: Exchange, encoder: SsiEncoder | None = None
    ) -> None:
        self.slaves = [Slave(device) for device in devices]
        self.wired = {slave.device.name: slave for slave in self.slaves}
        self._encoder = encoder or SsiEncoder()
        self.unplugged: set[str] = set()
        """Types of the machine's terminals that are off the bus for now."""
        self._exchange = exchange

    def process(self, request: bytes) -> bytes | None:
        """The frame as it returns to the master. None if it is malformed, or lost."""
        frame, offset, more = bytearray(request), _FIRST_DATAGRAM, True
        missing = [self.wired.get(name) for name in self.unplugged]
        slaves = [slave for slave in self.slaves if slave not in missing]
        while more:
            start = offset + _HEADER.size
            if start > len(frame):
                return None
            command, position, register, flags = _HEADER.unpack_from(frame, offset)
            end, more = start + (flags & _LENGTH), bool(flags & _MORE)
            if end + _WORD.size > len(frame):
                return None
            data = memoryview(frame)[start:end]
            if command == _LRW:
                count = self._process_data(slaves, register << 16 | position, data)
            else:
                count = _access_registers(slaves, command, position, register, data)
            if count is None:
                return None
            if command in (_APRD, _APWR, _BRD, _BWR):
                _WORD.pack_into(frame, offset + 2, (position + len(slaves)) & 0xFFFF)
            _WORD.pack_into(frame, end, count)
            offset = end + _WORD.size
        return bytes(frame)

    def _process_data(self, slaves: list[Slave], address: int, data: memoryview) -> int | None:
        written = _windows(slaves, OUTPUTS, address, data)
        read = _windows(slaves, INPUTS, address, data)
        outputs = {
            s.device.name: bytes(window) for s, window in written if s.state == OP and self._simulated(s)
        }
        inputs = self._exchange(outputs)
        if inputs is None:
            return None
        for slave, window in read:
            image = inputs.get(slave.device.name, b"")
            if len(image) == len(window) and self._simulated(slave):
                is_ssi = slave.device.name == EL5001.name
                window[:] = clocked_in(self._encoder, slave, image) if is_ssi else image
        return 2 * len(written) + len(read)

    def _simulated(self, slave: Slave) -> bool:
        device = slave.device
        return slave is self.wired[device.name] and all(
            slave.assigned_pdos(assignment) == list(range(first, first + device.pdos_in_a_list))
            for assignment, first in device.simulated_pdos.items()
        )


def _access_registers(
    slaves: list[Slave], command: int, position: int, register: int, data: memoryview
) -> int:
    if command in (_APRD, _APWR):
        addressed = slaves[-position & 0xFFFF :][:1]
    elif command in (_FPRD, _FPWR):
        addressed = [slave for slave in slaves if slave.address == position]
    else:
        addressed = slaves if command in (_BRD, _BWR) else []
    for slave in addressed:
        if command in (_APWR, _FPWR, _BWR):
            slave.write(register, bytes(data))
        elif command == _BRD:
            data[:] = bytes(a | b for a, b in zip(data, slave.read(register, len(data)), strict=True))
        else:
            data[:] = slave.read(register, len(data))
    return len(addressed)


def _windows(
    slaves: list[Slave], role: int, address: int, data: memoryview
) -> list[tuple[Slave, memoryview]]:
    return [
        (slave, data[start - address : start - address + length])
        for slave in slaves
        for start, length in slave.windows(role)
        if address <= start and start + length <= address + len(data)
    ]
