"""The Trends view: the stored history, and the figures of wear. Only `view` is used from outside."""
