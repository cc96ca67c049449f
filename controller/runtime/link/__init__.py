"""The link between the scan and the server. It imports nothing else of `runtime`."""
