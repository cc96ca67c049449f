"""The checks of every scan. Each finding is a `Fault`; a reference that it puts in doubt is dropped here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from controller.mechanism.api import alarms
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.motor import Motor
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.sequences.state_machine import Fault
from controller.mechanism.supervision.relay import WATCHDOG_LIMIT_S, Relay
from controller.motion.axis import AxisError
from controller.motion.fence import RIDE_THROUGH_S
from drivers.protocols import DriveProblem

STALL_LIMIT_S = RIDE_THROUGH_S + 0.05
# The wheel's pitch error adds up to 50″ between two places, if they are far enough apart.
PITCH_ERROR_DEG, PITCH_SPAN_DEG = 50 / 3600, 90.0
# A motor labours if it lacks this share of its speed, and more than the Hall count's noise can explain.
LACKING, LACKING_RPM = 0.1, 15
# For this long and a few cycles of its line. Breaking away takes less.
LABOURING_S = 0.5
# A motor without supply draws less than this share of its friction, or than the reading's noise.
DEAD_SHARE, DEAD_MA = 0.5, 40.0
# A slow speed loop takes up to 1.2 missed turns to wind its current through that band.
DEAD_TURNS = 2.0

_DRIVE_ALARMS = {
    DriveProblem.NO_LINK: alarms.DRIVE_LINK_LOST,
    DriveProblem.WRONG_DRIVE: alarms.WRONG_DRIVE,
    DriveProblem.SETTING_REFUSED: alarms.DRIVE_SETTING_REFUSED,
    DriveProblem.COUNT_LOST: alarms.DRIVE_REBOOTED,
    DriveProblem.OVER_TEMPERATURE: alarms.DRIVE_OVER_TEMPERATURE,
    DriveProblem.OVER_VOLTAGE: alarms.DRIVE_OVER_VOLTAGE,
}
_AT_A_SWITCH = (AxisError.LOW_SWITCH, AxisError.HIGH_SWITCH)
_WITHOUT_SUPPLY = (DriveProblem.NO_LINK, DriveProblem.COUNT_LOST)
_SENSOR_ALARMS = {
    "rotation": (alarms.ENCODER_INVALID, alarms.ENCODER_JUMPED, alarms.ROTATION_MISMATCH),
    "tilt": (alarms.SCALE_INVALID, alarms.SCALE_JUMPED, alarms.TILT_MISMATCH),
}


@dataclass
class Watch:
    """What is remembered of one device between scans."""

    mark: int = 0
    labouring_s: float = 0.0
    missed_turns: float = 0.0

    def restarted(self, mark: int) -> bool:
        known, self.mark = self.mark, mark
        return known not in (0, mark)


@dataclass
class ClutchWatch:
    known: bool = False
    pole: int = 0
    flank_known: bool = False
    flank_deg: float = 0.0
    """The encoder less POS's Hall angle, when the wheel last stood pressed against POS."""
    flank_at_deg: float = 0.0


