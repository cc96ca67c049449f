"""A drive's communication on CANopen, CiA 301: NMT, short SDO transfers, PDOs, heartbeats, emergencies."""

import math
import struct
from collections.abc import Mapping
from typing import NamedTuple

from simulator.devices.canopen_objects import MAPPING, RECEIVE, TRANSMIT, Key, dictionary
from simulator.devices.canopen_profile import HEARTBEAT_LOST, OVER_TEMPERATURE, OVER_VOLTAGE, Profile
from simulator.devices.drive import Drive
from simulator.errors import SimulatorError
from simulator.parameters import CanBehaviour

Frame = tuple[int, bytes]

_BOOTING, _STOPPED, _OPERATIONAL, _PRE_OPERATIONAL = 0, 4, 5, 127
_NMT_STATES = {0x01: _OPERATIONAL, 0x02: _STOPPED, 0x80: _PRE_OPERATIONAL}
_RESET_NODE, _RESET_COMMUNICATION = 0x81, 0x82
_STATES_AFTER_ERROR = {0: _PRE_OPERATIONAL, 2: _STOPPED}
_EMERGENCY_CODES = {OVER_VOLTAGE: 0x3210, OVER_TEMPERATURE: 0x4310, HEARTBEAT_LOST: 0x8130}
_UNUSED_PDO, _LAST_SYNCHRONOUS = 1 << 31, 240

_SDO = struct.Struct("<BHB4s")
_UNKNOWN_COMMAND, _READ_ONLY, _NO_SUCH_OBJECT, _NOT_MAPPABLE = 0x05040001, 0x06010002, 0x06020000, 0x06040041
_PDO_TOO_LONG, _WRONG_LENGTH, _OUT_OF_RANGE, _WRONG_STATE = 0x06040042, 0x06070010, 0x06090030, 0x08000022


class _Pdo(NamedTuple):
    identifier: int
    kind: int
    keys: tuple[Key, ...]


def _name(key: Key) -> str:
    return "{:04X}:{:02X}".format(*key)


