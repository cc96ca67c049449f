"""Initialize and Calibrate: check the devices, find the references that are missing, and end preloaded."""

from enum import Enum, auto

from controller.mechanism.api.alarms import CLUTCH_FIT_POOR, DRIVE_LINK_LOST, HOMING_CONTACT_UNCLEAR
from controller.mechanism.api.memory import Target
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.references.persistence import Persistence
from controller.mechanism.references.restore import doubt_about_clutch, doubt_about_tilt
from controller.mechanism.sequences.calibration import Calibration
from controller.mechanism.sequences.homing import Homing
from controller.mechanism.sequences.move import Move
from controller.mechanism.sequences.state_machine import Fault, Row, StateMachine

PARKING_S = 3.5
# Every step inside has its own, much shorter bound.
OVERALL_LIMIT_S = 3600.0
# Each lost reply makes a motor falter. With this many, the line is to blame if its current shows no zero.
MANY_LINK_ERRORS = 20


class Step(Enum):
    STARTING = auto()
    CHECKING_DEVICES = auto()
    CHECKING_STORED_STATE = auto()
    FINDING_REFERENCES = auto()
    PARKING = auto()
    DONE = auto()


class Initialization(StateMachine):
    TITLE = "Initialize"
    ROWS = (
        Row(Step.STARTING, "always", Step.CHECKING_DEVICES),
        Row(Step.CHECKING_DEVICES, "answering", Step.CHECKING_STORED_STATE),
        Row(Step.CHECKING_STORED_STATE, "nothing_to_find", Step.DONE),
        Row(Step.CHECKING_STORED_STATE, "always", Step.FINDING_REFERENCES),
        Row(Step.FINDING_REFERENCES, "found", Step.PARKING),
        Row(Step.PARKING, "parked", Step.DONE),
    )

    def __init__(self, assembly: Assembly, persistence: Persistence, *, home: bool, calibrate: bool) -> None:
        """`home` and `calibrate` force that step even if its reference holds."""
        super().__init__()
        self._assembly, self._persistence = assembly, persistence
        self._why_home = "asked for" if home else ""
        self._why_calibrate = "asked for" if calibrate else ""
        self._homing: Homing | None = None
        self._calibration: Calibration | None = None
        self._parking: Move | None = None
        self._held: Target | None = None
        self._start_deg = 0.0
        self._link_errors = {motor.name: motor.status.link_errors for motor in assembly.motors}

    @property
    def _running(self) -> list[Homing | Calibration]:
        return [part for part in (self._calibration, self._homing) if part and not part.finished]

    @property
    def remaining_s(self) -> float:
        if self._parking:
            return self._parking.remaining_s
        return max((part.remaining_s + PARKING_S for part in self._running), default=0.0)

    @property
    def phases(self) -> tuple[str, str]:
        if self._parking:
            return self._parking.phases
        rotation, tilt = (part.description if part else "idle" for part in (self._calibration, self._homing))
        return rotation, tilt

    @property
    def description(self) -> str:
        doing = [
            "homing" if part is self._homing else "calibrating the clutch" for part in self._running[::-1]
        ]
        return " and ".join(doing) or super().description

    def answering(self) -> bool:
        assembly = self._assembly
        return assembly.answering and all(train.estimator.noise_known for train in assembly.trains)

    def nothing_to_find(self) -> bool:
        return not (self._why_home or self._why_calibrate)

    def found(self) -> bool:
        return not self._running and self._assembly.rotation.off and self._assembly.tilt.off

    def parked(self) -> bool:
        return self._parking is not None and self._parking.finished

    def enter_checking_devices(self) -> None:
        self.limit_s = 15.0

    def enter_checking_stored_state(self) -> None:
        assembly, stored = self._assembly, self._persistence.take_stored()
        rotation, tilt = assembly.trains
        if not tilt.referenced:
            doubt = doubt_about_tilt(assembly, stored)
            tilt.zero_counts = None if doubt else stored.scale_zero_counts
            self._why_home = self._why_home or doubt
        if not rotation.referenced:
            doubt = doubt_about_clutch(assembly, stored)
            rotation.clutch_zero_deg = None if doubt else stored.clutch_zero_deg
            self._why_calibrate = self._why_calibrate or doubt
        self._held = stored.target

    def during_checking_stored_state(self, dt_s: float) -> None:
        # A scan later, because only then is the stage's position counted from the stored zero.
        if self._held and self._assembly.holds(self._held):
            self._assembly.target = self._assembly.renamed(self._held)

    def enter_finding_references(self) -> None:
        assembly = self._assembly
        self.limit_s = OVERALL_LIMIT_S
        self._held, assembly.target = assembly.target, None
        self._start_deg = assembly.rotation.position
        if self._why_home:
            self._homing = Homing(assembly.tilt)
        if self._why_calibrate:
            self._calibration = Calibration(assembly.rotation, assembly.settings.clutch)

    def during_finding_references(self, dt_s: float) -> None:
        assembly = self._assembly
        for part in self._running:
            try:
                part.scan(dt_s)
            except Fault as fault:
                raise self._with_likely_cause(fault) from None
            finally:
                # A refused curve is the one that the engineer most wants to see.
                if isinstance(part, Calibration) and part.curve:
                    assembly.clutch_curve = part.curve
            if part.finished and isinstance(part, Homing):
                assembly.homing = part.result
                assembly.count("homings")
            elif part.finished:
                assembly.count("calibrations")

    def _with_likely_cause(self, fault: Fault) -> Fault:
        rotation, tilt = self._assembly.trains
        motor = {CLUTCH_FIT_POOR.name: rotation.abl, HOMING_CONTACT_UNCLEAR.name: tilt.lead}.get(
            fault.alarm.name
        )
        if motor and (lost := motor.status.link_errors - self._link_errors[motor.name]) >= MANY_LINK_ERRORS:
            detail = f"{lost} of the {motor.name} drive's replies were lost or garbled, so no zero was found."
            return Fault(DRIVE_LINK_LOST(detail=detail), fault.culprit)
        return fault

    def enter_parking(self) -> None:
        """The rotation returns to where it was. After homing, the tilt goes to the nearest named position."""
        assembly, held = self._assembly, self._held
        self.limit_s = OVERALL_LIMIT_S
        rotation_deg = held.rotation_deg if held else self._start_deg
        name, stage_mm = (held.name, held.stage_mm) if held else ("", None)
        if self._homing:
            name, stage_mm = "", min(assembly.stages_mm.values())
        offset_deg = held.offset_deg if held else assembly.settings.rotation.preload_offset_deg
        inside = assembly.rotation.allows(rotation_deg)
        self._parking = Move(assembly, name, rotation_deg if inside else None, stage_mm, offset_deg)

    def during_parking(self, dt_s: float) -> None:
        assert self._parking
        self._parking.scan(dt_s)

    def conclude(self) -> str:
        if not self._parking:
            return "Both references hold, so nothing moved."
        self._parking.conclude()
        steps = (
            ("Homed the tilt to find its zero", self._why_home),
            ("Found the clutch's zero", self._why_calibrate),
        )
        return " ".join(f"{step} ({why})." for step, why in steps if why)