class Supervision:
    def __init__(self, *, relay: bool) -> None:
        self.relay = Relay(fitted=relay, drives_excused=relay)
        self.watches = {name: Watch() for name in ("POS", "ABL", "tilt", "scale")}
        self.clutch = ClutchWatch()

    def check(self, assembly: Assembly, dt_s: float) -> Iterator[Fault]:
        stalled = dt_s > STALL_LIMIT_S
        if stalled and (assembly.powered or (self.relay.fitted and dt_s > WATCHDOG_LIMIT_S)):
            yield Fault(alarms.SCAN_STALLED(stall_s=dt_s))
        yield from self._check_bus(assembly)
        for train in assembly.trains:
            for motor in train.motors:
                yield from self._check_drive(assembly, train, motor)
            yield from _check_sensor(train, assembly)
            if (train.low_switch or train.high_switch) and assembly.sensors.switches.valid:
                yield from _check_switches(train)
            for motor in train.motors:
                if not motor.axis.enable:
                    self.watches[motor.name].labouring_s = 0.0
                elif not stalled and (alarm := self._check_motor(assembly, train, motor, dt_s)):
                    yield Fault(alarm, train)
        yield from self._check_clutch(assembly.rotation)
        yield from self._check_flank(assembly.rotation)

    def _check_clutch(self, rotation: Rotation) -> Iterator[Fault]:
        watch, known = self.clutch, self.clutch.known
        watch.known = rotation.referenced and not rotation.by_hall  # a jog may turn it freely
        if watch.known:
            before, watch.pole = watch.pole, rotation.pole
            if known and before != watch.pole:
                yield Fault(alarms.CLUTCH_SLIPPED(limit_deg=rotation.period_deg / 2), rotation)
                rotation.forget_reference()

    def _check_flank(self, rotation: Rotation) -> Iterator[Fault]:
        """In travel the backlash hides a small jump or slip. With the preload back on, it shows."""
        watch = self.clutch
        if not (rotation.referenced and rotation.gauge.started):
            watch.flank_known = False
        elif rotation.still and not rotation.dormant and rotation.fresh and rotation.on_flank:
            before_deg, watch.flank_deg = watch.flank_deg, rotation.flank_deg
            known, watch.flank_known = watch.flank_known, True
            apart_deg, watch.flank_at_deg = abs(rotation.position - watch.flank_at_deg), rotation.position
            pitch_deg = PITCH_ERROR_DEG * min(apart_deg / PITCH_SPAN_DEG, 1.0)
            shift_deg, limit_deg = watch.flank_deg - before_deg, rotation.settings.flank_shift_deg + pitch_deg
            if known and abs(shift_deg) > limit_deg:
                yield Fault(alarms.FLANK_MOVED(shift_deg=shift_deg, limit_deg=limit_deg), rotation)
                rotation.forget_reference()

    def _check_bus(self, assembly: Assembly) -> Iterator[Fault]:
        sensors, tilt = assembly.sensors, assembly.tilt
        if not (sensors.bus_up and sensors.switches.valid) and (sensors.detail or assembly.powered):
            yield Fault(alarms.BUS_LOST(detail=sensors.detail))
        if self.watches["scale"].restarted(sensors.scale_mark):
            if tilt.referenced or tilt.lead.wanted:
                yield Fault(alarms.SCALE_COUNT_LOST(), tilt)
            tilt.forget_reference()
            tilt.tracker.lose()
            tilt.jump, tilt.gauge.started, tilt.estimator.started = 0.0, False, False

    def _check_drive(self, assembly: Assembly, train: Drivetrain, motor: Motor) -> Iterator[Fault]:
        status, excused = motor.status, self.relay.drives_excused
        if status.problem and not (
            status.problem in _WITHOUT_SUPPLY and (excused or self.relay.may_have_dropped(assembly))
        ):
            yield Fault(_DRIVE_ALARMS[status.problem](detail=status.detail), train)
        if self.watches[motor.name].restarted(status.mark):
            if (train.referenced or motor.wanted) and not excused:
                yield Fault(
                    alarms.DRIVE_REBOOTED(
                        detail=f"The {motor.name} drive has restarted, and lost its count."
                    ),
                    train,
                )
            train.gauge.started = False
            train.doubt_gearing()

    def _check_motor(
        self, assembly: Assembly, train: Drivetrain, motor: Motor, dt_s: float
    ) -> alarms.Alarm | None:
        axis, status, watch = motor.axis, motor.status, self.watches[motor.name]
        if axis.error in _AT_A_SWITCH:
            end = "lower" if axis.error is AxisError.LOW_SWITCH else "upper"
            where = (
                f"at {train.position:.3f} {motor.spec.unit}"
                if train.referenced
                else "before it was initialized"
            )
            return alarms.LIMIT_SWITCH(axis=train.NAME, end=end, where=where)
        if status.problem:
            return None  # the cause is reported; the rest only follows from it
        never_on = not motor.on and motor.asked_on_s > 1 + 20 * status.cycle_s
        if axis.error is AxisError.POWER_LOST or never_on:
            return alarms.DRIVE_POWER_LOST(motor=motor.name, waited_s=motor.asked_on_s)

        demand_rpm, speed_rpm = abs(motor.demand.speed_rpm), abs(status.speed_rpm)
        # On a ramp, the demand is ahead of the speed by the motor's response time.
        ahead_rpm = abs(axis.setpoint.acceleration * axis.loop.lead_s * motor.spec.turns_per_unit) * 60
        missing_rpm = demand_rpm - ahead_rpm - speed_rpm
        lacking = missing_rpm > LACKING_RPM and missing_rpm > LACKING * demand_rpm
        if not (lacking or watch.labouring_s or axis.error):
            watch.missed_turns = 0.0
            return None
        current_ma = motor.current_ma
        jammed = lacking and motor.at_limit and not motor.may_stall
        dead = lacking and current_ma < max(DEAD_SHARE * (motor.friction.current_ma or 0.0), DEAD_MA)
        blocked = lacking and status.blocked != ""
        # Both run down again rather than restart, so that one noisy sample cannot hide a fault.
        step_s = dt_s if jammed or dead or blocked else -dt_s
        watch.labouring_s = max(watch.labouring_s + step_s, 0.0)
        watch.missed_turns = (
            watch.missed_turns + dead * dt_s * (demand_rpm - speed_rpm) / 60 if watch.labouring_s else 0.0
        )
        too_long = watch.labouring_s > LABOURING_S + 6 * status.cycle_s
        # The error is kept only in the scan that finds it.
        left_behind = axis.error is AxisError.FOLLOWING and axis.following_error
        held = jammed or blocked or (dead and watch.missed_turns > DEAD_TURNS)
        if not (left_behind or (too_long and held)):
            return None
        values = {
            "motor": motor.name,
            "current_ma": current_ma,
            "speed_rpm": speed_rpm,
            "demand_rpm": demand_rpm,
        }
        watch.labouring_s = 0.0
        if self.relay.may_have_dropped(assembly):
            return alarms.BUS_LOST(
                detail=f"The {motor.name} motor falls behind, so the relay has opened too."
            )
        if (silent_s := status.position_counts.age_s) > 0.1 + 2 * status.cycle_s:
            return alarms.DRIVE_LINK_LOST(
                detail=f"The {motor.name} drive has not answered for {silent_s:.2f} s."
            )
        if status.blocked and not jammed:
            return _blocked(train, status.blocked)
        if motor.link_troubled and not jammed:
            return alarms.DRIVE_LINK_LOST(
                detail=f"The {motor.name} drive's replies are lost or garbled, and its motor falls behind."
            )
        if jammed:
            train.doubt_gearing()
            return alarms.MOTOR_OVERLOADED(**values)
        if dead:
            return alarms.MOTOR_NOT_TURNING(**values)
        limit = axis.loop.following_limit
        return alarms.FOLLOWING_ERROR(
            motor=motor.name, error=axis.following_error, limit=limit, unit=motor.spec.unit
        )


