"""Drives, their lines, sensors and terminals. It may import `mechanics`, and the modules below that."""
