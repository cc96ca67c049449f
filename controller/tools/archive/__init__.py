"""Copies the server's history to a database, or to CSV. Internal: use `m3 archive` and `m3 history`."""
