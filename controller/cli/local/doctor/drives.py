"""The doctor's checks of the drives. It asks them, and stops any that it had to give power to."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from controller.cli.local.doctor import Check
from controller.cli.local.drives.access import (
    SerialDrives,
    canopen_drives,
    node_problem,
    serial_drives,
    sharing,
    wirings,
)
from controller.runtime.errors import StartError
from controller.runtime.scan.hardware import MOTORS, drive_config
from controller.settings.schema import Settings
from controller.settings.tables.hardware import DriveSettings
from drivers.canopen import objects
from drivers.canopen.conversation import Conversation
from drivers.common.config import doubt_about, motor_values
from drivers.common.serial_port import PortError
from drivers.faulhaber.blocking import barring_inputs
from drivers.faulhaber.setup import RUNNING_BY_ITSELF
from drivers.faulhaber.upkeep import parameters
from drivers.faulhaber.upkeep.conversation import Identity
from drivers.faulhaber.upkeep.parameters import Values

_SLOW_ADAPTER_S = 0.008
_QUERY_BITS = 200


def check_drives(settings: Settings) -> list[Check]:
    checks: list[Check] = []
    try:
        if settings.drives.pos.on_can:
            with canopen_drives(settings) as bus:
                checks.append(Check("CAN bus", "ok", settings.drives.pos.port))
                checks += [check for motor in MOTORS for check in _check_node(settings, bus, motor)]
        else:
            with serial_drives(settings) as drives:
                checks += _check_supplied(drives)
    except (OSError, StartError) as error:
        checks.append(
            Check("CAN bus" if settings.drives.pos.on_can else "serial terminals", "failed", str(error))
        )
    return checks


def _check_supplied(access: SerialDrives) -> list[Check]:
    checks: list[Check] = []
    try:
        with access.supplied():
            checks = _check_lines(access)
    except (OSError, StartError) as error:
        checks = [Check("relay", "failed", str(error)), *(checks or _check_lines(access))]
    return checks


def _check_lines(access: SerialDrives) -> list[Check]:
    lines = dict.fromkeys(tuple(sharing(access.settings, motor)) for motor in MOTORS)
    # A silent port takes seconds, for all its baud rates, so the ports are tried side by side.
    with ThreadPoolExecutor(len(lines)) as pool:
        found = pool.map(lambda motors: list(_check_line(access, motors)), lines)
        return [check for checks in found for check in checks]


def _check_line(access: SerialDrives, motors: tuple[str, ...]) -> Iterator[Check]:
    settings = access.settings
    drives, name = wirings(settings), f"port {', '.join(motors)}"
    port = drives[motors[0]].port
    try:
        with access.talk_to_node(motors[0], None):
            pass
    except PortError as error:
        yield Check(name, "failed" if access.is_set_up(motors[0]) else "warning", str(error))
        return
    if problem := node_problem(settings, motors[0]):
        yield Check(name, "failed", problem)
        return
    yield Check(name, "ok", port)
    for motor in motors:
        try:
            with access.talk_to_node(motor, drives[motor].node) as drive:
                yield _judge_drive(motor, drive.identify(), drives)
                values = parameters.read(drive)
                yield _judge_motor(settings, motor, values)
                yield _judge_start(motor, values, drive.number("OST"), drives[motor])
        except PortError as error:
            yield Check(f"drive {motor}", "failed", str(error))


def _check_node(settings: Settings, bus: Conversation, motor: str) -> Iterator[Check]:
    drives = wirings(settings)
    node = drives[motor].node or 0
    try:
        number = bus.identify(node)
        values, active_inputs = bus.parameters(node), bus.read(node, objects.ACTIVE_INPUTS)
    except PortError as error:
        yield Check(f"drive {motor}", "failed", str(error))
        return
    seen = f"node {node}, serial number {number}"
    yield _judge_serial_number(motor, number, seen, drives, "nodes") or Check(f"drive {motor}", "ok", seen)
    yield _judge_motor(settings, motor, values)
    masks = f"limit inputs {values['negative']} and {values['positive']}"
    if not (values["negative"] or values["positive"]):
        yield Check(f"start {motor}", "ok", "no limit inputs")
    elif not drives[motor].hard_blocking:
        yield Check(f"start {motor}", "ok", f"{masks}, which the controller will switch off")
    elif active_inputs & sum(objects.ACTIVE_LIMIT.values()):
        fix = f"if no switch is wired there, set drives.{motor}.hard_blocking = false"
        yield Check(f"start {motor}", "warning", f"{masks}, of which one is active; {fix}")
    else:
        yield Check(f"start {motor}", "ok", f"{masks}, which the controller keeps as a second guard")


def _judge_serial_number(
    motor: str, number: str, seen: str, drives: dict[str, DriveSettings], what: str
) -> Check | None:
    """`what` leads to a drive, and can be swapped."""
    name, wanted = f"drive {motor}", drives[motor].serial_number
    if wanted is None:
        return Check(
            name, "warning", f"{seen}; set drives.{motor}.serial_number, or swapped {what} go unseen"
        )
    if wanted != number:
        owner = next((other for other in drives if drives[other].serial_number == number), None)
        fix = f"this is the {owner} drive: swap the {what}" if owner else "if it is new, enter its number"
        return Check(name, "failed", f"{seen}, but drives.{motor}.serial_number is {wanted}; {fix}")
    return None


def _judge_drive(motor: str, found: Identity, drives: dict[str, DriveSettings]) -> Check:
    name, drive = f"drive {motor}", drives[motor]
    seen = f"{found.type}, serial number {found.serial_number}, {found.baud} baud"
    if found.baud != drive.baud and drive.serial_number in (None, found.serial_number):
        fix = "change that setting, or store it in the drive with `m3 drives store`"
        return Check(name, "failed", f"{seen}, but drives.{motor}.baud is {drive.baud}; {fix}")
    seen += f", answers in {found.round_trip_s * 1000:.1f} ms"
    if check := _judge_serial_number(motor, found.serial_number, seen, drives, "cables"):
        return check
    if not drive.terminal and found.round_trip_s > _SLOW_ADAPTER_S + _QUERY_BITS / found.baud:
        return Check(name, "warning", f"{seen}, which is slow; lower the adapter's latency timer to 1 ms")
    return Check(name, "ok", seen)


def _judge_motor(settings: Settings, motor: str, values: Values) -> Check:
    name = f"motor {motor}"
    try:
        config = drive_config(settings, motor)
    except ValueError as error:
        return Check(name, "failed", str(error))
    readable = [(each, values[each.command]) for each in motor_values(config) if each.command in values]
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
        seen += f"; the controller will set {' '.join(other)} at each start"
        if settings.drives.pos.on_can:
            return Check(name, "ok", seen)
        return Check(name, "warning", f"{seen}, and `m3 drives store` makes that last")
    unread = config.motor.poles is None and "POLNUM" not in values
    return Check(name, "ok", seen + "; its poles cannot be read, and none are configured" * unread)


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
