"""The bench's one error."""


class BenchError(Exception):
    """The bench cannot run. The message is one line, with the cause and the fix."""
