"""The flight recorder and its files. Of `runtime`, it imports `link` and `state`."""
