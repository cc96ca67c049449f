"""The second step of a cycle: the current or one of the slow checks, and what a check's answer says."""

from drivers.common.config import DriveConfig
from drivers.common.health import RESTARTED, Refusal
from drivers.common.odometer import Odometer
from drivers.faulhaber import outbox, setup
from drivers.faulhaber.fence import Fence
from drivers.faulhaber.setup import Step
from drivers.protocols import SCAN_S, DriveProblem

MARK_QUERIES = ("GCORRIDOR", "GHOSP")
PLAUSIBLE = {"GRC": range(-20_000, 20_001), "TEM": range(-60, 200)}

_SMALL_CHANGE = 0.05  # of a current limit: less than a drive's own error in measuring it
_LONGEST_BRISK_CYCLE_S = 3 * SCAN_S  # beyond this, the checks are too rare to give up any turns
_CURRENT = Step("GRC")
_RARE = ("TEM", "GPC", "GCC", "GSP", "GAC", "GDEC")
_ROUND = tuple(query for rare in _RARE for query in ("CST", "OST", "fence", "GCORRIDOR", rare))


class Checks:
    __slots__ = (
        "_cut_in", "_expected", "_fence", "_index", "_node", "_odometer", "_side_turn", "_unsent",
        "current_limit_ma", "pending",
    )  # fmt: skip

    def __init__(self, config: DriveConfig, odometer: Odometer, fence: Fence) -> None:
        self._odometer, self._fence = odometer, fence
        self._expected = {step.query: step.expect for step in setup.motion_settings(config)}
        self._node = config.node
        self._index = self._side_turn = 0
        self._unsent: tuple[str, ...] = ()
        self._cut_in = False
        self.current_limit_ma = 0
        self.pending: list[Step] = []
        """Read-backs of a changed current limit. They take every other turn, so the round goes on."""

    def is_due(self, current_ma: int) -> bool:
        """A new limit lengthens its cycle, so a small change waits until the last one has been read back."""
        change_ma = abs(current_ma - self.current_limit_ma)
        return change_ma > (_SMALL_CHANGE * self.current_limit_ma if self.pending else 0)

    def limit_current(self, current_ma: int) -> None:
        self.current_limit_ma = self._expected["GPC"] = self._expected["GCC"] = current_ma
        self.pending = setup.current_limits(current_ma)
        self._unsent = tuple(command for step in self.pending for command in step.sets)

    def take_pending(self) -> list[Step]:
        steps, self.pending, self._unsent = self.pending, [], ()
        return steps

    def side_step(self, fence_counts: int | None, cycle_s: float, watch_inputs: bool) -> Step:
        """With `fence_counts`, it rolls the fence too. With `watch_inputs`, every other check is `OST`."""
        # A line that just misses the scan gives the current two turns in three, to keep up its rate.
        turns = 3 if SCAN_S < cycle_s <= _LONGEST_BRISK_CYCLE_S else 2
        self._side_turn = (self._side_turn + 1) % turns
        step = _CURRENT if self._side_turn else self.next(watch_inputs)
        sets, self._unsent = self._unsent or step.sets, ()
        # A check that would have to wait behind a new limit goes without: the old limit is only nearer.
        if fence_counts is not None and (
            self._side_turn or outbox.fits((self._fence.command(fence_counts), *sets, step.query), self._node)
        ):
            sets = self._fence.roll(fence_counts) + sets
            step = self._fence.renewed(step)
        return Step(step.query, sets, step.expect)

    def next(self, watch_inputs: bool = False) -> Step:
        self._cut_in = (watch_inputs or bool(self.pending)) and not self._cut_in
        if self._cut_in:
            return self.pending.pop(0) if self.pending else Step("OST")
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


def fault(operating_state: int) -> DriveProblem | None:
    if operating_state & setup.OVER_TEMPERATURE:
        return DriveProblem.OVER_TEMPERATURE
    return DriveProblem.OVER_VOLTAGE if operating_state & setup.OVER_VOLTAGE else None


def relevant_bits(step: Step, value: int) -> int:
    """Of a word of settings, those that decide whether a speed is followed, and fenced."""
    if step.query != "CST":
        return value & setup.HARD_BLOCKING if step.query == "IOC" and step.sets else value
    mask = setup.ANSWER_MODE | setup.SETPOINT_SOURCE | setup.CONTROL_MODE | setup.LIMITS_ON | setup.ENABLED
    return value & (mask | setup.POSITION_LOOP if value & setup.ENABLED else mask)


def mismatch(step: Step, value: int, *, running: bool) -> Refusal:
    """What it means that a drive has not answered as expected."""
    if step.query == "CST" and step.expect == value | setup.ENABLED:
        cause = "has its power stage off although it was switched on; check the motor supply"
        return Refusal(cause, DriveProblem.POWER_LOST)
    if step.query in MARK_QUERIES and not step.sets:
        cause = RESTARTED
    elif step.query == "IOC" and step.sets:
        cause = f"keeps its hard blocking (HB) at {value} instead of {step.expect}; check its cable"
    else:
        cause = f"answers {value} to {step.query} instead of {step.expect}; check its type and its cable"
    unmarked = running and step.query == "GCORRIDOR"
    return Refusal(cause, DriveProblem.COUNT_LOST) if unmarked else Refusal(cause)
