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
    "The controller was held up while the motors ran, or for so long that their relay opened.",
    "The scan stalled for {stall_s:.2f} s, so the motors were stopped.",
    "Find what froze the computer (`m3 doctor` measures its timing), then recover.",
)
COMMAND_TIMED_OUT = _fault(
    "CommandTimedOut",
    "A step of a command took longer than it ever should.",
    "{step} was not over after {limit_s:.0f} s.",
    "Recover. If it recurs, keep the recording of this fault.",
)
STEP_REFUSED = _fault(
    "StepRefused",
    "An axis refused a step of a command. This is a defect of the controller.",
    "An axis refused {block}: {detail}.",
    "Recover, and keep the recording of this fault.",
)

# Drives and links

DRIVE_LINK_LOST = _fault(
    "DriveLinkLost",
    "A drive does not answer, or so badly that its motor cannot follow.",
    "{detail}",
    "Check the drive's power and any relay in it, its cable and its baud rate (`m3 doctor`), then recover.",
)
WRONG_DRIVE = _fault(
    "WrongDrive",
    "Another drive answers than the configured one.",
    "{detail}",
    "Swap the cables back, or correct the serial number in the configuration and restart.",
)
DRIVE_SETTING_REFUSED = _fault(
    "DriveSettingRefused",
    "A drive did not take a setting, or holds motor data that no motor here can have.",
    "{detail}",
    "If the message names a key, set it and restart. Else check the drive and its cable, then recover.",
)
DRIVE_REBOOTED = _fault(
    "DriveRebooted",
    "A drive restarted, or its count jumped, and its motor may have turned meanwhile.",
    "{detail}",
    "Check the drive's supply, then recover.",
)
DRIVE_OVER_TEMPERATURE = _fault(
    "DriveOverTemperature",
    "A drive is too hot.",
    "{detail}",
    "Let it cool, look for friction or blocked air, then recover.",
)
DRIVE_OVER_VOLTAGE = _fault(
    "DriveOverVoltage",
    "A drive's supply is too high.",
    "{detail}",
    "Check the 24 V supply, then recover.",
)
DRIVE_POWER_LOST = _fault(
    "DrivePowerLost",
    "A drive's power stage did not come on, or went off by itself.",
    "{detail}",
    "Check the motor supply and its relay, then recover.",
)
DRIVE_BLOCKED = _fault(
    "DriveBlocked",
    "A drive stops its motor because of a signal at its own limit inputs (hard blocking).",
    "{detail} {switches}",
    "If a switch is wired to the drive, check its wires and the drive's HP and HD, then recover. "
    "If none is, set that drive's hard_blocking to false and restart.",
)
MOTOR_NOT_TURNING = _fault(
    "MotorNotTurning",
    "A motor falls behind without drawing current.",
    "The {motor} motor draws only {current_ma:.0f} mA, and makes {speed_rpm:.0f} of {demand_rpm} rpm.",
    "Check the motor supply, the emergency stop and the motor's cable, then recover.",
)
MOTOR_OVERLOADED = _fault(
    "MotorOverloaded",
    "A motor stays at its current limit: the mechanism is jammed or stiff.",
    "The {motor} motor draws {current_ma:.0f} mA, its limit, and makes {speed_rpm:.0f} of {demand_rpm} rpm. "
    "{where}",
    "Look for an obstacle. If it is only stiff, raise the axis's travel_current_ma; if it has never turned, "
    "set its drive's poles. Then recover.",
)
BUS_LOST = _fault(
    "BusLost",
    "The EtherCAT bus, or a terminal on it, gives no fresh data.",
    "The terminals give no fresh data. {detail}",
    "Check the terminals' power and cable (`m3 doctor`), then recover.",
)

# Sensors

ENCODER_INVALID = _fault(
    "EncoderInvalid",
    "The rotation's encoder reports an error, or no new samples.",
    "The rotation's encoder gives no valid count. {detail}",
    "Check the encoder's supply and cable, then recover. An engineer can do without it: `m3 service out`.",
)
ENCODER_JUMPED = _fault(
    "EncoderJumped",
    "The rotation's angle leapt without POS: a false count, a blow, or a limiter that let go.",
    "The rotation's angle jumped by {jump:+.4f}° and stayed there.",
    "Check the encoder's coupling and cable, and both torque limiters; then recover.",
)
SCALE_INVALID = _fault(
    "ScaleInvalid",
    "The tilt's scale reports an error, or no new samples.",
    "The tilt's scale gives no valid count. {detail}",
    "Check the scale's supply and cable, then recover. An engineer can do without it: `m3 service out`.",
)
SCALE_JUMPED = _fault(
    "ScaleJumped",
    "The stage's position changed faster than the stage can move.",
    "The stage's position jumped by {jump:+.4f} mm and stayed there.",
    "Check the scale's cable and shield, then recover.",
)
SCALE_COUNT_LOST = _fault(
    "ScaleCountLost",
    "The scale's counter restarted, or may have missed counts.",
    "The scale's count was lost, and the tilt's zero with it.",
    "Check the terminals' supply, then recover.",
)
SWITCH_WIRING = _fault(
    "SwitchWiring",
    "Both limit switches of an axis are active.",
    "Both limit switches of the {axis} are active at once.",
    "Check the switches' supply, wiring and configured polarity, then recover.",
)