def _blocked(train: Drivetrain, detail: str) -> alarms.Alarm:
    if train.low_switch or train.high_switch:
        switches = f"The {train.NAME} is on a limit switch, and the drive bars the way off it."
    else:
        switches = f"The terminals see no switch of the {train.NAME} active, so that input may be open."
    return alarms.DRIVE_BLOCKED(detail=detail, switches=switches)


def _check_switches(train: Drivetrain) -> Iterator[Fault]:
    if train.low_switch and train.high_switch:
        yield Fault(alarms.SWITCH_WIRING(axis=train.NAME), train)
    elif train.referenced and train.fresh:
        low, high = train.travel
        end, inside = (
            ("lower", train.position - low) if train.low_switch else ("upper", high - train.position)
        )
        if inside > train.SWITCH_MARGIN:
            unit = train.lead.spec.unit
            yield Fault(
                alarms.SWITCH_STUCK(axis=train.NAME, end=end, position=train.position, unit=unit), train
            )


def _unsure(motor: Motor) -> float:
    """How much of a jump may only be a change of speed that the drive has not yet reported."""
    position = motor.status.position_counts
    if not position.valid or position.age_s > 0.1 + 2 * motor.status.cycle_s:
        return math.inf
    return abs(motor.axis.speed) * 2 * motor.status.cycle_s


def _check_sensor(train: Drivetrain, assembly: Assembly) -> Iterator[Fault]:
    invalid, jumped, mismatch = _SENSOR_ALARMS[train.NAME]
    sensors, motor, gauge = assembly.sensors, train.lead, train.gauge
    if not train.reading.valid:
        if sensors.bus_up and (sensors.detail or motor.axis.enable):
            yield Fault(invalid(detail=sensors.detail), train)
        return
    # Without a reference nothing is lost by a push at rest, and a jog is how a wrong sensor is examined.
    if not (train.referenced or (motor.axis.enable and not train.by_hall)):
        gauge.started = False
    elif train.jump and abs(train.jump) > min(train.play + _unsure(motor), train.windows.slip):
        yield Fault(jumped(jump=train.jump), train)
        train.forget_reference()
        gauge.started = False
    elif (counts := motor.status.position_counts).valid and not train.tracker.doubting:
        # The two were sampled at different moments, and the motor may have braked since.
        age_s = counts.age_s + train.reading.age_s
        doubt = abs(motor.speed) * (0.01 + age_s)
        if motor.axis.enable:
            doubt += motor.spec.quick_stop * age_s * age_s / 2
        sensor = train.tracker.position
        if gauge.update(motor.hall, sensor, doubt, train.RATIO_TOLERANCE) > train.windows.slip:
            yield Fault(
                mismatch(motor=motor.hall - gauge.motor_origin, sensor=sensor - gauge.sensor_origin), train
            )
            train.forget_reference()
            gauge.started = False
        elif motor.wanted and not motor.axis.enable:
            gauge.motor_origin, gauge.sensor_origin = motor.hall, sensor
