"""The configuration: its tables and keys, the checking of their values, and its files.

Of the controller it imports only `motion` (for the linkage), `durable` and `typed`.
"""
