"""One virtual EtherCAT device: registers, EEPROM, state machine and CoE mailbox."""

import struct
from collections.abc import Iterator, Mapping

from simulator.wires.catalog import INPUT_PDOS, INPUTS, OUTPUT_PDOS, OUTPUTS, Device, address

INIT, PRE_OP, SAFE_OP, OP = 1, 2, 4, 8

_MEMORY_BYTES = 0x2000
_ADDRESS, _AL_CONTROL, _AL_STATUS, _AL_CODE = 0x0010, 0x0120, 0x0130, 0x0134
_WATCHDOG_DIVIDER, _WATCHDOG_TIME = 0x0400, 0x0420
_EEPROM_CONTROL, _EEPROM_DATA = 0x0502, 0x0508
_FMMUS, _SYNC_MANAGERS, _REPLY_STATUS = 0x0600, 0x0800, 0x080D
_MAILBOX_FULL = 0x08
_ERROR = 0x10
_STEPS_UP = {INIT: PRE_OP, PRE_OP: SAFE_OP, SAFE_OP: OP}
_ILLEGAL_STEP, _WRONG_OUTPUT_LENGTH, _WRONG_INPUT_LENGTH = 0x11, 0x1D, 0x1E
_WATCHDOG_EXPIRED = 0x1B

_SDO = struct.Struct("<HHxBHBHB4s")
_NO_SUCH_OBJECT, _WRONG_LENGTH = 0x06020000, 0x06070010

_FMMU = struct.Struct("<IH2xHxBB3x")
_FMMU_TYPES = {INPUTS: 1, OUTPUTS: 2}


class Slave:
    def __init__(self, device: Device) -> None:
        self.device = device
        self.objects = device.dictionary()
        self.settings_written = 0
        self._lasting = set(map(address, device.settings))
        self._eeprom = device.eeprom()
        self.power_cycle()

    def power_cycle(self) -> None:
        """The settings survive, in flash."""
        self._memory = bytearray(_MEMORY_BYTES)
        self._put(_AL_STATUS, INIT)
        self._put(_WATCHDOG_DIVIDER, 2498)
        self._put(_WATCHDOG_TIME, 1000)
        self._mailbox_counter = 0
        self.objects.update({k: v for k, v in self.device.dictionary().items() if k not in self._lasting})

    @property
    def address(self) -> int:
        return self._get(_ADDRESS)

    @property
    def state(self) -> int:
        return self._get(_AL_STATUS) & 0x0F

    @property
    def watchdog_s(self) -> float:
        return (self._get(_WATCHDOG_DIVIDER) + 2) * 40e-9 * self._get(_WATCHDOG_TIME)

    def time_out(self) -> None:
        self._put(_AL_STATUS, SAFE_OP | _ERROR)
        self._put(_AL_CODE, _WATCHDOG_EXPIRED)

    def setting(self, key: int) -> int:
        return int.from_bytes(self.objects[address(key)], "little")

    @property
    def settings(self) -> dict[int, int]:
        """All that lasts, by key."""
        return {key: self.setting(key) for key in self.device.settings if address(key) in self.objects}

    def store(self, settings: Mapping[int, int]) -> None:
        """As an earlier master left them."""
        for key, value in settings.items():
            self.objects[address(key)] = value.to_bytes(len(self.device.settings[key]), "little")

    def assigned_pdos(self, assignment: int) -> list[int]:
        numbers = range(1, self.objects[assignment, 0][0] + 1)
        return [int.from_bytes(self.objects.get((assignment, n), b""), "little") for n in numbers]

    def windows(self, role: int) -> Iterator[tuple[int, int]]:
        """Where the master has put this device's inputs or outputs: logical address and length."""
        if self.state >= SAFE_OP:
            for start, length, _, kind, active in _FMMU.iter_unpack(self._memory[_FMMUS : _FMMUS + 48]):
                if active and kind == _FMMU_TYPES[role]:
                    yield start, length

    def read(self, register: int, length: int) -> bytes:
        if self.device.pdo_bytes and register == self.device.sync_managers[1].start:
            self._memory[_REPLY_STATUS] &= ~_MAILBOX_FULL
        return bytes(self._memory[register : register + length]).ljust(length, b"\x00")

    def write(self, register: int, data: bytes) -> None:
        if not data or register + len(data) > _MEMORY_BYTES:
            return
        self._memory[register : register + len(data)] = data
        if register == _AL_CONTROL:
            self._request_state(data[0] & 0x0F)
        elif register == _EEPROM_CONTROL:
            offset = 2 * self._get(_EEPROM_CONTROL + 2)
            self._memory[_EEPROM_DATA : _EEPROM_DATA + 4] = self._eeprom[offset : offset + 4].ljust(
                4, b"\xff"
            )
            self._put(_EEPROM_CONTROL, 0)
        elif self.device.pdo_bytes and register == self.device.sync_managers[0].start:
            self._answer_mail(data.ljust(_SDO.size, b"\x00"))

    def _get(self, register: int) -> int:
        return self._memory[register] | self._memory[register + 1] << 8

    def _put(self, register: int, value: int) -> None:
        struct.pack_into("<H", self._memory, register, value)

    def _request_state(self, wanted: int) -> None:
        code = 0
        if wanted not in (INIT, PRE_OP, SAFE_OP, OP) or wanted > _STEPS_UP.get(self.state, OP):
            code = _ILLEGAL_STEP
        elif wanted == SAFE_OP and self.device.pdo_bytes:
            code = self._check_lengths()
        self._put(_AL_STATUS, self.state | _ERROR if code else wanted)
        self._put(_AL_CODE, code)

    def _check_lengths(self) -> int:
        for number, assignment, code in (
            (2, OUTPUT_PDOS, _WRONG_OUTPUT_LENGTH),
            (3, INPUT_PDOS, _WRONG_INPUT_LENGTH),
        ):
            needed = sum(self.device.pdo_bytes.get(pdo, 0) for pdo in self.assigned_pdos(assignment))
            if self._get(_SYNC_MANAGERS + 8 * number + 2) != needed:
                return code
        return 0

    def _answer_mail(self, request: bytes) -> None:
        *_, command, index, subindex, data = _SDO.unpack_from(request)
        service, command, data = self._serve_sdo(command, (index, subindex), data)
        self._mailbox_counter = self._mailbox_counter % 7 + 1
        start = self.device.sync_managers[1].start
        kind = 3 + 16 * self._mailbox_counter
        _SDO.pack_into(self._memory, start, 10, 0, kind, service, command, index, subindex, data)
        self._memory[_REPLY_STATUS] |= _MAILBOX_FULL

    def _serve_sdo(self, command: int, key: tuple[int, int], data: bytes) -> tuple[int, int, bytes]:
        """Expedited transfers only. Bits 2 and 3 of the command count the unused bytes."""
        value = self.objects.get(key)
        if value is None:
            return 0x2000, 0x80, struct.pack("<I", _NO_SUCH_OBJECT)
        if command == 0x40:
            return 0x3000, 0x43 | (4 - len(value)) << 2, value
        if command != 0x23 | (4 - len(value)) << 2:
            return 0x2000, 0x80, struct.pack("<I", _WRONG_LENGTH)
        self.objects[key] = data[: len(value)]
        self.settings_written += key in self._lasting
        return 0x3000, 0x60, b""
