"""The slow checks of a running drive, one at a time: whether it still holds what it was told."""

from drivers.canopen import objects
from drivers.canopen.contact import mark_values
from drivers.canopen.demands import Demands
from drivers.canopen.frames import Entry
from drivers.canopen.limit_inputs import LimitInputs
from drivers.canopen.setup import Step
from drivers.common.health import RESTARTED, Refusal
from drivers.common.odometer import Odometer
from drivers.protocols import DriveProblem


class Checks:
    def __init__(
        self, safety: dict[Entry, int], demands: Demands, inputs: LimitInputs, odometer: Odometer
    ) -> None:
        self._safety, self._demands, self._inputs, self._odometer = safety, demands, inputs, odometer
        self._count = 0

    def before_power(self) -> list[Step]:
        return [self._step(entry) for entry in (objects.MARKS[0], *objects.CURRENT_LIMITS)]

    def next(self, *, powered: bool) -> Step:
        """What the PDOs carry is checked only with the power on, when they are repeated."""
        fence = objects.LIMITS[self._demands.direction or 1]
        rare = (objects.TEMPERATURE_C, *objects.MARKS, *self._safety)
        often = [objects.FAULTS, objects.MARKS[0]]
        if powered:
            often[1:] = [fence, *objects.CURRENT_LIMITS, *[objects.ACTIVE_INPUTS] * self._inputs.kept]
        self._count += 1
        round_, turn = divmod(self._count, len(often) + 1)
        return self._step(often[turn - 1] if turn else rare[round_ % len(rare)])._replace(routine=True)

    def judge(self, step: Step, value: int, *, running: bool) -> Step | None:
        """The step to ask again, if the value is wrong and has tries left. Raises `Refusal`."""
        if self._demands.accepts(value) if step.expect is None else value == step.expect:
            return None
        if step.tries_left:
            return step._replace(tries_left=step.tries_left - 1)
        if running and step.entry in objects.MARKS:
            raise Refusal(RESTARTED, DriveProblem.COUNT_LOST)
        wanted = self._demands.values.get(step.entry, step.expect)
        raise Refusal(f"holds {value} in {step.entry} instead of {wanted}; check its type and its firmware")

    def _step(self, entry: Entry) -> Step:
        return Step(entry, expect=(self._safety | mark_values(self._odometer)).get(entry))
