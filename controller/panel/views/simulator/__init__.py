"""The simulator view, for training. It reaches the simulator only through `simulator_link`."""
