"""Foci so close together that a tour takes seconds."""

CONFIGURATION = """
[positions.cassegrain]
tilt_deg = 0.0
[positions.near]
tilt_deg = 1.0
rotation_deg = 20.0
[positions."far port"]
tilt_deg = 1.0
rotation_deg = 28.0
"""
