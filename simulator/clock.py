"""The machine's time, shared by its parts."""


class Clock:
    __slots__ = ("now_s", "stepped_s")

    def __init__(self) -> None:
        self.now_s = 0.0
        self.stepped_s = 0.0  # the mechanics stand at this time, less than a step before now
