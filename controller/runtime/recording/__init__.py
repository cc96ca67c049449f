"""The flight recorder and its files. It imports `link` and `state`."""
