"""The scan's process: all that runs the core on a real computer. Only `replay` is public.

It imports `mechanism`, `settings`, `durable` and the drivers. Inside, each of these imports only those before
it: `link`, `state`, `recording`, `scan`, `process`.
"""
