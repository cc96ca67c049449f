"""The one declaration of variables, methods and alarms. Internal: may change in any release.

The address space, the trigger variables, the NodeSet2 file and the reference pages are all made from it.
Clients read it too, so it does not import asyncua.
"""
