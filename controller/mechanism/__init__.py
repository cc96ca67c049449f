"""The deviator itself, pure: no clock, file, socket or chance. Internal.

It imports `motion`, `settings` and `drivers.protocols`. Inside, each of these imports only those before it:
`api`, `parts`, `references`, `sequences`, `supervision`, and the modules here, which run one scan.
"""
