"""A move of the tilt stage."""

from controller.mechanism.parts.tilt import Tilt
from controller.mechanism.sequences.hold import CHECK_ROWS, AxisMove, Step, landing_rows
from controller.mechanism.sequences.state_machine import Row, on_entry
from controller.motion.blocks import Halt
from controller.motion.profile import travel_time_s


class TiltMove(AxisMove):
    TITLE = "Tilt move"
    ROWS = (
        Row(Step.STARTING, "in_place", Step.CHECKING),
        Row(Step.STARTING, "moving_unasked", Step.HALTING),
        Row(Step.STARTING, "always", Step.POWERING_ON),
        Row(Step.HALTING, "arrived", Step.POWERING_ON),
        Row(Step.POWERING_ON, "powered", Step.TRAVELLING),
        *landing_rows(Step.TRAVELLING),
        Row(Step.POWERING_OFF, "off", Step.CHECKING),
        *CHECK_ROWS,
    )

    def __init__(self, tilt: Tilt, target_mm: float | None) -> None:
        super().__init__(tilt, target_mm)
        if target_mm is not None:
            self._later_s = travel_time_s(target_mm - tilt.position, self._axis.limits)

    def travelled(self, within_s: float) -> bool:
        if self.phase is Step.TRAVELLING:
            return self._axis.remaining_s < within_s
        return self.phase not in (Step.STARTING, Step.HALTING, Step.POWERING_ON)

    def moving_unasked(self) -> bool:
        return self.target is None and self.train.in_motion

    @on_entry(Step.HALTING)
    def _halt(self) -> None:
        self._run(Halt(self._axis))

    @on_entry(Step.TRAVELLING)
    def _travel(self) -> None:
        self._later_s = 0.0
        self._run(self._move_up_to_target())

    @on_entry(Step.POWERING_OFF)
    def _power_off(self) -> None:
        super()._power_off()
        self.train.witness.note(way=round(self._way))
