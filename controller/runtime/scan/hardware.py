"""The drivers that a configuration calls for, on any ports and bus: real ones, or the simulator's."""

import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from controller.mechanism.api.memory import Memory
from controller.runtime.errors import StartError
from controller.runtime.scan.terminal_lines import TerminalLines
from controller.runtime.scan.terminals import terminals_config
from controller.settings.schema import Settings
from controller.settings.tables.hardware import DriveSettings
from drivers.canopen import Adapter, CanopenDrive, Network
from drivers.common.config import DriveConfig, MotorData
from drivers.ethercat import Bus, Terminals
from drivers.ethercat.bus import serial_name
from drivers.ethercat.serial_channel import SerialChannel
from drivers.faulhaber import FaulhaberDrive, Line, Port
from drivers.protocols import Drive

MOTORS = ("pos", "abl", "tilt")
_ROTATION_MOTOR = MotorData(475, 1200, 2)  # Faulhaber 3564K024B
_TILT_MOTOR = MotorData(1116, 1420, 2)  # Faulhaber 2057S024B


class Hardware(NamedTuple):
    drives: list[Drive]
    """In the order of `MOTORS`."""
    terminals: Terminals
    lines: list[Line]
    """On the computer's own ports."""
    terminal_lines: TerminalLines | None = None
    network: Network | None = None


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


def can_adapter(wiring: DriveSettings) -> Adapter:
    """Opens nothing."""
    try:
        from drivers.canopen.adapter import adapter_for
    except ImportError:
        raise StartError(
            "CANopen needs python-can, which is not installed: run pip install 'm3-deviator[canopen]'"
        ) from None
    return adapter_for(wiring.port, wiring.can_kbit_s)


def build_hardware(
    settings: Settings,
    stored: Memory,
    port_of: Callable[[str, DriveSettings], Port],
    adapter_of: Callable[[DriveSettings], Adapter],
    bus: Bus,
    rng: random.Random,
) -> Hardware:
    """Opens nothing. `rng` draws marks.

    `port_of` is asked once for each line on a port of the computer, with the first motor on it.
    """
    resumes = {
        motor: (known.mark, known.origin_counts) for motor in MOTORS if (known := getattr(stored, motor)).mark
    }
    terminals_with = partial(Terminals, bus, terminals_config(settings), stored.scale_mark, rng)
    try:
        configs = [drive_config(settings, motor) for motor in MOTORS]
        if (first := settings.drives.pos).on_can:
            network = Network(adapter_of(first), first.can_kbit_s)
            nodes: list[Drive] = [
                CanopenDrive(config, network, wiring.heartbeat_ms, resumes.get(motor), rng)
                for config, (motor, wiring) in zip(configs, settings.drives, strict=True)
            ]
            return Hardware(nodes, terminals_with(()), [], network=network)
        drives = [FaulhaberDrive(config, resumes.get(config.name), rng) for config in configs]
        lines = list(_lines(settings, drives, port_of))
    except ValueError as error:
        raise StartError(f"{error}: correct the configuration") from error
    channels = [line.port for line in lines if isinstance(line.port, SerialChannel)]
    terminals = terminals_with(channels)
    on_terminals = [line for line in lines if line.port in channels]
    return Hardware(
        list(drives),
        terminals,
        [line for line in lines if line not in on_terminals],
        TerminalLines(terminals, on_terminals) if on_terminals else None,
    )


def _lines(
    settings: Settings, drives: list[FaulhaberDrive], port_of: Callable[[str, DriveSettings], Port]
) -> Iterator[Line]:
    wirings: dict[str, DriveSettings] = dict(settings.drives)
    for port in dict.fromkeys(wiring.port for wiring in wirings.values()):
        motors = [motor for motor in MOTORS if wirings[motor].port == port]
        first = wirings[motors[0]]
        if any(wirings[motor].baud != first.baud for motor in motors):
            raise ValueError(f"The drives {' and '.join(motors)} share a port, so they need one baud rate")
        yield Line(
            SerialChannel(serial_name(*first.terminal)) if first.terminal else port_of(motors[0], first),
            first.baud,
            [drive for drive in drives if drive.config.name in motors],
        )
