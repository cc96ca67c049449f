"""The objects and variables that show the machine. Those of configuration and requests are derived."""

from collections.abc import Callable, Iterator
from importlib.metadata import version
from operator import attrgetter
from typing import Any

from controller.health.figures import FIGURES
from controller.mechanism.api.commands import Outcome
from controller.mechanism.api.snapshot import State
from controller.model.nodes import DataType, Group, Scalar, Variable
from controller.motion.linkage import Linkage
from controller.settings import units
from controller.settings.schema import Settings
from controller.settings.units import Unit

BOOLEAN, INT32, UINT32 = Scalar.BOOLEAN, Scalar.INT32, Scalar.UINT32
DOUBLE, STRING = Scalar.DOUBLE, Scalar.STRING

OBJECT_TYPES = {
    "DeviatorType": "The mechanism that turns and tilts the tertiary mirror.",
    "AxisType": "One of the mirror's two movements, as its own sensor measures it.",
    "DriveType": "A motor and its drive.",
}
ENUMERATIONS = (State, Outcome)
VERSION = version("m3-deviator")

_YEARS_S = (0.0, 1e9)
_CURRENT_MA = (-4000.0, 4000.0)
_SPEED_RPM = (-5000.0, 5000.0)


class _Members:
    """Collects an object and its variables, whose values are fields of one part of the scan's status."""

    def __init__(self, path: str, description: str, part: str = "", object_type: str | None = None) -> None:
        self._path = path
        self._part: Callable[[Any], Any] = attrgetter(part) if part else lambda status: status
        self._declared: list[Group | Variable] = [Group(path, description, object_type)]

    def __iter__(self) -> Iterator[Group | Variable]:
        return iter(self._declared)

    def field(self, name: str, data_type: DataType, field: str, description: str, **options: Any) -> None:
        part, pick = self._part, attrgetter(field)

        def source(status: object) -> object:
            found = part(status)
            return None if found is None else pick(found)

        self.kept(name, data_type, description, source=source, **options)

    def measure(self, name: str, field: str, description: str, unit: Unit, span: Any, **options: Any) -> None:
        self.field(name, DOUBLE, field, description, unit=unit, span=span, **options)

    def kept(self, name: str, data_type: DataType, description: str, **options: Any) -> None:
        self._declared.append(Variable(f"{self._path}.{name}", description, data_type, **options))


def _rotation_span(settings: Settings) -> tuple[float, float]:
    return settings.rotation.min_deg, settings.rotation.max_deg


def _stage_span(settings: Settings) -> tuple[float, float]:
    return settings.tilt.min_mm, settings.tilt.max_mm


def _tilt_span(settings: Settings) -> tuple[float, float]:
    tilt = settings.tilt
    linkage = Linkage(tilt.linkage_mm, tilt.linkage_deg)
    return linkage.tilt_deg(tilt.min_mm), linkage.tilt_deg(tilt.max_mm)


def _either_way(key: str) -> Any:
    limit = attrgetter(key)
    return lambda settings: (-limit(settings), limit(settings))


