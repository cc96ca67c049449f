"""Internal: the simulated machine in real time, behind serial ports and a network card (docs/bench.md)."""
