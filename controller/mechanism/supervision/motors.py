"""The checks of a motor that is switched on: its switches, its power stage, and whether it keeps up."""

from dataclasses import dataclass

from controller.mechanism.api import alarms
from controller.mechanism.parts.assembly import Assembly
from controller.mechanism.parts.drivetrain import SHAKE, Drivetrain
from controller.mechanism.parts.motor import Motor
from controller.mechanism.parts.rotation import WIND_UP_DEG, Rotation
from controller.mechanism.supervision.relay import Relay
from controller.motion.axis import AxisError

# A motor labours if it lacks this share of its speed, and more than the Hall count's noise can explain.
LACKING, LACKING_RPM = 0.1, 15
# For this long and a few cycles of its line. Breaking away takes less.
LABOURING_S = 0.5
# A motor without supply draws less than this share of its friction, or than the reading's noise.
DEAD_SHARE, DEAD_MA = 0.5, 40.0
# A slow speed loop takes up to 1.2 missed turns to wind its current through that band.
DEAD_TURNS = 2.0

# Between the preload and a stall, the gears wind up about as much again. This much of it is sure.
WOUND_DEG = WIND_UP_DEG / 3
_AT_A_SWITCH = (AxisError.LOW_SWITCH, AxisError.HIGH_SWITCH)
_WAYS = {1: "up", -1: "down"}


@dataclass(slots=True)
class Labour:
    labouring_s: float = 0.0
    missed_turns: float = 0.0
    last_position: float = 0.0
    """The axis's and this motor's, when the axis last moved, or was switched on."""
    last_hall: float = 0.0


def check_motor(
    assembly: Assembly, train: Drivetrain, motor: Motor, watch: Labour, relay: Relay, dt_s: float
) -> alarms.Alarm | None:
    axis, status = motor.axis, motor.status
    if axis.error in _AT_A_SWITCH:
        end = "lower" if axis.error is AxisError.LOW_SWITCH else "upper"
        where = (
            f"at {train.position:.3f} {motor.spec.unit}" if train.referenced else "before it was initialized"
        )
        return alarms.LIMIT_SWITCH(axis=train.NAME, end=end, where=where)
    if status.problem:
        return None  # the cause is reported; the rest only follows from it
    never_on = not motor.on and motor.asked_on_s > 1 + 20 * status.cycle_s
    if axis.error is AxisError.POWER_LOST or never_on:
        detail = (
            f"The {motor.name} drive's power stage is off, {motor.asked_on_s:.1f} s after it was asked on."
        )
        return alarms.DRIVE_POWER_LOST(detail=detail)

    if motor is assembly.rotation.pos and (
        motor.asked_on_s <= dt_s or abs(train.position - watch.last_position) > _stirred(train)
    ):
        watch.last_position, watch.last_hall = train.position, motor.hall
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
    values: dict[str, object] = {
        "motor": motor.name,
        "current_ma": current_ma,
        "speed_rpm": speed_rpm,
        "demand_rpm": demand_rpm,
    }
    watch.labouring_s = 0.0
    if relay.may_have_dropped(assembly):
        return alarms.BUS_LOST(detail=f"The {motor.name} motor falls behind, so the relay has opened too.")
    if motor.silent:
        silent_s = status.position_counts.age_s
        return alarms.DRIVE_LINK_LOST(detail=f"The {motor.name} drive has not answered for {silent_s:.2f} s.")
    if status.blocked and not jammed:
        return _blocked(train, status.blocked)
    if motor.link_troubled and not jammed:
        return alarms.DRIVE_LINK_LOST(
            detail=f"The {motor.name} drive's replies are lost or garbled, and its motor falls behind."
        )
    if jammed:
        return _overloaded(train, motor, watch, values)
    if dead:
        return alarms.MOTOR_NOT_TURNING(**values)
    limit = axis.loop.following_limit
    return alarms.FOLLOWING_ERROR(
        motor=motor.name, error=axis.following_error, limit=limit, unit=motor.spec.unit
    )


def _stirred(train: Drivetrain) -> float:
    """An axis that has moved less than this may only have shaken."""
    return 2 * (train.windows.resolution + SHAKE * train.noise)


def _overloaded(train: Drivetrain, motor: Motor, watch: Labour, values: dict[str, object]) -> alarms.Alarm:
    way = 1 if motor.axis.speed > 0 else -1
    if isinstance(train, Rotation) and motor is train.pos:
        # A motor that binds stops with the wheel. Against a blocked one, it first winds its gears up.
        if way * (motor.hall - watch.last_hall) > _stirred(train) + WOUND_DEG:
            return wheel_blocked(train, way)
        train.suspect(0.0, "the POS motor had stalled", jammed=True)
    elif isinstance(train, Rotation):
        train.forget_reference("the ABL motor had stalled")
    known = train.referenced or isinstance(train, Rotation)
    place = f"at {train.position:.2f} {motor.spec.unit}" if known else "before it was homed"
    return alarms.MOTOR_OVERLOADED(**values, where=f"The {train.NAME} was {place}, going {_WAYS[way]}.")


def wheel_blocked(rotation: Rotation, way: int) -> alarms.Alarm:
    rotation.suspect(0.0, "the wheel had been blocked", jammed=True)
    rotation.witness.note(blocked_at=rotation.position, blocked_way=way)
    return alarms.WHEEL_BLOCKED(position_deg=rotation.position, way="higher" if way > 0 else "lower")


def _blocked(train: Drivetrain, detail: str) -> alarms.Alarm:
    if train.low_switch or train.high_switch:
        switches = f"The {train.NAME} is on a limit switch, and the drive bars the way off it."
    else:
        switches = f"The terminals see no switch of the {train.NAME} active, so that input may be open."
    return alarms.DRIVE_BLOCKED(detail=detail, switches=switches)
