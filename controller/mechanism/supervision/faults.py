"""The checks of every scan. Each finding is a `Fault`; a reference that it puts in doubt is dropped."""

from dataclasses import dataclass
from typing import Self

from controller.mechanism.api import alarms
from controller.mechanism.api.alarms import Alarm
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.motor import Motor
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.sequences.state_machine import Fault
from controller.mechanism.supervision import sensors
from controller.mechanism.supervision.motors import Labour, check_motor
from controller.mechanism.supervision.relay import RETURN_LIMIT_S, WATCHDOG_LIMIT_S, Relay
from controller.motion.fence import RIDE_THROUGH_S
from drivers.protocols import DriveProblem

STALL_LIMIT_S = RIDE_THROUGH_S + 0.05
# With its motors off, an axis waits this long for a drive to boot, and for the bus to be opened again.
BOOT_S, SILENCE_S = 2.0, 3.0

_MOTORS = ("POS", "ABL", "tilt")
_DRIVE_ALARMS = {
    DriveProblem.NO_LINK: alarms.DRIVE_LINK_LOST,
    DriveProblem.WRONG_DRIVE: alarms.WRONG_DRIVE,
    DriveProblem.SETTING_REFUSED: alarms.DRIVE_SETTING_REFUSED,
    DriveProblem.COUNT_LOST: alarms.DRIVE_REBOOTED,
    DriveProblem.POWER_LOST: alarms.DRIVE_POWER_LOST,
    DriveProblem.OVER_TEMPERATURE: alarms.DRIVE_OVER_TEMPERATURE,
    DriveProblem.OVER_VOLTAGE: alarms.DRIVE_OVER_VOLTAGE,
}
# A drive that has answered from its restart may still have to be set up over a slow line.
_PATIENCE_S = {DriveProblem.NO_LINK: BOOT_S, DriveProblem.COUNT_LOST: RETURN_LIMIT_S}


@dataclass(slots=True)
class Contact:
    """What is remembered of one device between scans."""

    made: bool = False
    silent_s: float = 0.0
    given_up: bool = False
    sensor_known: bool = False
    sensor: float = 0.0
    """For a drive: where its axis's sensor was at its last count."""

    def may_return(self, patience_s: float, dt_s: float, *, needed: bool) -> bool:
        self.silent_s += dt_s
        self.given_up |= needed or not self.made or self.silent_s > patience_s
        return not self.given_up

    def hear(self) -> None:
        self.made, self.silent_s, self.given_up = True, 0.0, False


@dataclass(slots=True)
class ClutchWatch:
    known: bool = False
    pole: int = 0


