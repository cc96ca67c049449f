"""What is built on the client: acceptance, commissioning, the archive, and reports. Internal.

It imports `client` and what lies below it, but never the server.
"""
