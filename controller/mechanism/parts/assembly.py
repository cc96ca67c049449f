"""The two drivetrains together, and what follows from both: the target, "in position", and the focus."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.mechanism.api.io import Inputs
from controller.mechanism.api.memory import Goal, Target
from controller.mechanism.api.snapshot import ClutchCurve, Counters, HomingResult, StepResponse
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.parts.switch import Switch
from controller.mechanism.parts.tilt import Tilt
from controller.settings.schema import Settings
from controller.settings.tables.machine import NamedPosition
from drivers.protocols import SensorStatus

# Tilted less than this, the mirror is out of the beam. It need then only stay there.
FOLDED_DEG, FOLDED_HOLD_UM = 1.0, 200.0


class Aim(NamedTuple):
    """What a place asks of one axis."""

    train: Drivetrain
    place: float
    hold: float

    @property
    def error(self) -> float:
        return self.train.position - self.place

    @property
    def focus(self) -> float:
        return max(self.hold, self.train.windows.focus)


class Assembly:
    __slots__ = (
        "_foci", "_foci_at", "_target", "aims", "asked", "clutch_curve", "counters", "homing", "inhibit",
        "motors", "named_aims", "out_of_service", "rotation", "sensors", "settings", "stages_mm",
        "step_response", "tilt", "trains",
    )  # fmt: skip

    def __init__(self, settings: Settings, out_of_service: Mapping[str, str]) -> None:
        self.settings = settings
        self.out_of_service = dict(out_of_service)
        """The reason, by part."""
        self.rotation, self.tilt = Rotation(settings, out_of_service), Tilt(settings, out_of_service)
        self.trains = (self.rotation, self.tilt)
        self.motors = (*self.rotation.motors, *self.tilt.motors)
        self.sensors = SensorStatus()
        self.inhibit = Switch()
        self._target: Target | None = None
        self.aims: tuple[Aim, ...] = ()
        """The target's, for the axes that matter there."""
        self.asked: Goal | None = None
        self.counters = Counters()
        self.clutch_curve: ClutchCurve | None = None
        self.homing: HomingResult | None = None
        self.step_response: StepResponse | None = None
        self.stages_mm = {
            name: self.tilt.linkage.stage_mm(position.tilt_deg)
            for name, position in settings.positions.items()
        }
        self.named_aims = {
            name: self._aims(position, position.rotation_deg, self.stages_mm[name])
            for name, position in settings.positions.items()
        }
        self._foci_at: tuple[float | None, ...] = ()
        self._foci: list[str] = []

    def read(self, inputs: Inputs, dt_s: float) -> None:
        sensors = self.sensors = inputs.sensors
        self.inhibit.update(sensors.switches.inhibit, sensors.switches.valid, dt_s)
        self.rotation.holding = self.tilt.holding = self._target is not None
        self.rotation.read(inputs, dt_s)
        self.tilt.read(inputs, dt_s)
        if self.powered:
            moves, homings, calibrations, faults, rotation_deg, tilt_mm, powered_s = self.counters
            rotation_deg += abs(self.rotation.lead.speed) * dt_s
            tilt_mm += abs(self.tilt.lead.speed) * dt_s
            self.counters = Counters(
                moves, homings, calibrations, faults, rotation_deg, tilt_mm, powered_s + dt_s
            )

    def take_temperature(self) -> None:
        readings = [motor.status.temperature_c for motor in self.motors]
        self.tilt.temperature_c = min((each.value for each in readings if each.valid), default=None)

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
    def target(self) -> Target | None:
        """Where the last move arrived, until the next one begins."""
        return self._target

    @target.setter
    def target(self, target: Target | None) -> None:
        self._target, self.aims = target, ()
        if target:
            position = self.settings.positions.get(target.name)
            self.aims = self._aims(position, target.rotation_deg, target.stage_mm)

    def _aims(
        self, position: NamedPosition | None, rotation_deg: float | None, stage_mm: float
    ) -> tuple[Aim, ...]:
        rotation, tilt = self.trains
        hold_arcsec, hold_um = (position.hold_arcsec, position.hold_um) if position else (None, None)
        if position and position.rotation_deg is None and position.tilt_deg < FOLDED_DEG:
            hold_um = hold_um or FOLDED_HOLD_UM
            rotation_deg = rotation_deg if hold_arcsec else None
        stage = Aim(tilt, stage_mm, hold_um / 1000 if hold_um else tilt.windows.hold)
        if rotation_deg is None:
            return (stage,)
        return Aim(
            rotation, rotation_deg, hold_arcsec / 3600 if hold_arcsec else rotation.windows.hold
        ), stage

    @property
    def preload_lost(self) -> bool:
        rotation, target = self.rotation, self._target
        matters = target and self.aims[0].train is rotation and rotation.referenced
        return bool(matters and target and not rotation.preloaded(target.offset_deg))

    @property
    def holds(self) -> bool:
        """The mirror is at its target with the motors off, beyond doubt."""
        for train, place, window in self.aims:
            if not (train.vouches_for(window) and train.within(place, window)):
                return False
            if any(motor.status.enabled for motor in train.motors):
                return False
        return bool(self.aims) and not self.preload_lost

    def renamed(self, target: Target) -> Target:
        """Without its name, if the settings now give that name to another place."""
        places = {self.rotation: target.rotation_deg, self.tilt: target.stage_mm}
        aims = self.named_aims.get(target.name)
        if aims and all(abs(place - places[train]) <= train.windows.focus for train, place, _ in aims):
            return target
        return target._replace(name="")

    def focus(self, preferred: str) -> str:
        """The named position that the sensors show. `preferred` decides between two names for one place."""
        rotation, tilt = self.trains
        here = (
            rotation.on_count(rotation.position) if rotation.referenced and rotation.reading.valid else None,
            tilt.on_count(tilt.position) if tilt.referenced and tilt.reading.valid else None,
        )
        if here != self._foci_at:
            self._foci_at = here
            self._foci = [
                name
                for name, aims in self.named_aims.items()
                if all(aim.train.referenced and aim.train.within(aim.place, aim.focus) for aim in aims)
            ]
        return preferred if preferred in self._foci else next(iter(self._foci), "")
