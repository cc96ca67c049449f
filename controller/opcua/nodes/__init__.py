"""The declared model as asyncua's nodes, and Python values as OPC UA's. It imports `stack`."""