class Node:
    """What it sends goes to `outgoing`, each frame with the time at which it is ready."""

    _beat_s: float
    _told_state: int

    def __init__(self, drive: Drive, number: int, behaviour: CanBehaviour) -> None:
        self.drive, self.number = drive, number
        self.profile = Profile(drive)
        self.profile.behaviour = behaviour
        self.outgoing: list[tuple[float, Frame]] = []
        self._boot(-math.inf)
        self._state = _PRE_OPERATIONAL

    def serve(self, now_s: float) -> None:
        """All that happens without a frame."""
        drive, profile = self.drive, self.profile
        if drive.boots != self._boots:
            self._boot(now_s)
        if self._state == _BOOTING:
            if now_s < drive.ready_s:
                return
            self._state = _PRE_OPERATIONAL
            if drive.announces_boot:
                self._send(0x700, b"\x00", drive.ready_s)
        if now_s > self._heartbeat_due_s:
            self._miss_heartbeat(now_s)
        profile.follow(now_s)
        if (faults := profile.faults) != self._reported_faults:
            self._report(faults, now_s)
        if now_s >= self._beat_s:
            self._beat_s = now_s + profile.values[0x1017, 0] / 1000
            self._send(0x700, bytes((self._state,)), now_s)
        if profile.state != self._told_state and self._state == _OPERATIONAL:
            self._told_state = profile.state
            for pdo in self._transmitted:
                if pdo.kind > _LAST_SYNCHRONOUS and (0x6041, 0) in pdo.keys:
                    self._transmit(pdo, now_s)

    def hear(self, identifier: int, data: bytes, now_s: float) -> None:
        if self._state == _BOOTING or self.drive.boots != self._boots:
            return
        values = self.profile.values
        if identifier == 0:
            if len(data) == 2 and data[1] in (0, self.number):
                self._manage(data[0], now_s)
        elif identifier > 0x700:
            watched, time_ms = divmod(values[0x1016, 1], 1 << 16)
            if time_ms and identifier == 0x700 + watched:
                self._heartbeat_due_s, self.profile.heartbeat_lost = now_s + time_ms / 1000, False
        elif identifier == 0x600 + self.number:
            if self._state != _STOPPED and len(data) == _SDO.size:
                self._send(0x580, self._serve_sdo(data, now_s), now_s + self.drive.behaviour.latency_s)
        elif self._state == _OPERATIONAL:
            if identifier == values[0x1005, 0]:
                self._synchronize(now_s)
            elif pdo := self._received.get(identifier):
                if pdo.kind > _LAST_SYNCHRONOUS:
                    self._take(pdo, data, now_s)
                else:
                    self._held[pdo] = data

    def written(self) -> dict[str, int]:
        """For `resume`. The objects of communication are left out: a master sets those at each start."""
        self.serve(-math.inf)  # A restart may not have shown yet.
        values, objects = self.profile.values, self.profile.objects
        return {_name(key): values[key] for key in values if key[0] >= 0x2000 and objects[key].writable}

    def resume(self, written: Mapping[str, int]) -> None:
        """The drive has stayed powered while nobody simulated it. Its motor is off."""
        self.serve(-math.inf)
        for key, each in self.profile.objects.items():
            if key[0] >= 0x2000 and (value := written.get(_name(key))) is not None:
                if not each.low <= value <= each.high:
                    raise SimulatorError(f"{_name(key)} of the {self.drive.name} drive is out of range")
                self.profile.values[key] = value
        self.profile.apply(0.0)

    def _boot(self, now_s: float) -> None:
        self._boots, profile = self.drive.boots, self.profile
        profile.boot(
            dictionary(self.number, self.drive.serial, left_by_plc=profile.behaviour.left_by_plc), now_s
        )
        self._start_communication()

    def _start_communication(self) -> None:
        self._state, self._syncs, self._reported_faults, self._told_state = _BOOTING, 0, 0, 0
        self._heartbeat_due_s = self._beat_s = math.inf
        self._held: dict[_Pdo, bytes] = {}
        self._read_pdos()

    def _manage(self, command: int, now_s: float) -> None:
        profile = self.profile
        if command == _RESET_NODE:
            self.drive.boot(now_s)
        elif command == _RESET_COMMUNICATION:
            profile.values.update(
                {key: each.factory for key, each in profile.objects.items() if key[0] < 0x2000}
            )
            self._start_communication()
        else:
            self._state, self._told_state = _NMT_STATES.get(command, self._state), 0

    def _miss_heartbeat(self, now_s: float) -> None:
        profile = self.profile
        self._heartbeat_due_s, profile.heartbeat_lost = math.inf, True
        if self._state == _OPERATIONAL:
            self._state = _STATES_AFTER_ERROR.get(profile.values[0x1029, 1], self._state)
        if profile.values[0x2321, 2] & HEARTBEAT_LOST and profile.behaviour.heartbeat_faults:
            profile.fail(now_s)

    def _report(self, faults: int, now_s: float) -> None:
        new, self._reported_faults = faults & ~self._reported_faults & self.profile.values[0x2321, 1], faults
        codes = [code for bit, code in _EMERGENCY_CODES.items() if new & bit] if faults else [0]
        for code in codes:
            self._send(0x80, struct.pack("<HBH3x", code, bool(faults), faults), now_s)

    def _send(self, function: int, data: bytes, time_s: float) -> None:
        self.outgoing.append((time_s, (function + self.number, data)))

    # PDOs

    def _read_pdos(self) -> None:
        self._received = {pdo.identifier: pdo for pdo in self._pdos(RECEIVE)}
        self._transmitted = self._pdos(TRANSMIT)

    def _pdos(self, first: int) -> list[_Pdo]:
        values = self.profile.values
        return [
            _Pdo(values[index, 1], values[index, 2], keys)
            for index in range(first, first + 4)
            if not values[index, 1] & _UNUSED_PDO
            and (keys := self._mapped(index + MAPPING, values[index + MAPPING, 0]))
        ]

    def _mapped(self, index: int, count: int) -> tuple[Key, ...]:
        entries = (self.profile.values[index, place + 1] for place in range(count))
        return tuple((entry >> 16, entry >> 8 & 0xFF) for entry in entries)

    def _synchronize(self, now_s: float) -> None:
        self._syncs += 1
        for pdo in self._transmitted:
            if 0 < pdo.kind <= _LAST_SYNCHRONOUS and self._syncs % pdo.kind == 0:
                self._transmit(pdo, now_s)
        while self._held:
            self._take(*self._held.popitem(), now_s)

    def _transmit(self, pdo: _Pdo, now_s: float) -> None:
        data = b"".join([self._encoded(key, now_s) for key in pdo.keys])
        self.outgoing.append((now_s, (pdo.identifier, data)))

    def _encoded(self, key: Key, now_s: float) -> bytes:
        each = self.profile.objects[key]
        return self.profile.get(key, now_s).to_bytes(each.size_bytes, "little", signed=each.low < 0)

    def _take(self, pdo: _Pdo, data: bytes, now_s: float) -> None:
        profile, start = self.profile, 0
        objects = [profile.objects[key] for key in pdo.keys]
        if len(data) < sum(each.size_bytes for each in objects):
            return
        for key, each in zip(pdo.keys, objects, strict=True):
            value = int.from_bytes(data[start : start + each.size_bytes], "little", signed=each.low < 0)
            start += each.size_bytes
            if each.writable and each.low <= value <= each.high:
                profile.put(key, value)
        profile.apply(now_s)

    # SDOs

    def _serve_sdo(self, request: bytes, now_s: float) -> bytes:
        command, index, subindex, data = _SDO.unpack(request)
        key = (index, subindex)
        each = self.profile.objects.get(key)
        if each is None:
            code = _NO_SUCH_OBJECT
        elif command == 0x40:
            return _SDO.pack(0x43 | (4 - each.size_bytes) << 2, index, subindex, self._encoded(key, now_s))
        elif command & 0xE2 != 0x22:
            code = _UNKNOWN_COMMAND
        elif command & 1 and 4 - (command >> 2 & 3) != each.size_bytes:
            code = _WRONG_LENGTH
        else:
            code = self._write(
                key, int.from_bytes(data[: each.size_bytes], "little", signed=each.low < 0), now_s
            )
        return _SDO.pack(0x80 if code else 0x60, index, subindex, code.to_bytes(4, "little"))

    def _write(self, key: Key, value: int, now_s: float) -> int:
        """Returns the abort code, or 0."""
        profile = self.profile
        each, is_pdo = profile.objects[key], RECEIVE <= key[0] < TRANSMIT + 2 * MAPPING
        if not each.writable:
            return _READ_ONLY
        if not each.low <= value <= each.high:
            return _OUT_OF_RANGE
        if is_pdo and key[0] & MAPPING and (code := self._check_mapping(key, value)):
            return code
        if key == (0x1010, 1):  # Only counted: the next start has what the last one had.
            self.drive.flash_writes += 1
            return 0
        profile.put(key, value)
        profile.apply(now_s)
        if is_pdo:
            self._read_pdos()
        elif key == (0x1016, 1):
            self._heartbeat_due_s = math.inf  # It watches from the first heartbeat on.
        elif key == (0x1017, 0):
            self._beat_s = now_s if value else math.inf
        return 0

    def _check_mapping(self, key: Key, value: int) -> int:
        (index, place), profile = key, self.profile
        running = self._state == _OPERATIONAL and profile.behaviour.maps_only_before_start
        if (
            running
            or not profile.values[index - MAPPING, 1] & _UNUSED_PDO
            or (place and profile.values[index, 0])
        ):
            return _WRONG_STATE
        entries = [value] if place else [profile.values[index, number + 1] for number in range(value)]
        for entry in entries:
            each = profile.objects.get((entry >> 16, entry >> 8 & 0xFF))
            if each is None or not each.mappable or entry & 0xFF != 8 * each.size_bytes:
                return _NOT_MAPPABLE
        return _PDO_TOO_LONG if sum(entry & 0xFF for entry in entries) > 64 else 0
