"""A short, slow step of one motor in manual mode. It needs no reference, and trusts only the Hall count."""

from enum import Enum, auto

from controller.mechanism.api.commands import Jog, Refused
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.sequences.state_machine import (
    DEVICES_LIMIT_S,
    Row,
    StateMachine,
    on_entry,
    start,
)
from controller.motion.blocks import GearIn, MoveRelative

MAX_DEG = 5.0
MAX_MM = 2.0
# If the direction is wrong, a jog off the Nasmyth switch must still end before the pinion.
MAX_ON_SWITCH_MM = 0.5


class Step(Enum):
    STARTING = auto()
    POWERING_ON = auto()
    JOGGING = auto()
    COMING_TO_REST = auto()
    POWERING_OFF = auto()
    DONE = auto()


class Jogging(StateMachine):
    TITLE = "Jog"
    ROWS = (
        Row(Step.STARTING, "answering", Step.POWERING_ON),
        Row(Step.POWERING_ON, "powered", Step.JOGGING),
        Row(Step.JOGGING, "arrived", Step.COMING_TO_REST),
        Row(Step.COMING_TO_REST, "still", Step.POWERING_OFF),
        Row(Step.POWERING_OFF, "off", Step.DONE),
    )

    def __init__(self, assembly: Assembly, jog: Jog) -> None:
        super().__init__()
        rotation, tilt = assembly.trains
        choices = {
            "pos": (rotation.pos,),
            "abl": (rotation.abl,),
            "rotation": rotation.motors,
            "tilt": tilt.motors,
        }
        self._name = jog.motor.strip().lower()
        if self._name not in choices:
            raise Refused(f"There is no motor {jog.motor[:40]!r}. Choose from: {', '.join(choices)}.")
        self._motors, self._distance = choices[self._name], jog.distance
        self._train: Drivetrain = tilt if self._name == "tilt" else rotation
        self._speed = (
            tilt.settings.jog_speed_mm_s if self._train is tilt else rotation.settings.jog_speed_deg_s
        )
        on_switch = tilt.low_switch or tilt.high_switch
        self._check((MAX_ON_SWITCH_MM if on_switch else MAX_MM) if self._train is tilt else MAX_DEG)
        self._move = MoveRelative(self._motors[0].axis, jog.distance, self._speed)
        self._assembly, self.trains = assembly, (self._train,)
        self.limit_s = DEVICES_LIMIT_S  # after a fault, a relay may have to bring the drives back

    def _check(self, longest: float) -> None:
        train, distance, unit = self._train, self._distance, self._train.lead.spec.unit
        if not 0 < abs(distance) <= longest:
            raise Refused(
                f"A jog of {self._name} goes up to {longest:g} {unit} either way, not {distance:g}."
            )
        if train.lead not in self._motors:
            return  # the clutch lets ABL turn without end
        if train.high_switch if distance > 0 else train.low_switch:
            raise Refused(f"The {train.NAME} is on that limit switch. Jog the other way.")
        if train.low_switch or train.high_switch:
            return  # the way off it is open, even if a wrong zero puts that beyond the soft limits
        (low, high), end = train.travel, train.position + distance
        if train.referenced and (end > high if distance > 0 else end < low):
            raise Refused(f"That jog would end at {end:.3f} {unit}, outside {low:g} to {high:g} {unit}.")

    @property
    def remaining_s(self) -> float:
        before = self.phase in (Step.STARTING, Step.POWERING_ON)
        return abs(self._distance) / self._speed if before else self._move.axis.remaining_s

    @property
    def phases(self) -> tuple[str, str]:
        return ("idle", self.description) if self._name == "tilt" else (self.description, "idle")

    def answering(self) -> bool:
        return self._train.answering and self._assembly.sensors.switches.valid

    def powered(self) -> bool:
        return all(motor.on for motor in self._motors)

    def arrived(self) -> bool:
        return self._move.done

    def still(self) -> bool:
        return self._train.still

    def off(self) -> bool:
        return self._train.off

    @on_entry(Step.POWERING_ON)
    def _power_on(self) -> None:
        self._assembly.target, self._train.by_hall = None, True
        for motor in self._motors:
            motor.gentle = True
            motor.power(True)

    @on_entry(Step.JOGGING)
    def _jog(self) -> None:
        for slave in self._motors[1:]:
            start(GearIn(slave.axis, self._move.axis))
        start(self._move)
        self.limit_s += 1.1 * self._move.axis.remaining_s

    @on_entry(Step.COMING_TO_REST)
    def _let_go(self) -> None:
        for motor in self._motors:
            motor.axis.let_go()

    @on_entry(Step.POWERING_OFF)
    def _power_off(self) -> None:
        self._train.power(False)

    def conclude(self) -> str:
        return f"Jogged {self._name} by {self._distance:+g} {self._train.lead.spec.unit}."
