"""What asyncua 2.1.0 leaves undone or unsafe in a server. Internal.

Importing this package changes nothing in asyncua. Every repair but `decoding` belongs to the one server that
`server.create_server` returns. Private names are used, which is why asyncua's version is pinned.

A request passes through `transport` (frames, order), `channel` (tokens), `processor` (session, rate, size)
with its `codec`, and then `login` or `services`. Those lead to `access` (read, write, call), `browse`, or
`subscription` with its `items`.
"""
