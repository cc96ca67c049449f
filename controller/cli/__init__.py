"""The `m3` command: options in, text out. Internal; it may import everything."""