SWITCH_STUCK = _fault(
    "SwitchStuck",
    "A limit switch is active far from its end of the travel.",
    "The {axis}'s {end} limit switch is active at {position:z.3f} {unit}, far from that end. "
    "Either the switch is wrong, or {other}.",
    "Check the switch, its wire, channel and polarity, then recover. A jog can always leave the switch. "
    "An engineer can do without it: `m3 service out`.",
)

# Mechanics

LIMIT_SWITCH = _fault(
    "LimitSwitch",
    "An axis ran onto a limit switch.",
    "The {axis} ran onto its {end} limit switch, {where}.",
    "Reset and move back in. If the axis is not at that end, check the switch and the directions.",
)
FOLLOWING_ERROR = _fault(
    "FollowingError",
    "A motor does not keep up with its setpoint.",
    "The {motor} axis is {error:+.3f} {unit} from its setpoint; the limit is {limit:g} {unit}.",
    "Look for friction, an obstacle or a weak supply, then recover. The axis's following_error is the limit.",
)
ROTATION_MISMATCH = _fault(
    "RotationMismatch",
    "POS's Hall count and the encoder disagree: a slipping limiter, or a frozen or wrong count.",
    "{detail}",
    "Check the torque limiter, the encoder and its settings (`m3 commission`), then recover.",
)
TILT_MISMATCH = _fault(
    "TiltMismatch",
    "The Hall count and the scale disagree: a slipping limiter or coupling, or a wrong count.",
    "{detail}",
    "Check the limiter, the coupling and the scale (`m3 commission`), then recover.",
)
WHEEL_BLOCKED = _fault(
    "WheelBlocked",
    "POS pushes with all its force, and the wheel does not turn.",
    "The wheel is blocked at {position_deg:z.2f}°, on its way toward {way} angles.",
    "Remove what blocks the wheel, then recover. A jog in manual mode can back it away.",
)
CLUTCH_SLIPPED = _fault(
    "ClutchSlipped",
    "ABL is so far from the wheel that the clutch has jumped a pole.",
    "ABL got {limit_deg:g}° away from the wheel, where the clutch lets go.",
    "Check ABL's motor, limiter and clutch, then recover.",
)
PRELOAD_MISSING = _fault(
    "PreloadMissing",
    "ABL's current shows no preload at the end of a move: its limiter slips, or the clutch's zero has moved.",
    "ABL takes {measured_ma:+.0f} mA more forward than back; the preload should take {expected_ma:.0f} mA.",
    "Check ABL's torque limiter and the clutch, then recover.",
)
FLANK_MOVED = _fault(
    "FlankMoved",
    "With the preload on, the encoder and POS's Hall count do not agree as they did before.",
    "The encoder has shifted {shift_deg:+.4f}° against POS; the limit is {limit_deg:.4f}°.",
    "Check the encoder's coupling and POS's limiter, then recover: the clutch may show which is right.",
)
NOT_SETTLED = _fault(
    "NotSettled",
    "An axis does not come to rest well inside its hold window in six tries, or leaves it at once.",
    "The {axis} did not settle: {detail}.",
    "Look for vibration and a dry screw, and check the preload (`m3 calibrate`); then recover.",
)

# Homing and calibration

HOMING_SWITCH_STUCK = _fault(
    "HomingSwitchStuck",
    "A tilt switch stays active as the stage leaves it.",
    "The tilt's {end} switch is still active after {distance_mm:.2f} mm.",
    "Check the switch, its polarity and the tilt's directions, then recover.",
)
HOMING_SWITCH_MISSING = _fault(
    "HomingSwitchMissing",
    "Homing met an obstacle, or ran the whole stroke, without seeing the switch.",
    "The stage {event} after {distance_mm:.2f} mm, and the Cassegrain switch never came on.",
    "Check the switch and look for an obstacle; jog clear in manual mode; then recover. "
    "If the motor has never turned, set drives.tilt.poles.",
)
HOMING_STOP_MISSING = _fault(
    "HomingStopMissing",
    "There is no hard stop where it should be.",
    "The stage went {distance_mm:.2f} mm past the switch and met no stop.",
    "Check the hard stop and homing.switch_to_stop_mm, then recover.",
)
HOMING_STOP_MISPLACED = _fault(
    "HomingStopMisplaced",
    "The stage stalled, but not where the hard stop should be.",
    "The stage stalled {distance_mm:.2f} mm past the switch; the stop should be at {expected_mm:.2f} mm.",
    "Look for a tight spot or a moved switch, then recover.",
)
HOMING_CONTACT_UNCLEAR = _fault(
    "HomingContactUnclear",
    "The current did not rise as it does against the elastic stop, or not clearly enough to place the zero.",
    "The contact does not look like the hard stop: {detail}.",
    "Look for dirt on the stop or a tight spot, check homing.current_ma, then recover.",
)
CLUTCH_FIT_POOR = _fault(
    "ClutchFitPoor",
    "ABL's current does not show the clutch's wave, or not clearly enough to place its zero.",
    "The clutch's zero was not found: {detail}.",
    "Check the clutch, ABL's limiter and its coupling, then recover.",
)

