"""The scan every 10 ms, with its drivers and its timing. It imports `link`, `state` and `recording`."""
