"""The doctor's checks of the drives. It asks them, and stops any that it had to give power to."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from controller.cli.local.doctor_result import Check
from controller.cli.local.drive_access import sharing, supplied, wirings
from controller.runtime.errors import StartError
from controller.runtime.scan.hardware import MOTORS, drive_config
from controller.settings.hardware import DriveSettings
from controller.settings.schema import Settings
from drivers.faulhaber import Identity, PortError, flash, parameters
from drivers.faulhaber.conversation import Conversation, conversation
from drivers.faulhaber.probe import identify
from drivers.faulhaber.setup import doubt_about, motor_values

_SLOW_ADAPTER_S = 0.008
_QUERY_BITS = 200


def check_drives(settings: Settings) -> list[Check]:
    checks: list[Check] = []
    try:
        with supplied(settings):
            checks = _check_lines(settings)
    except (OSError, StartError) as error:
        checks = [Check("relay", "failed", str(error)), *(checks or _check_lines(settings))]
    return checks


def _check_lines(settings: Settings) -> list[Check]:
    lines = dict.fromkeys(tuple(sharing(settings, motor)) for motor in MOTORS)
    # A silent port takes seconds, for all its baud rates, so the ports are tried side by side.
    with ThreadPoolExecutor(len(lines)) as pool:
        found = pool.map(lambda motors: list(_check_line(settings, motors)), lines)
        return [check for checks in found for check in checks]


def _check_line(settings: Settings, motors: tuple[str, ...]) -> Iterator[Check]:
    drives, name = wirings(settings), f"port {', '.join(motors)}"
    port = drives[motors[0]].port
    try:
        open_serial(port, drives[motors[0]].baud).close()
    except PortError as error:
        yield Check(name, "failed", str(error))
        return
    yield Check(name, "ok", port)
    for motor in motors:
        try:
            with conversation(port, drives[motor].baud, drives[motor].node) as drive:
                yield _judge_drive(motor, identify(drive), drives)
                values = parameters.read(drive)
                yield _judge_motor(settings, motor, values)
                yield _judge_start(motor, values, drive)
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
        fix = "change that setting, or store it in the drive with `m3 drives store`"
        return Check(name, "failed", f"{seen}, but drives.{motor}.baud is {drive.baud}; {fix}")
    seen += f", answers in {found.round_trip_s * 1000:.1f} ms"
    if drive.serial_number is None:
        return Check(
            name, "warning", f"{seen}; set drives.{motor}.serial_number, or swapped cables go unseen"
        )
    if found.round_trip_s > _SLOW_ADAPTER_S + _QUERY_BITS / found.baud:
        return Check(name, "warning", f"{seen}, which is slow; lower the adapter's latency timer to 1 ms")
    return Check(name, "ok", seen)
