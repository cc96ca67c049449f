"""Wear: what each move shows of it, and whether that heads for a limit.

It is pure. Of the core it imports only `mechanism.api`, so that the server and the panel stay light.
"""
