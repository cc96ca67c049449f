"""The two drivetrains together, and what follows from both: the target, "in position", and the focus."""

from controller.mechanism.api.io import Inputs
from controller.mechanism.api.memory import Target
from controller.mechanism.api.snapshot import ClutchCurve, Counters, HomingResult, StepResponse
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.parts.tilt import Tilt
from controller.settings.schema import Settings
from drivers.protocols import SensorStatus


class Assembly:
    __slots__ = (
        "_foci", "_foci_at", "clutch_curve", "counters", "homing", "motors", "rotation", "sensors",
        "settings", "stages_mm", "step_response", "target", "tilt", "trains",
    )  # fmt: skip

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.rotation, self.tilt = Rotation(settings), Tilt(settings)
        self.trains = (self.rotation, self.tilt)
        self.motors = (*self.rotation.motors, *self.tilt.motors)
        self.sensors = SensorStatus()
        self.target: Target | None = None
        """Where the last move arrived, for as long as the mirror stays there."""
        self.counters = Counters()
        self.clutch_curve: ClutchCurve | None = None
        self.homing: HomingResult | None = None
        self.step_response: StepResponse | None = None
        self.stages_mm = {
            name: self.tilt.linkage.stage_mm(position.tilt_deg)
            for name, position in settings.positions.items()
        }
        self._foci_at: tuple[float, float] | None = None
        self._foci: list[str] = []

    def read(self, inputs: Inputs, dt_s: float) -> None:
        self.sensors = inputs.sensors
        self.rotation.holding = self.tilt.holding = self.target is not None
        self.rotation.read(inputs, dt_s)
        self.tilt.read(inputs, dt_s)
        if self.powered:
            moves, homings, calibrations, faults, rotation_deg, tilt_mm, powered_s = self.counters
            rotation_deg += abs(self.rotation.lead.speed) * dt_s
            tilt_mm += abs(self.tilt.lead.speed) * dt_s
            self.counters = Counters(
                moves, homings, calibrations, faults, rotation_deg, tilt_mm, powered_s + dt_s
            )

    def count(self, event: str) -> None:
        self.counters = self.counters._replace(**{event: getattr(self.counters, event) + 1})

    @property
    def powered(self) -> bool:
        pos, abl, tilt = self.motors
        return pos.demand.enable or abl.demand.enable or tilt.demand.enable

    @property
    def referenced(self) -> bool:
        return self.rotation.referenced and self.tilt.referenced

    @property
    def answering(self) -> bool:
        drives = all(motor.status.ready and motor.status.position_counts.valid for motor in self.motors)
        return drives and self.rotation.fresh and self.tilt.fresh and self.sensors.switches.valid

    def holds(self, target: Target) -> bool:
        rotation, tilt = self.trains
        return (
            self.referenced
            and rotation.within(target.rotation_deg, rotation.windows.hold)
            and tilt.within(target.stage_mm, tilt.windows.hold)
            and rotation.preloaded(target.offset_deg)
        )

    def renamed(self, target: Target) -> Target:
        """Without its name, if the settings now give that name to another place."""
        position, (rotation, tilt) = self.settings.positions.get(target.name), self.trains
        if position and abs(self.stages_mm[target.name] - target.stage_mm) <= tilt.windows.focus:
            angle_deg = position.rotation_deg
            if angle_deg is None or abs(angle_deg - target.rotation_deg) <= rotation.windows.focus:
                return target
        return target._replace(name="")

    def focus(self, preferred: str) -> str:
        """The named position that the encoders show. `preferred` decides between two names for one place."""
        rotation, tilt = self.trains
        if not (self.referenced and rotation.reading.valid and tilt.reading.valid):
            return ""
        if self._foci_at != (here := (rotation.on_count(rotation.position), tilt.on_count(tilt.position))):
            self._foci_at = here
            self._foci = [
                name
                for name, position in self.settings.positions.items()
                if tilt.within(self.stages_mm[name], tilt.windows.focus)
                and (
                    position.rotation_deg is None
                    or rotation.within(position.rotation_deg, rotation.windows.focus)
                )
            ]
        return preferred if preferred in self._foci else next(iter(self._foci), "")
