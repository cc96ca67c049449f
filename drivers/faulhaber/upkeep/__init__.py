"""Slow talk with a drive while the controller is stopped. It may import `wire`, `outbox` and `setup`."""