def _deviator() -> _Members:
    m3 = _Members("M3", "The mirror's mechanism as a whole.", object_type="DeviatorType")
    for name, data_type, field, description in (
        ("State", State, "state", "The overall state. A calibration counts as Initializing."),
        ("Phase", STRING, "phase", "What the mechanism is doing, in a few words; idle at rest."),
        ("Focus", STRING, "focus", "The named position where the mirror rests; empty if none."),
        ("RequestedFocus", STRING, "requested_focus", "The position last asked for; empty if none."),
        (
            "InPosition",
            BOOLEAN,
            "in_position",
            "You may observe: the mirror is at its target, with the motors off.",
        ),
        ("LockReason", STRING, "lock_reason", "Why the mirror is locked; empty if it is not."),
        ("Inhibited", BOOLEAN, "inhibited", "Motion is forbidden, by the lock or by the inhibit input."),
        ("Manual", BOOLEAN, "manual", "Manual mode: motors may be jogged."),
    ):
        m3.field(name, data_type, f"snapshot.{field}", description, historised=True)
    m3.kept("PositionNames", STRING, "The names that GoTo knows, in the configuration's order.", array=True)
    for name, field, description in (
        ("ReachableFoci", "reachable_foci", "The named positions that need no axis with a fault."),
        ("OutOfService", "out_of_service", "The parts that an engineer has taken out of service."),
    ):
        m3.field(name, STRING, f"snapshot.{field}", description, array=True)
    m3.field("RecoveryFocus", STRING, "snapshot.recovery_focus", "Where Recover goes, if that has a name.")
    m3.field("Heartbeat", UINT32, "scan.scans", "Counts the scans of 10 ms, and wraps around.")
    m3.field("Simulated", BOOLEAN, "simulated", "The machine is the built-in simulator.")
    m3.measure("TimeScale", "time_scale", "The simulation's speed; 1 on hardware.", units.ONE, (0.0, 1e4))
    m3.measure("MachineTime", "machine_time_s", "The machine's time since the start.", units.SECOND, _YEARS_S)
    m3.kept("Version", STRING, "The controller's release.")
    m3.kept("LastSave", STRING, "The result of the last save of a configuration or a recording.")
    return m3


def _command() -> _Members:
    command = _Members("M3.Command", "The newest accepted command other than Stop.", "snapshot.command")
    command.field("Id", UINT32, "id", "Its CommandId; 0 before the first.", historised=True)
    command.field("Name", STRING, "name", "Its method, such as GoTo.", historised=True)
    command.field("Outcome", Outcome, "outcome", "Whether it runs, or how it ended.", historised=True)
    command.field("Message", STRING, "message", "What it is doing, or why it ended as it did.")
    command.measure("Progress", "progress", "The share done, 0 to 1.", units.ONE, (0.0, 1.0))
    command.measure("RemainingTime", "remaining_s", "The estimated time left.", units.SECOND, (0.0, 300.0))
    command.measure("Duration", "duration_s", "The machine's time that it took.", units.SECOND, (0.0, 300.0))
    return command


def _axis_members(axis: _Members, view: str, reference: str, unit: Unit) -> None:
    axis.field("Phase", STRING, f"{view}.phase", "The step that it is in; idle at rest.", historised=True)
    axis.field("Referenced", BOOLEAN, f"{view}.referenced", reference, historised=True)
    axis.field("LowSwitch", BOOLEAN, f"{view}.low_switch", "On the lower limit switch.", historised=True)
    axis.field("HighSwitch", BOOLEAN, f"{view}.high_switch", "On the upper limit switch.", historised=True)
    axis.field("RawCounts", INT32, f"{view}.raw_counts", "The sensor's own count, even before homing.")
    axis.field("WildSamples", UINT32, f"{view}.wild_samples", "The number of impossible readings ignored.")
    for name, data_type, description in (
        ("Available", BOOLEAN, "This axis can move, even if the other has a fault."),
        ("Doubt", STRING, "Why its position is in doubt; empty if it is not."),
    ):
        axis.field(name, data_type, f"{view}.{name.lower()}", description, historised=True)
    for name, description, span in (
        ("Residual", "The distance from the target, at rest.", (-0.01, 0.01)),
        ("Noise", "The standard deviation of the sensor at rest.", (0.0, 0.01)),
        ("Disagreement", "The sensor minus the motor's own count, at the last arrival.", (-0.05, 0.05)),
        ("Uncertainty", "The limit of Disagreement. Without a sensor, the likely error.", (0.0, 0.5)),
    ):
        axis.measure(name, f"{view}.{name.lower()}", description, unit, span, historised=True)


