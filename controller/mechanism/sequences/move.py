"""A move of the mirror: rotation and tilt at the same time, or the one of them that can."""

from collections.abc import Collection

from controller.mechanism.api.memory import Goal
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.sequences.hold import AxisMove, Step
from controller.mechanism.sequences.rotation_move import RotationMove
from controller.mechanism.sequences.tilt_move import TiltMove


class Move:
    def __init__(self, assembly: Assembly, goal: Goal, trains: Collection[Drivetrain]) -> None:
        rotation, tilt = assembly.trains
        self.goal = goal
        self._tilt = TiltMove(tilt, goal.stage_mm) if tilt in trains else None
        self._rotation = None
        if rotation in trains:
            self._rotation = RotationMove(rotation, goal.rotation_deg, goal.offset_deg, self._tilt)
        self._moves: list[AxisMove] = [move for move in (self._tilt, self._rotation) if move]
        self.null = all(move.in_place() for move in self._moves)

    @property
    def finished(self) -> bool:
        for move in self._moves:
            if not move.finished:
                return self.null
        return True

    @property
    def remaining_s(self) -> float:
        return max(move.remaining_s for move in self._moves)

    @property
    def targets(self) -> tuple[float | None, float | None]:
        return self._rotation.target if self._rotation else None, self._tilt.target if self._tilt else None

    @property
    def phases(self) -> tuple[str, str]:
        rotation, tilt = (move.description if move else "idle" for move in (self._rotation, self._tilt))
        return rotation, tilt

    @property
    def description(self) -> str:
        rotation, tilt = self._rotation, self._tilt
        if tilt and (not rotation or rotation.finished or rotation.phase is Step.WAITING_FOR_TILT):
            return "tilting" if tilt.phase is Step.TRAVELLING else tilt.description
        return self.phases[0]

    def scan(self, dt_s: float) -> None:
        if not self.null:
            for move in self._moves:
                move.scan(dt_s)
            for move in self._moves:
                move.check_hold()

    @property
    def reached(self) -> Goal:
        """The goal, with the place where each axis that it did not name has stayed."""
        rotation, tilt, goal = self._rotation, self._tilt, self.goal
        return goal._replace(
            rotation_deg=rotation.aim() if rotation else goal.rotation_deg,
            stage_mm=tilt.aim() if tilt else goal.stage_mm,
        )

    @property
    def misses(self) -> list[str]:
        return [
            f"The {move.train.NAME} ended {move.train.describe(move.residual)} off, as near as it gets."
            for move in reversed(self._moves)
            if abs(move.residual) > move.train.settle_reach
        ]
