"""An OPC UA server that knows nothing of the mirror. It imports `security`, `settings` and the version.

asyncua supplies the data types, their encoding and the standard's nodes. Connections, sessions, subscriptions
and access rights are this package's own, because asyncua's are unbounded or incomplete. It uses private names
of asyncua, whose version is therefore pinned. Importing it changes nothing in asyncua, but
`server.create_server` bounds the decoder for the whole process.

A request comes in through `wire`, which hands it to `login` or to `services`. Those work on the `core`, which
all connections share, and on the caller's `session`. Below these lie `subscriptions`, `browse`, and `access`
for each read, write and call. Each imports only what is named after it.
"""
