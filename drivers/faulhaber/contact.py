"""The contact with a drive: how far it has come, who answers, and for how long nobody has."""

import math
from enum import Enum, auto

from drivers.common.config import DriveConfig, doubt_about, motor_values
from drivers.common.health import COAST_S, FIRST_SILENCE_S, SILENCE_S, Refusal
from drivers.faulhaber.setup import Step, setting
from drivers.protocols import SCAN_S, DriveProblem

_SETUP_CYCLES = 20  # the steps of a set-up take less


class Phase(Enum):
    """Whatever goes wrong leads back to `GREETING`."""

    GREETING = auto()
    """Stop it, silence it, see whether anything answers."""
    SETUP = auto()
    """Identify it, read the mark, write or judge each setting, park it."""
    RUNNING = auto()
    """Cycles of two steps: the speed and `POS`; then the fence and one other query."""


GREETING, SETUP, RUNNING = Phase  # Python 3.11 is slow to find a member in its class


class Contact:
    __slots__ = (
        "_config", "_doubts", "_missed_s", "_setup_s", "identity", "link_errors", "mark", "phase",
        "silence_s", "type", "warning",
    )  # fmt: skip

    def __init__(self, config: DriveConfig) -> None:
        self._config = config
        self.phase = GREETING
        self.type = ""
        """Its answer to `GTYP`, in this contact."""
        self.identity = self.warning = ""
        self.mark = self.link_errors = 0
        self.silence_s = self._missed_s = 0.0
        self._setup_s = -math.inf
        self._doubts: dict[str, str] = {}

    def begin(self, drive_type: str, now_s: float) -> None:
        self.phase, self.type, self._setup_s = SETUP, drive_type, now_s

    def end(self) -> None:
        self.phase, self.type = GREETING, ""

    def is_overdue(self, cycle_s: float, now_s: float) -> bool:
        """Whether the set-up has waited too long for the motor to stand."""
        return now_s - self._setup_s > COAST_S + _SETUP_CYCLES * cycle_s

    def miss(self, asked_s: float, longest_s: float, cycle_s: float, now_s: float) -> bool:
        """Count a lost answer, as a silence of `longest_s` at most. True if that loses the drive."""
        self.link_errors += 1
        self.silence_s += min(now_s - (self._missed_s if self.silence_s else asked_s), longest_s)
        self._missed_s = now_s
        return self.silence_s >= (SILENCE_S if self.identity else FIRST_SILENCE_S) + 2 * (cycle_s - SCAN_S)

    def take_serial_number(self, step: Step, reply: str) -> bool:
        """False if it is not believed yet. Raises `Refusal`."""
        wanted = self._config.serial_number
        if wanted is None or reply.strip() == wanted:
            self.identity = f"{self.type} {reply.strip()}"
            return True
        if step.last_try:
            cause = f"should have serial number {wanted}, but {reply} answers; are two cables swapped?"
            raise Refusal(cause, DriveProblem.WRONG_DRIVE)
        return False

    def motor_steps(self) -> list[Step]:
        """The motor's data and gains: what is configured is written, and the rest is read, to be judged."""
        steps = []
        for each in motor_values(self._config):
            if each.wanted is None:
                steps += [Step(each.query)] if each.query and each.data_sheet else []
            elif each.query:
                steps.append(setting(each.command, each.query, each.wanted))
            else:  # It cannot be read back, so it goes out twice.
                steps += [Step("TEM", (f"{each.command}{each.wanted}",))] * 2
        return steps

    def take_motor_value(self, step: Step, found: int) -> bool:
        """False if it is not believed yet. Raises `Refusal`."""
        (value,) = (each for each in motor_values(self._config) if each.query == step.query)
        doubt = doubt_about(self._config, value, found)
        if doubt and not step.last_try:
            return False
        if doubt and doubt.unusable:
            raise Refusal(doubt.cause)
        self._doubts[step.query] = f"The {self._config.name} drive {doubt.cause}." if doubt else ""
        self.warning = " ".join(filter(None, self._doubts.values()))
        return True
