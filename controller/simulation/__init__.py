"""Ties the core to the simulator: the lock-step rig, and the pytest fixture.

Only the fixture is public. It imports `simulator`, `runtime` and `client`.
"""
