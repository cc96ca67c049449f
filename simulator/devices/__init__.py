"""Drives, their lines, sensors and terminals. It may import `mechanics`, `clock`, `parameters`, `errors`."""
