"""Roles, users and certificates, for client and server alike.

It imports `settings` and `durable`. Only its module `client` imports asyncua.
"""
