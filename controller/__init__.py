"""The M3 controller. Only `client` and `runtime.replay` are public. It imports `drivers` and `simulator`."""
