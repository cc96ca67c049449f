"""The whole of a core at rest, with which a recording begins."""

from copy import deepcopy
from typing import NamedTuple, Self

from controller.mechanism.api.alarms import Alarm
from controller.mechanism.api.memory import Memory
from controller.mechanism.executive import Executive, Standing
from controller.mechanism.parts.drivetrain import Drivetrain, Health, Overrun
from controller.mechanism.parts.hall_count import HallCount
from controller.mechanism.parts.measurements import Friction, Response
from controller.mechanism.parts.switch import Switch
from controller.mechanism.parts.tilt import ScaleState
from controller.mechanism.parts.tracking import Estimator, SlipGauge, Tracker
from controller.mechanism.supervision.faults import Supervision


class MotorFilters(NamedTuple):
    hall_count: HallCount
    response: Response
    friction: Friction


class AxisFilters(NamedTuple):
    tracker: Tracker
    estimator: Estimator
    gauge: SlipGauge
    switches: tuple[Switch, Switch]
    overrun: Overrun
    health: Health
    motors: tuple[MotorFilters, ...]

    @classmethod
    def of(cls, train: Drivetrain) -> Self:
        motors = tuple(MotorFilters(motor.count, motor.response, motor.friction) for motor in train.motors)
        return cls(
            train.tracker, train.estimator, train.gauge, train.switches, train.overrun, train.health, motors
        )

    def put_into(self, train: Drivetrain) -> None:
        train.tracker, train.estimator, train.gauge = self.tracker, self.estimator, self.gauge
        train.switches, train.overrun, train.health = self.switches, self.overrun, self.health
        for motor, its in zip(train.motors, self.motors, strict=False):
            motor.count, motor.response, motor.friction = its


class Filters(NamedTuple):
    """All that the core carries from scan to scan, and that a restart forgets."""

    rotation: AxisFilters
    tilt: AxisFilters
    scale: ScaleState
    inhibit: Switch
    standing: Standing
    supervision: Supervision

    @classmethod
    def copied_from(cls, executive: Executive, supervision: Supervision) -> Self:
        assembly = executive.assembly
        rotation, tilt = map(AxisFilters.of, assembly.trains)
        return deepcopy(
            cls(rotation, tilt, assembly.tilt.scale, assembly.inhibit, executive.standing, supervision)
        )

    def copy_into(self, executive: Executive) -> Supervision:
        assembly = executive.assembly
        rotation, tilt, assembly.tilt.scale, assembly.inhibit, executive.standing, supervision = deepcopy(
            self
        )
        rotation.put_into(assembly.rotation)
        tilt.put_into(assembly.tilt)
        return supervision


class Checkpoint(NamedTuple):
    """A core that is built from this gives the same outputs from then on."""

    memory: Memory
    next_command_id: int
    manual: bool
    requested_focus: str
    alarms: tuple[Alarm, ...]
    numbers: dict[str, float]
    """The settings that keep their value until a restart, by key."""
    spared: tuple[tuple[str, str], ...] = ()
    """A fault's name, with an axis that it leaves in service."""
    filters: Filters | None = None
    """Recordings before version 3 have those of their own core among the `numbers`. These start afresh."""
    stored: Memory = Memory()
    """Only in recordings of version 1: the stored state, while Initialize has not yet checked it."""