def _rotation() -> _Members:
    axis = _Members("M3.Rotation", "The turn about the optical axis.", "snapshot", "AxisType")
    degree = units.DEGREE
    error, speed = _either_way("rotation.following_error_deg"), _either_way("rotation.top_speed_deg_s")
    axis.measure("Angle", "rotation.position", "The measured angle.", degree, _rotation_span, historised=True)
    axis.measure("Target", "rotation.target", "The last target.", degree, _rotation_span, historised=True)
    axis.measure(
        "FollowingError", "rotation.following_error", "The distance from the planned path.", degree, error
    )
    axis.measure("Speed", "rotation.speed", "The measured speed.", units.DEGREE_PER_S, speed)
    _axis_members(axis, "rotation", "The clutch has been calibrated.", degree)
    axis.measure(
        "PreloadOffset",
        "preload_offset_deg",
        "How far the anti-backlash motor is ahead, which twists the clutch.",
        degree,
        (-5.0, 5.0),
        historised=True,
    )
    axis.field("Preloaded", BOOLEAN, "preloaded", "The clutch holds the mirror steady.", historised=True)
    text = "The preload after the last turn, as a share of the expected one."
    axis.measure("PreloadShare", "preload_share", text, units.ONE, (0.0, 2.0))
    return axis


def _tilt() -> _Members:
    axis = _Members("M3.Tilt", "The mirror's tilt, and the stage that sets it.", "snapshot", "AxisType")
    degree, mm = units.DEGREE, units.MILLIMETRE
    error, speed = _either_way("tilt.following_error_mm"), _either_way("tilt.top_speed_mm_s")
    axis.measure("Angle", "tilt_deg", "The measured angle.", degree, _tilt_span, historised=True)
    axis.measure("Target", "tilt_target_deg", "The last target.", degree, _tilt_span, historised=True)
    axis.measure("Stage", "stage.position", "The stage's position.", mm, _stage_span, historised=True)
    axis.measure("StageTarget", "stage.target", "The stage's last target.", mm, _stage_span)
    axis.measure("FollowingError", "stage.following_error", "The distance from the planned path.", mm, error)
    axis.measure("Speed", "stage.speed", "The measured speed.", units.MILLIMETRE_PER_S, speed)
    _axis_members(axis, "stage", "The tilt is homed.", mm)
    return axis


def _drive(name: str, description: str, unit: Unit) -> _Members:
    drive = _Members(f"M3.Drives.{name}", description, f"snapshot.{name.lower()}", "DriveType")
    ma = units.MILLIAMPERE
    drive.field("Ready", BOOLEAN, "ready", "It answers, and has taken its settings.", historised=True)
    drive.field("Powered", BOOLEAN, "powered", "The motor is switched on.", historised=True)
    drive.field("AxisState", STRING, "axis_state", "The PLCopen state, such as DiscreteMotion.")
    drive.measure(
        "Position", "position", "The motor's own count, from an arbitrary zero.", unit, (-360.0, 360.0)
    )
    drive.measure(
        "FollowingError", "following_error", "The distance from the planned path.", unit, (-3.0, 3.0)
    )
    drive.measure("Speed", "speed_rpm", "The motor's measured speed.", units.RPM, _SPEED_RPM, historised=True)
    drive.measure("Demand", "demand_rpm", "The speed asked of the motor.", units.RPM, _SPEED_RPM)
    drive.measure("Current", "current_ma", "The motor's current.", ma, _CURRENT_MA, historised=True)
    drive.measure("CurrentLimit", "current_limit_ma", "The most current now allowed.", ma, (0.0, 4000.0))
    drive.measure(
        "Temperature",
        "temperature_c",
        "The drive's temperature.",
        units.CELSIUS,
        (-20.0, 100.0),
        historised=True,
    )
    drive.measure(
        "CycleTime", "cycle_s", "The time of one exchange with the drive.", units.SECOND, (0.0, 0.5)
    )
    for name, field, text, measure, span in (
        ("Friction", "friction_ma", "The current that friction takes.", ma, (0.0, 4000.0)),
        ("Response", "response_s", "How late the motor follows a new speed.", units.SECOND, (0.0, 0.5)),
    ):
        drive.measure(name, field, text, measure, span, historised=True)
    drive.field("LinkErrors", UINT32, "link_errors", "Replies that were lost or garbled.", historised=True)
    drive.field("Identity", STRING, "identity", "What the drive says it is.")
    return drive


