"""Slow talk with a drive while the controller is stopped. It imports the ports and `setup`."""
