"""Drivers: a package for each kind of device, above `common`. They import nothing else of the project.

Only `drivers.protocols` is public, and it is all that the core sees.
"""
