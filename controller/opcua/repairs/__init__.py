"""What asyncua 2.1.0 leaves undone or unsafe in a server. Internal.

Every repair is a subclass or an attribute of the one server that `server.create_server` returns: importing
this package changes nothing in asyncua. Private names are used, which is why its version is pinned.

A request passes through `transport` (frames), `processor` (channel, rate, size), `session` (who), and then
`access` (read, write, call), `browse` or `subscription` with its `items`.
"""
