"""Encoder, scale, switches, relay and serial lines, on Beckhoff terminals (docs/hardware.md).

It may import only `drivers.protocols`. `terminals` works on process images; `soem` is their real `bus`.
"""

from drivers.ethercat.bus import Bus, BusError
from drivers.ethercat.lasting import Frame
from drivers.ethercat.relay import relay_closed
from drivers.ethercat.soem import SoemBus
from drivers.ethercat.station import Station
from drivers.ethercat.terminals import Terminals, TerminalsConfig

__all__ = ["Bus", "BusError", "Frame", "SoemBus", "Station", "Terminals", "TerminalsConfig", "relay_closed"]
