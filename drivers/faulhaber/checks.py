"""The slow checks, asked in turn, and what their answers say about the drive."""

from drivers.faulhaber import setup
from drivers.faulhaber.fence import Fence
from drivers.faulhaber.odometer import Odometer
from drivers.faulhaber.setup import DriveConfig, Step
from drivers.protocols import DriveProblem

MARK_QUERIES = ("GCORRIDOR", "GHOSP")
PLAUSIBLE = {"GRC": range(-20_000, 20_001), "TEM": range(-60, 200)}
FAULTS = (DriveProblem.OVER_TEMPERATURE, DriveProblem.OVER_VOLTAGE)

_RARE = ("TEM", "GPC", "GCC", "GSP", "GAC", "GDEC")
_ROUND = tuple(query for rare in _RARE for query in ("CST", "OST", "fence", "GCORRIDOR", rare))


class Checks:
    def __init__(self, config: DriveConfig, odometer: Odometer, fence: Fence) -> None:
        self._odometer, self._fence = odometer, fence
        self._expected = {step.query: step.expect for step in setup.motion_settings(config)}
        self._index = 0
        self._cut_in = False
        self.current_limit_ma = 0
        self.pending: list[Step] = []
        """Read-backs of a changed current limit. They take every other turn, so the round goes on."""

    def limit_current(self, current_ma: int) -> None:
        self.current_limit_ma = self._expected["GPC"] = self._expected["GCC"] = current_ma
        self.pending = setup.current_limits(current_ma)

    def take_pending(self) -> list[Step]:
        steps, self.pending = self.pending, []
        return steps

    def next(self) -> Step:
        self._cut_in = bool(self.pending) and not self._cut_in
        if self._cut_in:
            return self.pending.pop(0)
        self._index = (self._index + 1) % len(_ROUND)
        return self.step(_ROUND[self._index])

    def step(self, query: str) -> Step:
        if query == "fence":
            return self._fence.check(self._fence.direction or 1)
        if query == "GCORRIDOR":
            return Step(query, expect=self._odometer.corridor_tag)
        if query == "GHOSP":
            return Step(query, expect=self._odometer.homing_tag())
        return Step(query, expect=self._expected.get(query))


def fault(operating_state: int) -> tuple[DriveProblem | None, str]:
    if operating_state & setup.OVER_TEMPERATURE:
        return DriveProblem.OVER_TEMPERATURE, "is too hot"
    if operating_state & setup.OVER_VOLTAGE:
        return DriveProblem.OVER_VOLTAGE, "reports over-voltage"
    return None, ""


def relevant_bits(configuration: int) -> int:
    """Those bits of `CST` that decide whether a speed is followed, and fenced."""
    mask = setup.ANSWER_MODE | setup.SETPOINT_SOURCE | setup.CONTROL_MODE | setup.LIMITS_ON | setup.ENABLED
    return configuration & (mask | setup.POSITION_LOOP if configuration & setup.ENABLED else mask)


def mismatch(step: Step, value: int) -> str:
    if step.query in MARK_QUERIES and not step.sets:
        return "has restarted and lost its settings; check its supply"
    if step.query == "CST" and step.expect == value | setup.ENABLED:
        return "has its power stage off although it was switched on; check the motor supply"
    return f"answers {value} to {step.query} instead of {step.expect}; check its type and its cable"
