"""A move of the mirror: rotation and tilt at the same time."""

from controller.mechanism.api.memory import Target
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.sequences.hold import Step
from controller.mechanism.sequences.rotation_move import RotationMove
from controller.mechanism.sequences.tilt_move import TiltMove


class Move:
    def __init__(
        self,
        assembly: Assembly,
        name: str,
        rotation_deg: float | None,
        stage_mm: float | None,
        offset_deg: float,
    ) -> None:
        self._assembly, self.name = assembly, name
        if held := assembly.target:
            # An axis that stays keeps its old target, so that it cannot wander by a count with each move.
            if rotation_deg is None and assembly.rotation.allows(held.rotation_deg):
                rotation_deg = held.rotation_deg
            stage_mm = held.stage_mm if stage_mm is None else stage_mm
        self._tilt = TiltMove(assembly.tilt, stage_mm)
        self._rotation = RotationMove(assembly.rotation, rotation_deg, offset_deg, self._tilt)
        self._null = self._tilt.in_place() and self._rotation.in_place()
        assembly.target = None

    @property
    def finished(self) -> bool:
        return self._null or (self._rotation.finished and self._tilt.finished)

    @property
    def remaining_s(self) -> float:
        return max(self._rotation.remaining_s, self._tilt.remaining_s)

    @property
    def targets(self) -> tuple[float | None, float | None]:
        return self._rotation.target, self._tilt.target

    @property
    def phases(self) -> tuple[str, str]:
        return self._rotation.description, self._tilt.description

    @property
    def description(self) -> str:
        waiting = self._rotation.finished or self._rotation.phase is Step.WAITING_FOR_TILT
        if waiting and self._tilt.phase is Step.TRAVELLING:
            return "tilting"
        return (self._tilt if waiting else self._rotation).description

    def scan(self, dt_s: float) -> None:
        if not self._null:
            self._tilt.scan(dt_s)
            self._rotation.scan(dt_s)
            self._tilt.check_hold()
            self._rotation.check_hold()

    def conclude(self) -> str:
        assembly = self._assembly
        assembly.target = target = Target(
            self.name, self._rotation.aim(), self._tilt.aim(), self._rotation.offset_deg
        )
        if not self._null:
            assembly.count("moves")
        tilt_deg = assembly.tilt.linkage.tilt_deg(target.stage_mm)
        place = self.name or f"rotation {target.rotation_deg:z.4f}°, tilt {tilt_deg:z.4f}°"
        misses = "".join(
            f" The {move.train.NAME} ended {move.train.describe(move.residual)} off, as near as it gets."
            for move in (self._rotation, self._tilt)
            if abs(move.residual) > move.train.settle_reach
        )
        return f"Already at {place}." if self._null else f"At {place}.{misses}"
