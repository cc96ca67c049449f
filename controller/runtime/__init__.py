"""The scan's process. Internal, apart from `replay`. It imports the core and the drivers.

Inside, each of these imports only those before it: `link`, `state`, `recording`, `scan`, `process`.
"""
