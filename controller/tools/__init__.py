"""What is built on the client: the acceptance run, commissioning, the archive, and their reports.

It imports `client` and the layers below it, but never the server, the panel or the simulator.
"""
