"""The simulator view, for training. Of the simulator it imports only `simulator_link`."""
