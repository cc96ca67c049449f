"""Internal: the encoder, the scale, the switches and the relay, on Beckhoff terminals (docs/hardware.md)."""

from drivers.ethercat.bus import Bus, BusError
from drivers.ethercat.lasting import Frame
from drivers.ethercat.relay import relay_closed
from drivers.ethercat.soem import SoemBus
from drivers.ethercat.station import Station
from drivers.ethercat.terminals import Terminals, TerminalsConfig

__all__ = ["Bus", "BusError", "Frame", "SoemBus", "Station", "Terminals", "TerminalsConfig", "relay_closed"]
