"""How a drive tells its line that a demand cannot wait."""

from collections.abc import Callable


class Bell:
    def __init__(self) -> None:
        self.rung = False
        self.listener: Callable[[], None] | None = None
        """Set only while a task serves the line, so that a line in lock-step can be copied."""

    def ring(self) -> None:
        self.rung = True
        if self.listener:
            self.listener()
