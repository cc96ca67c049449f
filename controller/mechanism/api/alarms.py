"""Every fault and warning, declared once. The server's conditions and the docs' list come from `ALARMS`."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple


class Severity(Enum):
    WARNING = "warning"
    """Shown while its cause lasts. It stops nothing."""
    FAULT = "fault"
    """Stops the axes, powers off, and stays until a reset."""


class Alarm(NamedTuple):
    """An active alarm. `ALARMS[name]` has its severity and remedy."""

    name: str
    message: str


@dataclass(frozen=True)
class AlarmKind:
    name: str
    severity: Severity
    description: str
    message: str
    """A template for the measured values."""
    remedy: str
    needs_person: bool = True
    """False for what someone did on purpose, or what mends itself: it asks for no acknowledgement."""

    def __call__(self, **values: object) -> Alarm:
        return Alarm(self.name, self.message.format(**values))


ALARMS: dict[str, AlarmKind] = {}


def _declare(kind: AlarmKind) -> AlarmKind:
    ALARMS[kind.name] = kind
    return kind


def _fault(name: str, description: str, message: str, remedy: str) -> AlarmKind:
    return _declare(AlarmKind(name, Severity.FAULT, description, message, remedy))


def _warning(name: str, description: str, message: str, remedy: str) -> AlarmKind:
    return _declare(AlarmKind(name, Severity.WARNING, description, message, remedy))


def _notice(name: str, description: str, message: str, remedy: str) -> AlarmKind:
    return _declare(AlarmKind(name, Severity.WARNING, description, message, remedy, needs_person=False))


# The host

SCAN_STALLED = _fault(
    "ScanStalled",
    "The control computer froze for too long.",
    "The controller was held up for {stall_s:.2f} s, so the motors were stopped.",
    "Recover. If it happens again, have an engineer find what froze the computer; "
    "`m3 doctor` measures its timing.",
)
COMMAND_TIMED_OUT = _fault(
    "CommandTimedOut",
    "A step of a command took far too long.",
    "{step} was not over after {limit_s:.0f} s.",
    "Recover. If it happens again, keep this fault's recording for an engineer.",
)
STEP_REFUSED = _fault(
    "StepRefused",
    "The control program made an error of its own.",
    "An axis refused {block}: {detail}.",
    "Recover, and send this fault's recording to whoever maintains the program.",
)

# Drives and links

DRIVE_LINK_LOST = _fault(
    "DriveLinkLost",
    "The electronics of a motor (its drive) do not answer properly.",
    "{detail}",
    "Check the drive's power, any relay in its supply, and its cable, then recover. "
    "`m3 doctor` tests the link and its baud rate.",
)
WRONG_DRIVE = _fault(
    "WrongDrive",
    "A motor's drive is not the expected one, so two cables may be swapped.",
    "{detail}",
    "Swap the cables back. "
    "If the drive was replaced, enter its serial number in the configuration and restart.",
)
DRIVE_SETTING_REFUSED = _fault(
    "DriveSettingRefused",
    "A motor's drive refused a setting, or holds impossible motor data.",
    "{detail}",
    "If the message names a setting, correct it and restart. "
    "Otherwise check the drive and its cable, then recover.",
)
DRIVE_REBOOTED = _fault(
    "DriveRebooted",
    "A motor's drive restarted or lost count, so the motor may have turned unnoticed.",
    "{detail}",
    "Check the drive's power supply, then recover.",
)
DRIVE_OVER_TEMPERATURE = _fault(
    "DriveOverTemperature",
    "A motor's drive is too hot.",
    "{detail}",
    "Let it cool, look for friction or blocked airflow, then recover.",
)
DRIVE_OVER_VOLTAGE = _fault(
    "DriveOverVoltage",
    "The supply voltage of a motor's drive is too high.",
    "{detail}",
    "Check the 24 V supply, then recover.",
)
DRIVE_POWER_LOST = _fault(
    "DrivePowerLost",
    "A drive did not switch its motor on, or switched it off by itself.",
    "{detail}",
    "Check the motor supply and its relay, then recover.",
)
DRIVE_BLOCKED = _fault(
    "DriveBlocked",
    "A drive holds its motor back, because it sees a limit switch at its own inputs.",
    "{detail} {switches}",
    "If a switch is wired to the drive, check its wires, polarity (HP) and direction (HD), then recover. "
    "If none is, set that drive's hard_blocking to false and restart.",
)
MOTOR_NOT_TURNING = _fault(
    "MotorNotTurning",
    "A motor does not turn, and seems to have no power.",
    "The {motor} motor draws only {current_ma:.0f} mA, and turns at {speed_rpm:.0f} rpm instead of "
    "{demand_rpm}.",
    "Check the emergency stop, the motor supply and the motor's cable, then recover.",
)
MOTOR_OVERLOADED = _fault(
    "MotorOverloaded",
    "A motor pushes as hard as it may, so the mechanism is jammed or stiff.",
    "The {motor} motor draws {current_ma:.0f} mA, its limit, and turns at {speed_rpm:.0f} rpm instead of "
    "{demand_rpm}. {where}",
    "Look for an obstacle, then recover. If the axis is only stiff, an engineer can raise its "
    "travel_current_ma. If the motor has never turned, check its configured poles.",
)
BUS_LOST = _fault(
    "BusLost",
    "The terminals that read the sensors have fallen silent.",
    "The terminals give no fresh data. {detail}",
    "Check the terminals' power and network cable, then recover. `m3 doctor` tests them.",
)

# Sensors

ENCODER_INVALID = _fault(
    "EncoderInvalid",
    "The rotation's sensor (the encoder) gives no valid reading.",
    "The rotation's encoder gives no valid count. {detail}",
    "Check the encoder's supply and cable, then recover. "
    "To observe without it, an engineer runs `m3 service out`.",
)
ENCODER_JUMPED = _fault(
    "EncoderJumped",
    "The rotation's reading jumped, through a sensor error, a blow or a slipping coupling.",
    "The rotation's angle jumped by {jump:+.4f}° and stayed there.",
    "Check the encoder's coupling and cable, and both torque limiters; then recover.",
)
SCALE_INVALID = _fault(
    "ScaleInvalid",
    "The tilt's sensor (the scale) gives no valid reading.",
    "The tilt's scale gives no valid count. {detail}",
    "Check the scale's supply and cable, then recover. "
    "To observe without it, an engineer runs `m3 service out`.",
)
SCALE_JUMPED = _fault(
    "ScaleJumped",
    "The tilt's reading changed faster than the mirror can move.",
    "The tilt's reading jumped by {jump:+.4f} mm and stayed there.",
    "Check the scale's cable and its shielding, then recover.",
)
SCALE_COUNT_LOST = _fault(
    "ScaleCountLost",
    "The tilt's sensor (the scale) lost count, so the tilt is no longer known.",
    "The scale's count was lost, and the tilt's zero with it.",
    "Check the terminals' supply, then recover, which finds the zero again.",
)
SWITCH_WIRING = _fault(
    "SwitchWiring",
    "The switches at both ends of an axis are active, which cannot be true.",
    "Both limit switches of the {axis} are active at once.",
    "Check the switches' supply, wiring and configured polarity, then recover.",
)

SWITCH_STUCK = _fault(
    "SwitchStuck",
    "A limit switch is active although the mirror is far from it.",
    "The {axis}'s {end} limit switch is active at {position:z.3f} {unit}, far from that end. "
    "Either the switch is wrong, or {other}.",
    "Check the switch, its wire, channel and polarity, then recover. "
    "An engineer can jog off the switch, or do without it: `m3 service out`.",
)

# Mechanics

LIMIT_SWITCH = _fault(
    "LimitSwitch",
    "The mirror ran onto the switch at the end of its travel.",
    "The {axis} ran onto its {end} limit switch, {where}.",
    "Reset, and move away from that end. "
    "If the mirror is not there, check the switch and the configured directions.",
)
FOLLOWING_ERROR = _fault(
    "FollowingError",
    "A motor cannot keep up with the planned move.",
    "The {motor} axis is {error:+.3f} {unit} from where it should be by now; the limit is {limit:g} {unit}.",
    "Look for friction, an obstacle or a weak supply, then recover. "
    "The limit is the axis's following_error setting.",
)
ROTATION_MISMATCH = _fault(
    "RotationMismatch",
    "The rotation's sensor does not follow its motor. Something slips, or the sensor is wrong.",
    "{detail}",
    "Check the torque limiter, the encoder and its settings, then recover. `m3 commission` tests them.",
)
TILT_MISMATCH = _fault(
    "TiltMismatch",
    "The tilt's sensor does not follow its motor. Something slips, or the sensor is wrong.",
    "{detail}",
    "Check the torque limiter, the coupling and the scale, then recover. `m3 commission` tests them.",
)
WHEEL_BLOCKED = _fault(
    "WheelBlocked",
    "Something blocks the mirror's rotation.",
    "The rotation is blocked at {position_deg:z.2f}°, on its way toward {way} angles.",
    "Remove the obstacle, then recover. An engineer can first jog the mirror away from it.",
)
CLUTCH_SLIPPED = _fault(
    "ClutchSlipped",
    "The magnetic clutch that holds the mirror steady has slipped.",
    "The anti-backlash motor got {limit_deg:g}° out of step with the mirror, where its clutch lets go.",
    "Check the anti-backlash motor, its torque limiter and the clutch, then recover.",
)
PRELOAD_MISSING = _fault(
    "PreloadMissing",
    "The magnetic clutch does not hold the mirror steady at the end of the move.",
    "The anti-backlash motor takes {measured_ma:+.0f} mA more forward than back; "
    "the clutch's pull should make that {expected_ma:.0f} mA.",
    "Check the anti-backlash motor's torque limiter and the clutch, then recover.",
)
FLANK_MOVED = _fault(
    "FlankMoved",
    "On arrival, the rotation's sensor and its motor's own count no longer agree.",
    "The encoder has shifted {shift_deg:+.4f}° against the positioning motor; the limit is {limit_deg:.4f}°.",
    "Recover, which tries to find out which is right. "
    "Have the encoder's coupling and the positioning motor's torque limiter checked.",
)
NOT_SETTLED = _fault(
    "NotSettled",
    "The mirror does not come to rest close enough to its target.",
    "The {axis} did not settle: {detail}.",
    "Look for vibration or a dry screw, then recover. For the rotation, `m3 calibrate` checks the clutch.",
)

# Homing and calibration

HOMING_SWITCH_STUCK = _fault(
    "HomingSwitchStuck",
    "A limit switch of the tilt stays active after the mirror has left it.",
    "The tilt's {end} switch is still active after {distance_mm:.2f} mm.",
    "Check the switch, its polarity and the tilt's configured directions, then recover.",
)
HOMING_SWITCH_MISSING = _fault(
    "HomingSwitchMissing",
    "While seeking its zero, the tilt never reached its limit switch.",
    "The stage {event} after {distance_mm:.2f} mm, and the Cassegrain switch never came on.",
    "Check the switch and look for an obstacle, jog clear in manual mode, then recover. "
    "If the motor has never turned, set drives.tilt.poles.",
)
HOMING_STOP_MISSING = _fault(
    "HomingStopMissing",
    "While seeking its zero, the tilt did not meet its hard stop.",
    "The stage went {distance_mm:.2f} mm past the switch and met no stop.",
    "Check the hard stop and the setting homing.switch_to_stop_mm, then recover.",
)
HOMING_STOP_MISPLACED = _fault(
    "HomingStopMisplaced",
    "While seeking its zero, the tilt stalled in the wrong place.",
    "The stage stalled {distance_mm:.2f} mm past the switch; the stop should be at {expected_mm:.2f} mm.",
    "Look for a tight spot on the screw or a moved switch, then recover.",
)
HOMING_CONTACT_UNCLEAR = _fault(
    "HomingContactUnclear",
    "The tilt did not touch its hard stop cleanly enough to find its zero.",
    "The contact does not look like the hard stop: {detail}.",
    "Look for dirt on the stop or a tight spot on the screw, check homing.current_ma, then recover.",
)
CLUTCH_FIT_POOR = _fault(
    "ClutchFitPoor",
    "The magnetic clutch that holds the mirror steady could not be measured.",
    "The clutch's zero was not found: {detail}.",
    "Check the clutch, and the anti-backlash motor's torque limiter and coupling; then recover.",
)

# Warnings

ROTATION_IN_DOUBT = _warning(
    "RotationInDoubt",
    "The rotation may be wrong, because its sensor and its motor disagree. "
    "The mirror is not reported in position.",
    "{detail}",
    "Moves still work. Check with a star at a port, and repair the cause or change the setting. "
    "An engineer then runs `m3 doubt end rotation`.",
)
TILT_IN_DOUBT = _warning(
    "TiltInDoubt",
    "The tilt may be wrong, because its sensor, motor and hard stop disagree. "
    "The mirror is not reported in position.",
    "{detail}",
    "Moves still work. Check with a star at a port, and repair the cause or change the setting. "
    "An engineer then runs `m3 doubt end tilt`.",
)
STOP_MOVED = _warning(
    "StopMoved",
    "The tilt's hard stop seems to have moved. The old zero was kept, so the foci are still right.",
    "{detail}",
    "Clean the stop, and run `m3 init --full`. If it was moved on purpose, change homing.stop_mm instead.",
)
OUT_OF_SERVICE = _notice(
    "OutOfService",
    "An engineer has taken a sensor or a switch out of service, so its axis moves slowly.",
    "{detail}",
    "When it is repaired, an engineer runs `m3 service in` with the part's name.",
)
POSITION_DRIFTING = _notice(
    "PositionDrifting",
    "The mirror is still in position, but has drifted almost too far.",
    "{detail}",
    "Send the move again between two exposures.",
)
DRIVE_RESTARTED = _notice(
    "DriveRestarted",
    "A motor's drive restarted while the mirror was at rest.",
    "{detail}",
    "Nothing was lost. If it happens again, check the drive's supply.",
)
CONTACT_LOST = _notice(
    "ContactLost",
    "A drive or a sensor has just fallen silent. If that lasts, a fault follows.",
    "{detail}",
    "Wait a few seconds. If it happens again, check the cable and the supply.",
)
POSITION_LOST = _warning(
    "PositionLost",
    "The mirror has drifted out of position.",
    "The {axis} moved {error} from its target while holding.",
    "Send the move again, unless the mirror comes back by itself. "
    "If the rotation keeps drifting, have the clutch checked with `m3 calibrate`.",
)
AWAY_FROM_FOCUS = _notice(
    "AwayFromFocus",
    "The mirror is at rest, but not at a focus.",
    "The mirror is idle at no named position: rotation {rotation_deg:.3f}°, tilt {tilt_deg:.3f}°.",
    "Go to a focus before observing.",
)
INHIBITED = _notice(
    "Inhibited",
    "Someone has locked the mirror, or other equipment forbids motion.",
    "Motion is inhibited: {detail}.",
    "Ask whoever forbade it. Unlock ends a lock, but not another device's signal.",
)
SPEED_REDUCED = _warning(
    "SpeedReduced",
    "The mirror moves more slowly than usual, because a drive answers or reacts slowly.",
    "The {axis} runs at {percent:.0f} % of its speed, as its link takes {cycle_ms:.0f} ms a cycle, "
    "and its drive lags {lag_ms:.0f} ms.",
    "You can observe. An engineer should give each drive its own port at 115200 baud, and raise the "
    "gains of one that lags by over 70 ms.",
)
MOTOR_DATA_DOUBTFUL = _warning(
    "MotorDataDoubtful",
    "A drive seems to be set up for another kind of motor.",
    "{detail}",
    "Enter the figure from the motor's data sheet, and restart. Wrong data can damage the motor.",
)
STATE_NOT_STORED = _warning(
    "StateNotStored",
    "The controller cannot save its state to disk.",
    "The state was not stored: {detail}",
    "Free some disk space, or correct the folder's permissions. "
    "Until then, a restart needs a full Initialize.",
)

# Warnings that the server raises

HISTORY_NOT_STORED = _warning(
    "HistoryNotStored",
    "The history cannot be saved, because its disk is full or its file is damaged.",
    "History is not being stored: {detail}",
    "Free some disk space. Moves are not affected.",
)
PART_WEARING = _warning(
    "PartWearing",
    "Over many moves, a measure of wear has come near its limit, or is heading there.",
    "{detail}",
    "Go on observing, and tell an engineer. The panel's Trends view shows how much time is left.",
)
SCAN_SILENT = _warning(
    "ScanSilent",
    "The part of the controller that runs the motors does not answer.",
    "The controller's scan has been silent for {silent_s:.1f} s, so all values are old.",
    "Look at the controller's log, and restart the controller if this lasts.",
)


class AlarmList:
    """The active alarms, oldest first. An alarm keeps the message that it was raised with."""

    def __init__(self, active: tuple[Alarm, ...] = ()) -> None:
        self._set({alarm.name: alarm for alarm in active})

    def _set(self, by_name: dict[str, Alarm]) -> None:
        self._by_name = by_name
        self.active = tuple(by_name.values())
        self.faults = tuple(alarm for alarm in self.active if ALARMS[alarm.name].severity is Severity.FAULT)

    def __contains__(self, kind: AlarmKind) -> bool:
        return kind.name in self._by_name

    def add(self, alarm: Alarm) -> None:
        if alarm.name not in self._by_name:
            self._set({**self._by_name, alarm.name: alarm})

    def clear(self, kind: AlarmKind) -> None:
        if kind.name in self._by_name:
            self._set({name: alarm for name, alarm in self._by_name.items() if name != kind.name})

    def remove(self, gone: tuple[Alarm, ...]) -> None:
        self._set({alarm.name: alarm for alarm in self.active if alarm not in gone})
