"""The Faulhaber MCBL 3003/3006 S RS drive, in velocity mode (docs/hardware.md).

It may import `drivers.common`.
`serving` polls a `line`, which carries the steps of each `drive` through an `outbox`. A drive is made of its
`contact`, its `output`, and an `agenda` that draws on `checks`, `fence` and `blocking`.
"""

from drivers.faulhaber.drive import FaulhaberDrive
from drivers.faulhaber.line import Line, Port
from drivers.faulhaber.serving import run_line

__all__ = ["FaulhaberDrive", "Line", "Port", "run_line"]
