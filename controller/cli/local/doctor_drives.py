"""The doctor's checks of the drives. It asks them, and stops any that it had to give power to."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from controller.cli.local.doctor_result import Check
from controller.cli.local.drive_access import sharing, supplied, wirings
from controller.runtime.errors import StartError
from controller.runtime.scan.hardware import MOTORS, drive_config
from controller.settings.hardware import DriveSettings
from controller.settings.schema import Settings
from drivers.faulhaber import Identity, PortError, parameters
from drivers.faulhaber.blocking import barring_inputs
from drivers.faulhaber.conversation import conversation
from drivers.faulhaber.parameters import Values
from drivers.faulhaber.probe import identify
from drivers.faulhaber.pyserial_port import open_serial
from drivers.faulhaber.setup import RUNNING_BY_ITSELF, doubt_about, motor_values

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
    nodes = [drives[motor].node for motor in motors]
    if len(motors) > 1 and not (all(nodes) and len(set(nodes)) == len(nodes)):
        yield Check(name, "failed", f"these drives share {port}, so each needs its own node, from 1 to 255")
        return
    yield Check(name, "ok", port)
    for motor in motors:
        try:
            with conversation(port, drives[motor].baud, drives[motor].node) as drive:
                yield _judge_drive(motor, identify(drive), drives)
                values = parameters.read(drive)
                yield _judge_motor(settings, motor, values)
                yield _judge_start(motor, values, drive.number("OST"), drives[motor])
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


def _judge_motor(settings: Settings, motor: str, values: Values) -> Check:
    name = f"motor {motor}"
    try:
        config = drive_config(settings, motor)
    except ValueError as error:
        return Check(name, "failed", str(error))
    readable = [(each, values[each.command]) for each in motor_values(config) if each.query]
    doubts = [
        doubt
        for each, found in readable
        if each.wanted is None and (doubt := doubt_about(config, each, found))
    ]
    if doubts:
        causes = "; ".join(f"the drive {doubt.cause}" for doubt in doubts)
        return Check(name, "failed" if any(doubt.unusable for doubt in doubts) else "warning", causes)
    seen = " ".join(f"{each.command}{found}" for each, found in readable)
    if other := [
        f"{each.command}{each.wanted}" for each, found in readable if each.wanted not in (None, found)
    ]:
        fix = "`m3 drives store` makes that last"
        return Check(
            name, "warning", f"{seen}; the controller will set {' '.join(other)} at each start, and {fix}"
        )
    unread = "; its poles cannot be read, and none are configured" if config.motor.poles is None else ""
    return Check(name, "ok", seen + unread)


def _judge_start(motor: str, values: Values, operating_state: int, wiring: DriveSettings) -> Check:
    """What the drive does by itself."""
    name = f"start {motor}"
    if values["POHOSEQ"] or operating_state & RUNNING_BY_ITSELF:
        what = "homes at power-on (POHOSEQ1)" if values["POHOSEQ"] else "runs a stored program"
        return Check(name, "failed", f"it {what}, so it can move unasked; remove that from the drive")
    if not values["HB"]:
        return Check(name, "ok", "no program, and no hard blocking")
    blocking = f"hard blocking HB{values['HB']} HP{values['HP']} HD{values['HD']}"
    if not wiring.hard_blocking:
        return Check(name, "ok", f"{blocking}, which the controller will switch off")
    inputs_word = sum(
        values[each] << (parameters.PARAMETERS[each].first_bit or 0) for each in ("HB", "HP", "HD", "pin")
    )
    if barring := {each for rpm in (1, -1) for each in barring_inputs(inputs_word, operating_state, rpm)}:
        fix = f"if no switch is wired there, set drives.{motor}.hard_blocking = false"
        return Check(
            name, "warning", f"{blocking} sees a limit at its {' and '.join(sorted(barring))}; {fix}"
        )
    return Check(name, "ok", f"{blocking}, which the controller keeps as a second guard")