@dataclass(slots=True)
class Supervision:
    relay: Relay
    contacts: dict[str, Contact]
    labours: dict[str, Labour]
    clutch: ClutchWatch
    silence: str = ""
    restart: str = ""
    """What this scan has found that is no fault: who is silent, and which drive has restarted."""

    @classmethod
    def starting(cls, *, relay: bool) -> Self:
        contacts = {name: Contact() for name in (*_MOTORS, "bus", "encoder", "scale")}
        labours = {name: Labour() for name in _MOTORS}
        return cls(Relay(fitted=relay, drives_excused=relay), contacts, labours, ClutchWatch())

    def check(self, assembly: Assembly, dt_s: float, *, manual: bool) -> list[Fault]:
        self.silence = self.restart = ""
        faults = []
        stalled = dt_s > STALL_LIMIT_S
        if stalled and (assembly.powered or (self.relay.fitted and dt_s > WATCHDOG_LIMIT_S)):
            faults.append(Fault(alarms.SCAN_STALLED(stall_s=dt_s)))
        if alarm := self._check_bus(assembly, dt_s):
            faults.append(Fault(alarm))
        if assembly.sensors.scale_mark != assembly.tilt.scale.mark and (
            alarm := self._new_scale_count(assembly)
        ):
            faults.append(Fault(alarm, assembly.tilt))
        for train in assembly.trains:
            found = [self._check_drive(assembly, train, motor, dt_s) for motor in train.motors]
            if not train.blind:
                found.append(self._check_sensor(assembly, train, dt_s))
            if (train.low_switch or train.high_switch) and assembly.sensors.switches.valid:
                found.append(sensors.check_switches(train, manual=manual))
            for motor in train.motors:
                labour = self.labours[motor.name]
                if not motor.axis.enable:
                    labour.labouring_s = 0.0
                elif not stalled:
                    found.append(check_motor(assembly, train, motor, labour, self.relay, dt_s))
            if any(found):
                faults += [Fault(alarm, train) for alarm in found if alarm]
        if alarm := self._check_clutch(assembly.rotation):
            faults.append(Fault(alarm, assembly.rotation))
        return faults

    def _check_clutch(self, rotation: Rotation) -> Alarm | None:
        watch, known = self.clutch, self.clutch.known
        watch.known = rotation.referenced and not rotation.by_hall  # a jog may turn it freely
        if watch.known:
            before, watch.pole = watch.pole, rotation.pole
            if known and before != watch.pole:
                rotation.forget_reference("the clutch had slipped")
                return alarms.CLUTCH_SLIPPED(limit_deg=rotation.period_deg / 2)
        return None

    def _check_bus(self, assembly: Assembly, dt_s: float) -> Alarm | None:
        status, contact = assembly.sensors, self.contacts["bus"]
        if status.bus_up and status.switches.valid:
            contact.hear()
        elif status.detail or assembly.powered:
            # A relay's watchdog runs out sooner, and it closes again only with a reset.
            if not contact.may_return(SILENCE_S, dt_s, needed=assembly.powered or self.relay.fitted):
                return alarms.BUS_LOST(detail=status.detail)
            self.silence = f"The terminals give no fresh data. {status.detail}"
        return None

    def _new_scale_count(self, assembly: Assembly) -> Alarm | None:
        tilt, mark = assembly.tilt, assembly.sensors.scale_mark
        if not mark:
            return None  # no contact yet
        known, tilt.scale.mark = tilt.scale.mark, mark
        if tilt.blind or not known:
            return None
        mattered = tilt.referenced or tilt.lead.wanted
        tilt.lose_scale_count("the scale's counter was restarted")
        self.contacts["tilt"].sensor_known = False
        return alarms.SCALE_COUNT_LOST() if mattered else None

    def _check_sensor(self, assembly: Assembly, train: Drivetrain, dt_s: float) -> Alarm | None:
        status, contact = assembly.sensors, self.contacts[train.SENSOR]
        if train.reading.valid:
            contact.hear()
            return sensors.check_count(train)
        if status.bus_up and (status.detail or train.lead.axis.enable):
            needed = any(motor.wanted for motor in train.motors)
            if not contact.may_return(SILENCE_S, dt_s, needed=needed):
                return sensors.INVALID[train.SENSOR](detail=status.detail)
            self.silence = f"The {train.SENSOR} gives no valid count. {status.detail}"
        return None

    def _check_drive(self, assembly: Assembly, train: Drivetrain, motor: Motor, dt_s: float) -> Alarm | None:
        status, contact = motor.status, self.contacts[motor.name]
        alarm = self._judge_restart(train, motor, contact) if motor.count.restarted else None
        if status.position_counts.valid and train.reading.valid:
            contact.sensor_known, contact.sensor = True, train.estimator.position
        if not (problem := status.problem):
            if status.position_counts.valid:
                contact.hear()
            return alarm
        if problem in _PATIENCE_S:
            excused, needed = not train.health.supplied, any(each.wanted for each in train.motors)
            # A drive behind a serial terminal cannot return before the bus does.
            waited_s = dt_s if assembly.sensors.bus_up else 0.0
            waiting = contact.may_return(_PATIENCE_S[problem], waited_s, needed=needed or excused)
            if excused or self.relay.may_have_dropped(assembly):
                return alarm
            if waiting:
                self.silence = status.detail
                return alarm
        return alarm or _DRIVE_ALARMS[problem](detail=status.detail)

    def _judge_restart(self, train: Drivetrain, motor: Motor, contact: Contact) -> Alarm | None:
        """No gearhead can be driven back: a motor that stood is where it was, unless its drive ran it."""
        count, excused = motor.count, not train.health.supplied
        count.restarted = False
        if motor is train.lead:
            watched = contact.sensor_known and train.reading.valid
            stayed = not watched or abs(train.estimator.position - contact.sensor) <= train.windows.hold
        else:  # no sensor shows ABL
            stayed = count.seen_before and (excused or not contact.given_up)
        expected = excused or not count.seen_before
        sentence = f"The {motor.name} drive has restarted"
        if count.stood_before and stayed:
            self.restart = "" if expected else f"{sentence}, with its motor off."
            return None
        mattered = (train.referenced or motor.wanted) and not expected
        train.lose_count(motor, f"the {motor.name} drive's count was lost")
        return alarms.DRIVE_REBOOTED(detail=f"{sentence}, and lost its count.") if mattered else None