# Warnings

ROTATION_IN_DOUBT = _warning(
    "RotationInDoubt",
    "The rotation's witnesses disagree, and the machine cannot tell which is right. InPosition stays false.",
    "{detail}",
    "Moves still work. Check a port on sky, and mend the cause or change the setting. "
    "An engineer then runs `m3 doubt end rotation`.",
)
TILT_IN_DOUBT = _warning(
    "TiltInDoubt",
    "The tilt's witnesses disagree, and the machine cannot tell which is right. InPosition stays false.",
    "{detail}",
    "Moves still work. Check a port on sky, and mend the cause or change the setting. "
    "An engineer then runs `m3 doubt end tilt`.",
)
STOP_MOVED = _warning(
    "StopMoved",
    "Homing met the stop at another place than before. The other witnesses agree, so the old zero was kept.",
    "{detail}",
    "Clean the stop, and run `m3 init --full`. If it was moved on purpose, change the setting instead.",
)
OUT_OF_SERVICE = _notice(
    "OutOfService",
    "An engineer has taken a sensor or a switch out of service. Its axis moves slowly, on what is left.",
    "{detail}",
    "When it is mended, an engineer runs `m3 service in` with the part's name.",
)
POSITION_DRIFTING = _notice(
    "PositionDrifting",
    "The mirror is still in position, but near the edge of its hold window.",
    "{detail}",
    "Send the move again between two exposures.",
)
DRIVE_RESTARTED = _notice(
    "DriveRestarted",
    "A drive restarted while its motor was off. The sensors still watch the mirror.",
    "{detail}",
    "Nothing was lost. If this recurs, check the drive's supply.",
)
CONTACT_LOST = _notice(
    "ContactLost",
    "A drive or the terminals have just fallen silent, with the motors off. If it lasts, a fault follows.",
    "{detail}",
    "Wait a few seconds. If this recurs, check the cable and the supply.",
)
POSITION_LOST = _warning(
    "PositionLost",
    "The mirror left its hold window with the motors off.",
    "The {axis} moved {error} from its target while holding.",
    "Send the move again, unless it comes back by itself. If it recurs, check the preload (`m3 calibrate`).",
)
AWAY_FROM_FOCUS = _notice(
    "AwayFromFocus",
    "The mirror is idle, but at no named position.",
    "The mirror is idle at no named position: rotation {rotation_deg:.3f}°, tilt {tilt_deg:.3f}°.",
    "Go to a focus before observing.",
)
INHIBITED = _notice(
    "Inhibited",
    "A lock or the inhibit input forbids motion.",
    "Motion is inhibited: {detail}.",
    "Ask whoever forbade it. A lock ends with Unlock, and an inhibit when its input closes.",
)
SPEED_REDUCED = _warning(
    "SpeedReduced",
    "A drive's link, or its speed loop, is too slow for the drives' fence at full speed.",
    "The {axis} runs at {percent:.0f} % of its speed, as its link takes {cycle_ms:.0f} ms a cycle, "
    "and its drive lags {lag_ms:.0f} ms.",
    "Give each drive its own port or channel at 115200 baud. Against a lag above 70 ms, raise its two gains.",
)
MOTOR_DATA_DOUBTFUL = _warning(
    "MotorDataDoubtful",
    "A drive holds other motor data than the usual motor's, and the configuration names none.",
    "{detail}",
    "Enter the figure from the motor's data sheet, and restart. Wrong data can damage the motor.",
)
STATE_NOT_STORED = _warning(
    "StateNotStored",
    "The state file cannot be written.",
    "The state was not stored: {detail}",
    "Free some disk space or mend the folder's permissions. Until then a restart needs a full Initialize.",
)

# Warnings that the server raises

HISTORY_NOT_STORED = _warning(
    "HistoryNotStored",
    "The history store is full or damaged.",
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
    "The server gets no snapshots from the scan.",
    "The scan has been silent for {silent_s:.1f} s; all values are stale.",
    "Look at the controller's log, and restart it if it does not recover.",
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
