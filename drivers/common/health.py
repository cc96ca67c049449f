"""What is wrong with a drive, and whether it may have power."""

from enum import Enum, auto

from drivers.protocols import DriveProblem

SILENCE_S = 0.3
"""A drive that gives no answer for this long is lost. It rides through a few lost replies."""
FIRST_SILENCE_S = 1.5
"""The same before the first contact, when the drive may still be starting."""
RETRY_S = 0.2
"""Between two attempts at a contact."""
COAST_S = 5.0
"""By then, a motor that was found turning has stopped, even if nothing but friction brakes it."""

RESTARTED = "has restarted and lost its settings; check its supply"
COUNT_JUMPED = "lost its count, which jumped further than the motor can turn"
KEEPS_TURNING = "keeps turning although it was told to stop; cut its power"
FAULTS = {DriveProblem.OVER_TEMPERATURE: "is too hot", DriveProblem.OVER_VOLTAGE: "reports over-voltage"}
"""What a drive says of itself. These last until it says otherwise, however often it is set up again."""


class Refusal(Exception):
    """The drive cannot be used, and the contact starts over. The text goes on from "The pos drive"."""

    def __init__(self, cause: str, problem: DriveProblem = DriveProblem.SETTING_REFUSED) -> None:
        super().__init__(cause)
        self.problem = problem


class Permit(Enum):
    UNASKED = auto()
    GRANTED = auto()
    LOCKED_OUT = auto()
    """A problem met the demand for power. Only a new demand is granted, so nothing restarts by itself."""


UNASKED, GRANTED, LOCKED_OUT = Permit  # Python 3.11 is slow to find a member in its class


class Health:
    __slots__ = ("_name", "detail", "permit", "problem")

    def __init__(self, name: str) -> None:
        self._name = name
        self.problem: DriveProblem | None = None
        self.detail = ""
        self.permit = UNASKED

    def ask(self, enable: bool) -> None:
        """With each demand."""
        if not enable:
            self.permit = UNASKED
        elif self.permit is UNASKED:
            self.permit = GRANTED if self.problem is None else LOCKED_OUT

    def report(self, problem: DriveProblem, cause: str) -> None:
        self.problem, self.detail = problem, f"The {self._name} drive {cause}."
        if self.permit is GRANTED:
            self.permit = LOCKED_OUT

    def clear(self) -> None:
        self.problem, self.detail = None, ""

    def set_up(self) -> None:
        """A contact has succeeded."""
        if self.problem not in FAULTS:
            self.clear()
