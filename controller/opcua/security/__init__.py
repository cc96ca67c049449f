"""Roles, users and certificates. Internal. Only `client` imports asyncua."""
