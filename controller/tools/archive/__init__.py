"""Copies the server's history to a database, or to CSV. It imports none of the other tools."""
