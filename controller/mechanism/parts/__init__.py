"""The machine as the core sees it: motors, sensors and the two axes. It imports `api`."""
