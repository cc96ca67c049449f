"""What each injectable fault must be called in each phase, and how soon. It follows from the physics."""

from collections.abc import Callable
from fnmatch import fnmatch
from typing import NamedTuple

HOMING = ("homing: seeking", "homing: approaching", "homing: touching")
"""The stage moves, ABL sweeps the clutch, and POS stands with its power on."""
FINDING = (*HOMING, "calibration")
MOVING = ("move: powering on", "move: cruising", "move: braking", "move: trimming")
HOLD = ("hold",)
ALWAYS = (*FINDING, *MOVING, *HOLD)
TILT_IDLE = ("calibration", "move: braking", "move: trimming")
"""The rotation works, and the tilt does not, or no longer."""

AT_ONCE_S, SOON_S = 0.5, 2.0
GRACE_S = 15.0  # with the motors off, a silence is given some seconds to end
BY_ARRIVAL_S = 15.0  # a whole move, with its further landings
BY_THE_ZERO_S = 100.0  # five pairs of sweeps, or five touches
BRISK_RPM = 300  # a crawl takes long to show anything


def _turns(*motors):
    return lambda bench: any(abs(getattr(bench.outputs, motor).speed_rpm) >= BRISK_RPM for motor in motors)


def _at_the_obstacle(bench):
    return abs(bench.truth.rotation_deg - bench.machine.parameters.rotation.obstacle_deg) < 0.001


POS, ABL, TILT, WHEEL, ANY = (
    _turns("pos"),
    _turns("abl"),
    _turns("tilt"),
    _turns("pos", "abl"),
    _turns("pos", "abl", "tilt"),
)


class Expected(NamedTuple):
    names: str = ""
    """Any one of these alarms."""
    within_s: float = 0.0
    shows: Callable = lambda bench: True
    """The time counts only while the fault can show."""
    may_pass: bool = False
    """The work may also go on unharmed."""
    met: bool = True


RIDDEN_THROUGH = Expected(may_pass=True)
NEVER_MET = Expected(may_pass=True, met=False)
_REBOOT = "DriveRebooted DriveLinkLost"  # a drive is silent while it boots
_NO_CONTACT = "HomingSwitchMissing HomingStopMisplaced HomingContactUnclear"
_SWITCH = "SwitchStuck LimitSwitch"

