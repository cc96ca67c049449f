"""Device drivers. Only `drivers.protocols` is public."""
