"""The OPC UA server's process. Internal; imports `model`, `runtime` and what lies below them."""
