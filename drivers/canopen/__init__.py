"""The Faulhaber MCBL 3003/3006 S CO drive, in profile velocity mode. Internal: see docs/hardware.md."""

from drivers.canopen.drive import CanopenDrive
from drivers.canopen.frames import Adapter
from drivers.canopen.network import Network

__all__ = ["Adapter", "CanopenDrive", "Network"]
