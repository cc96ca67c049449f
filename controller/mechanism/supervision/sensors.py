"""The checks of every scan on an axis's sensor and switches. Smaller errors show when the axis arrives."""

import math

from controller.mechanism.api import alarms
from controller.mechanism.api.alarms import Alarm
from controller.mechanism.api.thresholds import WARM_FRICTION_MA
from controller.mechanism.parts.drivetrain import Drivetrain
from controller.mechanism.parts.motor import Motor
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.supervision.motors import wheel_blocked

# On a busy computer, a sample may be this much older than it seems.
LATE_S = 0.1
# What the imbalance and the bearing take at most.
IMBALANCE_MA = 35.0
# From the motors' data sheet: the current that speeds a rotor up by 1 rpm in a second.
RAMP_MA_PER_RPM_S = 0.0177

INVALID = {"encoder": alarms.ENCODER_INVALID, "scale": alarms.SCALE_INVALID}
_JUMPED = {"encoder": alarms.ENCODER_JUMPED, "scale": alarms.SCALE_JUMPED}
_OTHER_CAUSE = {"encoder": "rotation.encoder_zero_count is", "scale": "the tilt's zero is"}


def check_switches(train: Drivetrain, *, manual: bool) -> Alarm | None:
    """For an axis with a switch active. In manual mode, someone is there to see which is wrong."""
    if train.low_switch and train.high_switch:
        return alarms.SWITCH_WIRING(axis=train.NAME)
    if manual or not (train.referenced and train.fresh):
        return None
    low, high = train.travel
    end, inside = ("lower", train.position - low) if train.low_switch else ("upper", high - train.position)
    if inside <= train.SWITCH_MARGIN:
        return None
    unit, other = train.lead.spec.unit, _OTHER_CAUSE[train.SENSOR]
    return alarms.SWITCH_STUCK(axis=train.NAME, end=end, position=train.position, unit=unit, other=other)


def check_count(train: Drivetrain) -> Alarm | None:
    """For a sensor that gives a valid count."""
    motor, gauge = train.lead, train.gauge
    if not train.watched:
        return None
    if train.jump and abs(train.jump) > _largest_leap(train):
        return _jumped(train)
    counts = motor.status.position_counts
    if not counts.valid or train.tracker.doubting:
        return None
    # The two were sampled at different moments, and the motor may have braked since.
    age_s, speed, sensor = counts.age_s + train.reading.age_s, abs(motor.speed), train.tracker.position
    doubt = speed * (0.01 + age_s)
    if motor.axis.enable:
        doubt += motor.spec.quick_stop * age_s * age_s / 2 + max(speed * LATE_S - train.windows.slip / 2, 0.0)
    if gauge.update(motor.hall, sensor, doubt, train.RATIO_TOLERANCE) > train.windows.slip:
        if abs(train.jump) > train.windows.slip:
            return _jumped(train)
        return _mismatch(train, motor.hall - gauge.motor_origin, sensor - gauge.sensor_origin)
    if motor.wanted and not motor.axis.enable:
        gauge.rest_at(motor.hall, sensor)
    return None


def _jumped(train: Drivetrain) -> Alarm:
    train.suspect(train.jump, f"the {train.SENSOR} had jumped")
    return _JUMPED[train.SENSOR](jump=train.jump)


def _largest_leap(train: Drivetrain) -> float:
    motor = train.lead
    return max(min(train.play + _unsure(motor), train.windows.slip), train.play + _late(motor))


def _late(motor: Motor) -> float:
    """How much of a jump may only be late samples that catch up. A true one that small shows on arrival."""
    return (abs(motor.speed) + motor.spec.limits.acceleration * LATE_S) * LATE_S * motor.axis.enable


def _unsure(motor: Motor) -> float:
    """How much of a jump may only be a change of speed that the drive has not yet reported."""
    if not motor.status.position_counts.valid or motor.silent:
        return math.inf
    return abs(motor.axis.speed) * 2 * motor.status.cycle_s


def _mismatch(train: Drivetrain, motor: float, sensor: float) -> Alarm:
    if isinstance(train, Rotation) and (way := _pushing_in_vain(train, motor - sensor)):
        return wheel_blocked(train, way)
    train.suspect(sensor - motor, f"the {train.SENSOR} had not followed its motor")
    if isinstance(train, Rotation):
        return alarms.ROTATION_MISMATCH(
            detail=f"The positioning motor turned {motor:+.3f}° but the encoder moved {sensor:+.3f}°."
        )
    return alarms.TILT_MISMATCH(
        detail=f"The tilt motor turned {motor:+.3f} mm but the stage moved {sensor:+.3f} mm."
    )


def _pushing_in_vain(rotation: Rotation, ahead_deg: float) -> int:
    """Which way, if POS's current says that the wheel really stands. A frozen encoder takes no force."""
    pos, frictions_ma = rotation.pos, [motor.friction.current_ma for motor in rotation.motors]
    way = 1 if pos.axis.speed > 0 else -1
    if not (pos.axis.enable and rotation.referenced and any(frictions_ma) and way * ahead_deg > 0):
        return 0
    # Both motors have the same grease.
    friction_ma = min(ma for ma in frictions_ma if ma) / pos.without_drag_ma(1.0, pos.speed)
    ramp_ma = RAMP_MA_PER_RPM_S * way * pos.axis.setpoint.acceleration * abs(pos.spec.turns_per_unit) * 60
    free_ma = IMBALANCE_MA + max(-way * rotation.peak_ma * rotation.clutch_share, 0.0)
    slipping_ma = rotation.settings.limiter_current_ma - WARM_FRICTION_MA
    return way if pos.current_ma - friction_ma - ramp_ma > (free_ma + slipping_ma) / 2 else 0
