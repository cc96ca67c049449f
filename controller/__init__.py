"""The M3 controller. Only `controller.client` is public."""
