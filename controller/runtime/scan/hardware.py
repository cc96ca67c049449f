"""The drivers that a configuration calls for, on any ports and bus: real ones, or the simulator's."""

import random
from collections.abc import Callable
from typing import NamedTuple

from controller.mechanism.api.memory import Memory
from controller.runtime.errors import StartError
from controller.runtime.scan.terminals import terminals_config
from controller.settings.hardware import DriveSettings
from controller.settings.schema import Settings
from drivers.ethercat import Bus, Terminals
from drivers.faulhaber import DriveConfig, FaulhaberDrive, Line, Port
from drivers.faulhaber.setup import MotorData

MOTORS = ("pos", "abl", "tilt")
_ROTATION_MOTOR = MotorData(475, 1200, 2)  # Faulhaber 3564K024B
_TILT_MOTOR = MotorData(1116, 1420, 2)  # Faulhaber 2057S024B


class Hardware(NamedTuple):
    drives: list[FaulhaberDrive]
    """In the order of `MOTORS`."""
    lines: list[Line]
    terminals: Terminals


def drive_config(settings: Settings, motor: str) -> DriveConfig:
    """The drive's own ramp is the quick stop: it is how the drive brakes when the host has died."""
    wiring: DriveSettings = getattr(settings.drives, motor)
    rotation, tilt = settings.rotation, settings.tilt
    if motor == "tilt":
        max_rpm, ramp_turns_s2 = tilt.max_motor_rpm, tilt.quick_stop_mm_s2 * tilt.motor_turns_per_mm
    else:
        max_rpm, ramp_turns_s2 = (
            rotation.max_motor_rpm,
            rotation.quick_stop_deg_s2 / 360 * rotation.gear_ratio,
        )
    return DriveConfig(
        motor,
        wiring.node,
        wiring.serial_number,
        max_rpm,
        ramp_turns_s2,
        MotorData(*(getattr(wiring, key) for key in MotorData._fields)),
        _TILT_MOTOR if motor == "tilt" else _ROTATION_MOTOR,
        wiring.hard_blocking,
    )


def build_hardware(
    settings: Settings,
    stored: Memory,
    port_of: Callable[[str, DriveSettings], Port],
    bus: Bus,
    rng: random.Random,
) -> Hardware:
    """Opens nothing. `port_of` is asked once for each line, with the first motor on it. `rng` draws marks."""
    drives = {}
    motors_by_port: dict[str, list[str]] = {}
    lines = []
    try:
        for motor in MOTORS:
            known = getattr(stored, motor)
            resume = (known.mark, known.origin_counts) if known.mark else None
            drives[motor] = FaulhaberDrive(drive_config(settings, motor), resume, rng)
            motors_by_port.setdefault(getattr(settings.drives, motor).port, []).append(motor)
        for motors in motors_by_port.values():
            first, *others = (getattr(settings.drives, motor) for motor in motors)
            if any(other.baud != first.baud for other in others):
                raise ValueError(
                    f"The drives {' and '.join(motors)} share a port, so they need one baud rate"
                )
            lines.append(Line(port_of(motors[0], first), first.baud, [drives[motor] for motor in motors]))
    except ValueError as error:
        raise StartError(f"{error}: correct the configuration") from error
    terminals = Terminals(bus, terminals_config(settings), stored.scale_mark, rng)
    return Hardware(list(drives.values()), lines, terminals)
