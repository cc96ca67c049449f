"""The one error that ends a start."""


class StartError(Exception):
    """The controller cannot start. The message is one line, with the cause and the fix."""
