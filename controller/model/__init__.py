"""The one declaration of variables, methods and alarms.

The address space, the trigger variables, the NodeSet2 file and the reference pages are all made from it.
It imports `mechanism`, `security.roles` and `settings`. Clients read it too, so it does not import asyncua.
"""
