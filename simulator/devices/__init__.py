"""The drives, their serial lines, the sensors and the terminals. It imports `mechanics`."""
