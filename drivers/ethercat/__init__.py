"""Internal: the encoder, the scale, the switches and the relay, on Beckhoff terminals (docs/terminals.md)."""

from drivers.ethercat.bus import Bus, BusError
from drivers.ethercat.soem import SoemBus
from drivers.ethercat.terminals import Terminals, TerminalsConfig

__all__ = ["Bus", "BusError", "SoemBus", "Terminals", "TerminalsConfig"]
