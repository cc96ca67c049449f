"""Work that takes many scans: moves, homing, calibration, jogs, stopping.

It imports `references` and what lies below that.
"""