def _bus() -> _Members:
    bus = _Members("M3.Bus", "The EtherCAT terminals, which read the sensors.", "snapshot")
    bus.field("Up", BOOLEAN, "bus_up", "They give fresh data.", historised=True)
    bus.field("Errors", UINT32, "bus_errors", "Exchanges that failed.", historised=True)
    return bus


def _scan() -> _Members:
    scan = _Members("M3.Scan", "The timing of the 10 ms control cycle, by the wall clock.", "scan")
    scan.field("Count", UINT32, "scans", "Scans since the start; it wraps around.")
    scan.field("Missed", UINT32, "missed", "Periods in which no scan began.")
    for name, field, description in (
        ("WorkMedian", "work_median_s", "The median time of a scan, over the last few hundred."),
        ("WorkMax", "work_max_s", "The longest of those."),
        ("LateMedian", "late_median_s", "The median delay of a scan's start, over the last few hundred."),
        ("LateMax", "late_max_s", "The longest of those."),
        ("WorstLate", "worst_late_s", "The longest delay since the start."),
    ):
        scan.measure(name, field, description, units.SECOND, (0.0, 0.2))
    return scan


def _counters() -> _Members:
    counters = _Members("M3.Counters", "Totals of use, which survive a restart.", "snapshot.counters")
    for field in ("moves", "homings", "calibrations", "faults"):
        counters.field(field.title(), UINT32, field, f"The number of {field}.", historised=True)
    counters.measure("RotationTravel", "rotation_deg", "The total angle turned.", units.DEGREE, (0.0, 1e9))
    counters.measure("StageTravel", "tilt_mm", "The stage's total travel.", units.MILLIMETRE, (0.0, 1e9))
    counters.measure("PoweredTime", "powered_s", "Time with any motor on.", units.SECOND, _YEARS_S)
    return counters


def _clutch() -> _Members:
    clutch = _Members(
        "M3.Clutch",
        "The clutch's last calibration since the start, even if it was refused.",
        "snapshot.clutch_curve",
    )
    ma = units.MILLIAMPERE
    for name, field, description, unit, span in (
        ("Amplitude", "amplitude_ma", "The current at the clutch's strongest pull.", ma, (0.0, 500.0)),
        ("Friction", "friction_ma", "The current that friction takes.", ma, (0.0, 500.0)),
        ("Backlash", "backlash_deg", "The gears' play, measured at the clutch.", units.DEGREE, (0.0, 30.0)),
        ("Residual", "residual_ma", "The scatter about the fitted curve.", ma, (0.0, 100.0)),
        ("ZeroError", "zero_error_deg", "The standard error of the clutch's zero.", units.DEGREE, (0.0, 1.0)),
    ):
        clutch.measure(name, field, description, unit, span, historised=True)
    for way in ("forward", "backward"):
        for name, field, description, unit, span in (
            ("Angle", "deg", "the clutch's angle from its fitted zero", units.DEGREE, (-360.0, 360.0)),
            ("Current", "ma", "the motor's current at each angle", ma, _CURRENT_MA),
            ("Fit", "fit_ma", "the fitted current at each angle", ma, _CURRENT_MA),
        ):
            text = f"The {way} sweep: {description}."
            clutch.measure(f"{way.title()}{name}", f"{way}_{field}", text, unit, span, array=True)
    return clutch


