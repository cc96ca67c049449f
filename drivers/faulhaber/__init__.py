"""The Faulhaber MCBL 3003/3006 S RS drive, in velocity mode. Internal; docs/hardware.md explains it."""

from drivers.faulhaber.drive import FaulhaberDrive
from drivers.faulhaber.line import Line, Port
from drivers.faulhaber.pyserial_port import PortError
from drivers.faulhaber.serial_port import SerialPort, run_line
from drivers.faulhaber.setup import DriveConfig
from drivers.faulhaber.upkeep.probe import Identity

__all__ = [
    "DriveConfig",
    "FaulhaberDrive",
    "Identity",
    "Line",
    "Port",
    "PortError",
    "SerialPort",
    "run_line",
]
