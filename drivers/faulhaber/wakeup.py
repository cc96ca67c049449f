"""How a drive tells its line that a demand cannot wait."""

from collections.abc import Callable


class Wakeup:
    __slots__ = ("listener", "pending")

    def __init__(self) -> None:
        self.pending = False
        self.listener: Callable[[], None] | None = None
        """Set only while a task serves the line, so that a line in lock-step can be copied."""

    def request(self) -> None:
        self.pending = True
        if self.listener:
            self.listener()