def _homing() -> _Members:
    homing = _Members("M3.Homing", "The last search for the tilt's zero since the start.", "snapshot.homing")
    for name, field, description, unit, span in (
        ("Shift", "shift_um", "How far the zero has moved, if known.", units.MICROMETRE, (-50.0, 50.0)),
        (
            "SwitchToStop",
            "switch_to_stop_mm",
            "From the limit switch to the hard stop.",
            units.MILLIMETRE,
            (0.0, 5.0),
        ),
        ("Friction", "friction_ma", "The current just before contact.", units.MILLIAMPERE, (0.0, 4000.0)),
        ("ZeroError", "error_um", "The zero's standard error.", units.MICROMETRE, (0.0, 5.0)),
    ):
        homing.measure(name, field, description, unit, span, historised=True)
    return homing


def _step_response() -> _Members:
    steps = _Members(
        "M3.StepResponse",
        "How a motor followed the steps in speed of the last StepTest.",
        "snapshot.step_response",
    )
    steps.field("Motor", STRING, "motor", "The motor that was tested.")
    steps.measure("Step", "step_rpm", "The size of a step.", units.RPM, _SPEED_RPM)
    for name, field, description in (
        ("Speed", "shares", "The speed every 10 ms after a step, from 0 (old) to 1 (new)."),
        ("SpeedError", "share_error", "The standard error of each such speed."),
        ("Limited", "limited", "The share of time at the current limit."),
    ):
        steps.measure(name, field, description, units.ONE, (0.0, 2.0), array=name == "Speed")
    steps.measure("Lag", "lag_s", "How late the motor follows, link included.", units.SECOND, (0.0, 1.0))
    steps.measure("LagError", "lag_error_s", "The standard error of Lag.", units.SECOND, (0.0, 1.0))
    return steps


def _health() -> _Members:
    health = _Members("M3.Health", "The figures that show wear, each as it was last measured.")
    for figure in FIGURES:
        health.kept(figure.name, DOUBLE, figure.meaning, unit=figure.unit, span=figure.span, historised=True)
    health.kept(
        "Details",
        STRING,
        "A JSON list of objects with name, estimate, limit, left (moves, homings or calibrations until the "
        "limit) and warning. What is not known is null.",
    )
    return health


def _alarms() -> _Members:
    alarms = _Members("M3.Alarms", "One condition for each alarm, and a summary for simple clients.")
    alarms.kept("Active", STRING, "The names of the active alarms.", array=True)
    alarms.kept(
        "Details",
        STRING,
        "The alarms that are active or await acknowledgement, as a JSON list of objects with name, severity "
        "(fault or warning), message, remedy, active, acknowledged, needs_person and since (ISO 8601).",
    )
    alarms.kept("Unacknowledged", UINT32, "How many await acknowledgement.")
    return alarms


def _session() -> _Members:
    session = _Members("M3.Session", "Each client reads its own values here.")
    session.kept("User", STRING, "The client's login, or anonymous.")
    session.kept("Role", STRING, "viewer, operator or engineer.")
    return session


def _history() -> _Members:
    history = _Members("M3.History", "The store behind HistoryRead.")
    history.kept(
        "CompleteSince",
        Scalar.DATE_TIME,
        "No history is missing after this time. Each stored value is a gap's end, stamped with its start.",
        historised=True,
    )
    return history


MACHINE: tuple[Group | Variable, ...] = (
    *_deviator(),
    *_command(),
    *_rotation(),
    *_tilt(),
    Group("M3.Drives", "The three motors."),
    *_drive("Pos", "The rotation's positioning motor.", units.DEGREE),
    *_drive("Abl", "The rotation's anti-backlash motor.", units.DEGREE),
    *_drive("Tilt", "The tilt motor.", units.MILLIMETRE),
    *_bus(),
    *_scan(),
    *_counters(),
    *_clutch(),
    *_homing(),
    *_step_response(),
    *_health(),
    *_alarms(),
    *_session(),
    *_history(),
)
"""Each object comes before its members."""

VARIABLES = {node.path: node for node in MACHINE if isinstance(node, Variable)}
