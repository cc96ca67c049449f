"""Roles, users and certificates, for client and server alike. Internal; imports `settings`.

Only its module `client` imports asyncua.
"""
