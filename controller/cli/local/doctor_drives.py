"""The doctor's checks of the drives. It sends them queries alone."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from controller.cli.local.doctor_result import Check
from controller.runtime.scan.hardware import MOTORS
from controller.settings.hardware import DriveSettings
from controller.settings.schema import Settings
from drivers.faulhaber import Identity, PortError, probe
from drivers.faulhaber.serial_port import open_serial

_SLOW_ADAPTER_S = 0.008
_QUERY_BITS = 200


def check_drives(settings: Settings) -> Iterator[Check]:
    drives: dict[str, DriveSettings] = {motor: getattr(settings.drives, motor) for motor in MOTORS}
    ports = dict.fromkeys(drive.port for drive in drives.values())
    # A silent port takes seconds, for all its baud rates, so the ports are tried side by side.
    with ThreadPoolExecutor(len(ports)) as pool:
        for checks in pool.map(lambda port: list(_check_line(port, drives)), ports):
            yield from checks


def _check_line(port: str, drives: dict[str, DriveSettings]) -> Iterator[Check]:
    motors = [motor for motor, drive in drives.items() if drive.port == port]
    name = f"port {', '.join(motors)}"
    try:
        open_serial(port, drives[motors[0]].baud).close()
    except PortError as error:
        yield Check(name, "failed", str(error))
        return
    yield Check(name, "ok", port)
    for motor in motors:
        try:
            yield _judge_drive(motor, probe(port, drives[motor].baud, drives[motor].node), drives)
        except PortError as error:
            yield Check(f"drive {motor}", "failed", str(error))


def _judge_drive(motor: str, found: Identity, drives: dict[str, DriveSettings]) -> Check:
    name, drive = f"drive {motor}", drives[motor]
    seen = f"{found.type}, serial number {found.serial_number}, {found.baud} baud"
    if drive.serial_number not in (None, found.serial_number):
        owner = next((other for other in drives if drives[other].serial_number == found.serial_number), None)
        fix = f"this is the {owner} drive: swap the cables" if owner else "if it is new, enter its number"
        return Check(
            name, "failed", f"{seen}, but drives.{motor}.serial_number is {drive.serial_number}; {fix}"
        )
    if found.baud != drive.baud:
        fix = "change that setting, or the rate stored in the drive"
        return Check(name, "failed", f"{seen}, but drives.{motor}.baud is {drive.baud}; {fix}")
    seen += f", answers in {found.round_trip_s * 1000:.1f} ms"
    if drive.serial_number is None:
        return Check(
            name, "warning", f"{seen}; set drives.{motor}.serial_number, or swapped cables go unseen"
        )
    if found.round_trip_s > _SLOW_ADAPTER_S + _QUERY_BITS / found.baud:
        return Check(name, "warning", f"{seen}, which is slow; lower the adapter's latency timer to 1 ms")
    return Check(name, "ok", seen)
