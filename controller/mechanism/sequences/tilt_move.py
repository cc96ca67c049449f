"""A move of the tilt stage."""

from controller.mechanism.parts.tilt import Tilt
from controller.mechanism.sequences.hold import CHECK_ROWS, AxisMove, Step, landing_rows
from controller.mechanism.sequences.state_machine import Row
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

    def enter_halting(self) -> None:
        self._run(Halt(self._axis))

    def enter_travelling(self) -> None:
        self._later_s = 0.0
        self._run(self._move_up_to_target())

    def enter_powering_off(self) -> None:
        super().enter_powering_off()
        self.train.witness.note(way=round(self._way))