# Faults, phases, and what is expected. The first match counts.
_RULES = (
    ("*.reply_split *.reply_late *.stale_line *.wild_sample tilt.breakaway", ALWAYS, RIDDEN_THROUGH),
    ("*.noise", ALWAYS, Expected("DriveLinkLost DriveSettingRefused", BY_THE_ZERO_S, may_pass=True)),
    # Finding another baud rate takes a few seconds.
    ("*reboot *.boots_*", HOLD, Expected("DriveRestarted", GRACE_S)),
    ("tilt.*reboot tilt.boots_*", TILT_IDLE, Expected(f"DriveRestarted {_REBOOT}", GRACE_S)),
    ("*reboot *.boots_*", ALWAYS, Expected(_REBOOT, SOON_S)),
    ("*.replies_lost *.cable_pulled *.unplugged", HOLD, Expected("DriveLinkLost", GRACE_S)),
    ("tilt.replies_lost tilt.cable_pulled tilt.unplugged", TILT_IDLE, Expected("DriveLinkLost", GRACE_S)),
    ("*.replies_lost *.cable_pulled *.unplugged", ALWAYS, Expected("DriveLinkLost", SOON_S)),
    ("cables.swapped", HOLD, Expected("WrongDrive", GRACE_S)),
    ("cables.swapped", ALWAYS, Expected(f"WrongDrive {_REBOOT}", SOON_S)),  # first of all, the counts leap
    ("*.over_temperature", ALWAYS, Expected("DriveOverTemperature", SOON_S)),
    ("*.over_voltage", ALWAYS, Expected("DriveOverVoltage", SOON_S)),
    ("power.motor_cut", ALWAYS, Expected("MotorNotTurning", SOON_S, ANY)),
    # To POS, a motor that binds and a wheel that is held feel alike.
    ("pos.current_limit", ALWAYS, Expected("MotorOverloaded WheelBlocked", SOON_S, POS)),
    ("abl.current_limit", ALWAYS, Expected("MotorOverloaded", SOON_S, ABL)),
    ("tilt.current_limit tilt.jam", HOMING, Expected(f"MotorOverloaded {_NO_CONTACT}", SOON_S, TILT)),
    ("tilt.current_limit tilt.jam", ALWAYS, Expected("MotorOverloaded", SOON_S, TILT)),
    ("rotation.jam", ALWAYS, Expected("WheelBlocked", SOON_S, POS)),
    ("rotation.obstacle", ALWAYS, Expected("WheelBlocked", SOON_S, _at_the_obstacle)),
    # With a loose limiter, the clutch flings the wheel, or gravity drops it through the backlash.
    ("pos.limiter_slip", HOLD, Expected("EncoderJumped RotationMismatch PositionLost", AT_ONCE_S)),
    ("pos.limiter_slip", ALWAYS, Expected("EncoderJumped RotationMismatch", SOON_S, WHEEL)),
    ("abl.limiter_slip", FINDING, Expected("ClutchFitPoor EncoderJumped PreloadMissing", BY_THE_ZERO_S)),
    ("abl.limiter_slip", MOVING, Expected("PreloadMissing EncoderJumped", BY_ARRIVAL_S)),
    ("abl.limiter_slip", HOLD, Expected("PreloadMissing EncoderJumped PositionLost", BY_ARRIVAL_S, WHEEL)),
    ("tilt.limiter_slip tilt.broken_coupling", ALWAYS, Expected("TiltMismatch", SOON_S, TILT)),
    # All at once, it is a jump of ABL's count.
    ("clutch.pole_jump", HOLD, Expected("ClutchSlipped DriveRestarted", SOON_S)),
    ("clutch.pole_jump", ALWAYS, Expected("ClutchSlipped DriveRebooted", SOON_S)),
    ("encoder.jump", ALWAYS, Expected("EncoderJumped", AT_ONCE_S)),
    ("scale.jump", ALWAYS, Expected("ScaleJumped", AT_ONCE_S)),
    ("encoder.stale encoder.error_bit", HOLD, Expected("EncoderInvalid", GRACE_S)),
    ("encoder.stale encoder.error_bit", ALWAYS, Expected("EncoderInvalid", AT_ONCE_S)),
    ("scale.stale", HOLD + TILT_IDLE, Expected("ScaleInvalid", GRACE_S)),
    ("scale.stale", ALWAYS, Expected("ScaleInvalid", AT_ONCE_S)),
    ("scale.error_bit", ALWAYS, Expected("ScaleInvalid ScaleCountLost", AT_ONCE_S)),
    # So near the target, too little way is left for the error to exceed the backlash.
    ("encoder.*", ("move: braking",), Expected("RotationMismatch FlankMoved", BY_ARRIVAL_S)),
    ("encoder.*", ALWAYS, Expected("RotationMismatch FlankMoved", SOON_S, POS)),
    ("scale.*", HOMING, Expected("TiltMismatch HomingContactUnclear", SOON_S, TILT)),
    ("scale.*", ALWAYS, Expected("TiltMismatch", SOON_S, TILT)),
    ("bus.el2008_lost", ALWAYS, NEVER_MET),  # no relay is fitted
    ("bus.power_cycle", HOLD, Expected("ScaleCountLost", GRACE_S)),
    ("bus.*", HOLD, Expected("BusLost", GRACE_S)),
    ("bus.*", ALWAYS, Expected("BusLost", AT_ONCE_S)),
    ("inhibit.*", ALWAYS, Expected("Inhibited", AT_ONCE_S)),
    ("*.both_switches", HOLD, Expected("SwitchWiring", GRACE_S)),
    ("*.both_switches", ALWAYS, Expected("SwitchWiring", AT_ONCE_S)),
    # Before the real edge it passes for that edge. Behind it, it shows only on the way out.
    ("tilt.low_switch_stuck", HOMING[:1], Expected("HomingStopMissing HomingSwitchStuck", BY_THE_ZERO_S)),
    ("tilt.low_switch_stuck", HOMING, Expected(f"HomingSwitchStuck {_SWITCH}", BY_THE_ZERO_S)),
    ("tilt.high_switch_stuck", HOMING, Expected(f"SwitchWiring {_SWITCH}", SOON_S)),  # both are then active
    ("tilt.*_switch_stuck", ALWAYS, Expected(_SWITCH, 2 * SOON_S, TILT)),
    ("rotation.*_switch_stuck", ALWAYS, Expected(_SWITCH, SOON_S, POS)),
    ("tilt.low_switch_dead", HOMING[:1], Expected("HomingSwitchMissing", BY_THE_ZERO_S)),
    ("tilt.low_switch_dead", HOMING, Expected("HomingSwitchMissing", BY_THE_ZERO_S, may_pass=True)),
    ("*_switch_dead", ALWAYS, NEVER_MET),
    ("tilt.tight_spot", HOMING, Expected(_NO_CONTACT, BY_THE_ZERO_S, may_pass=True)),
    ("tilt.no_stop", HOMING, Expected("HomingStopMissing HomingContactUnclear", BY_THE_ZERO_S)),
    ("tilt.tight_spot tilt.no_stop", ALWAYS, NEVER_MET),
    # Calibrate has places to compare with, and settles a mismatch itself. One that lasts is a doubt.
    ("rotation.creep", ("calibration",), Expected("RotationInDoubt", BY_THE_ZERO_S)),
    ("tilt.creep", ("calibration",), Expected("TiltInDoubt", BY_THE_ZERO_S)),
    # A creep crosses the hold window in 1 to 1.5 s.
    ("*.creep", HOLD, Expected("PositionLost", SOON_S)),
    (
        "rotation.creep",
        FINDING,
        Expected("FlankMoved RotationMismatch NotSettled PositionLost", BY_THE_ZERO_S),
    ),
    ("rotation.creep", MOVING, Expected("FlankMoved NotSettled PositionLost", BY_ARRIVAL_S)),
    ("tilt.creep", FINDING, Expected(f"TiltMismatch NotSettled PositionLost {_NO_CONTACT}", BY_THE_ZERO_S)),
    ("tilt.creep", MOVING, Expected("TiltMismatch NotSettled PositionLost", BY_ARRIVAL_S)),
    ("rotation.pushed", HOLD, Expected("PositionLost EncoderJumped", SOON_S)),
    # It pushes against the twist that the clutch has at that moment, which may be the way of the preload.
    (
        "rotation.pushed",
        ALWAYS,
        Expected(
            "EncoderJumped FlankMoved RotationMismatch PositionLost NotSettled MotorOverloaded",
            BY_THE_ZERO_S,
            may_pass=True,
        ),
    ),
)


def is_one_of(fault, patterns):
    return any(fnmatch(fault, pattern) for pattern in patterns.split())


def expected_of(fault, phase):
    return next(
        expected for faults, phases, expected in _RULES if phase in phases and is_one_of(fault, faults)
    )
