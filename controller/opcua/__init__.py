"""The server's process: shows the scan's status in OPC UA nodes, and passes commands down to the scan.

It imports `model`, `runtime`, `security` and what lies below them. `process` starts it, `deviator` ties the
parts together, `nodes` builds the address space, and `stack` speaks the protocol.
"""
