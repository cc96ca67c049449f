"""The `m3` command: options in, text out.

`remote` has the commands that speak to a running controller, and `local` the others. It may import every
other package, but only inside a command if that is slow to load. Nothing imports it.
"""
