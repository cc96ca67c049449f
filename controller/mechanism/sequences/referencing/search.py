"""The search for the references that are missing: a homing and the clutch's calibration, side by side."""

from collections.abc import Collection

from controller.mechanism.api.alarms import CLUTCH_FIT_POOR, DRIVE_LINK_LOST, HOMING_CONTACT_UNCLEAR
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.sequences.referencing.calibration import Calibration
from controller.mechanism.sequences.referencing.homing import Homing
from controller.mechanism.sequences.state_machine import Fault

# Each lost reply makes a motor falter. With this many, the line is to blame if its current shows no zero.
MANY_LINK_ERRORS = 20
_FOUND = {"tilt": "Homed the tilt to find its zero", "rotation": "Found the clutch's zero"}


class Search:
    def __init__(self, assembly: Assembly, trains: Collection[Drivetrain]) -> None:
        self._assembly = assembly
        rotation, tilt = assembly.trains
        self._parts: dict[Drivetrain, Homing | Calibration] = {}
        if tilt in trains:
            self._parts[tilt] = Homing(tilt)
        if rotation in trains:
            self._parts[rotation] = Calibration(rotation, assembly.settings.clutch)
        self.report = [
            f"{_FOUND[train.NAME]} ({train.witness.known.lost_because or 'none was known'})."
            for train in self._parts
        ]
        self._link_errors = {motor.name: motor.status.link_errors for motor in assembly.motors}

    @property
    def _running(self) -> list[Homing | Calibration]:
        """An axis that keeps failing goes last, so that the other gets its reference."""
        left = {train: part for train, part in self._parts.items() if not part.finished}
        return [part for train, part in left.items() if not train.ailing] or list(left.values())

    @property
    def finished(self) -> bool:
        return all(part.finished and train.off for train, part in self._parts.items())

    @property
    def remaining_s(self) -> float:
        return max((part.remaining_s for part in self._running), default=0.0)

    @property
    def phases(self) -> tuple[str, str]:
        parts = (self._parts.get(train) for train in self._assembly.trains)
        rotation, tilt = (part.description if part else "idle" for part in parts)
        return rotation, tilt

    @property
    def description(self) -> str:
        doing = ["homing" if isinstance(part, Homing) else "calibrating the clutch" for part in self._running]
        return " and ".join(doing) or "finding references"

    def scan(self, dt_s: float) -> None:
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
