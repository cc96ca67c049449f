"""The Faulhaber MCBL 3003/3006 S CO drive, in profile velocity mode (docs/hardware.md).

It may import `drivers.common`. A `network` carries the frames of each `drive` through an `adapter`. A drive's
`contact` and `checks` go by SDO `transfers`, and its `output` by the PDOs of `demands`.
"""

from drivers.canopen.drive import CanopenDrive
from drivers.canopen.frames import Adapter
from drivers.canopen.network import Network

__all__ = ["Adapter", "CanopenDrive", "Network"]
