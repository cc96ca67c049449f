"""Which variables make up each of the client's values."""

import json
import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from controller.client.errors import NoServer
from controller.client.values import (
    Alarm,
    ClutchCurve,
    Command,
    FaultExcerpt,
    Homing,
    Outcome,
    RecordedFault,
    State,
    Status,
    Sweep,
)

Values = Mapping[str, Any]

ALARMS = "M3.Alarms.Details"
_STATUS_FIELDS = {
    "phase": "M3.Phase",
    "in_position": "M3.InPosition",
    "rotation_deg": "M3.Rotation.Angle",
    "tilt_deg": "M3.Tilt.Angle",
    "stage_mm": "M3.Tilt.Stage",
    "preloaded": "M3.Rotation.Preloaded",
    "inhibited": "M3.Inhibited",
    "manual": "M3.Manual",
    "positions": "M3.PositionNames",
    "simulated": "M3.Simulated",
    "time_scale": "M3.TimeScale",
    "scan_count": "M3.Scan.Count",
    "scan_missed": "M3.Scan.Missed",
    "out_of_service": "M3.OutOfService",
    "rotation_available": "M3.Rotation.Available",
    "tilt_available": "M3.Tilt.Available",
    "reachable_foci": "M3.ReachableFoci",
}
_STATUS_NAMES = {
    "focus": "M3.Focus",
    "requested_focus": "M3.RequestedFocus",
    "recovery_focus": "M3.RecoveryFocus",
    "lock_reason": "M3.LockReason",
    "rotation_doubt": "M3.Rotation.Doubt",
    "tilt_doubt": "M3.Tilt.Doubt",
}
_ALARM_KEYS = ("name", "severity", "message", "remedy", "active", "acknowledged", "needs_person")
# After the id, in the order of GetCommandDetails' results.
_COMMAND = tuple(
    f"M3.Command.{name}"
    for name in ("Id", "Name", "Outcome", "Message", "Progress", "RemainingTime", "Duration")
)
STATUS = ("M3.State", ALARMS, *_STATUS_FIELDS.values(), *_STATUS_NAMES.values(), *_COMMAND)

_CLUTCH_FIELDS = {
    "amplitude_ma": "M3.Clutch.Amplitude",
    "friction_ma": "M3.Clutch.Friction",
    "backlash_deg": "M3.Clutch.Backlash",
    "residual_ma": "M3.Clutch.Residual",
    "zero_error_deg": "M3.Clutch.ZeroError",
}
_SWEEP_FIELDS = {"angle_deg": "Angle", "current_ma": "Current", "fit_ma": "Fit"}
CLUTCH = (
    *_CLUTCH_FIELDS.values(),
    *(f"M3.Clutch.{way}{name}" for way in ("Forward", "Backward") for name in _SWEEP_FIELDS.values()),
)

_HOMING_FIELDS = {
    "shift_um": "M3.Homing.Shift",
    "switch_to_stop_mm": "M3.Homing.SwitchToStop",
    "friction_ma": "M3.Homing.Friction",
    "zero_error_um": "M3.Homing.ZeroError",
}
HOMING = tuple(_HOMING_FIELDS.values())


def status(values: Values) -> Status:
    if values["M3.State"] is None:
        raise NoServer("The server answers, but its control loop is silent. See the log of `m3 serve`.")
    names: dict[str, Any] = {field: values[path] or None for field, path in _STATUS_NAMES.items()}
    return Status(
        state=list(State)[values["M3.State"]],
        command=command(*(values[path] for path in _COMMAND)),
        alarms=tuple(alarm for alarm in alarms(values) if alarm.active),
        **{field: values[path] for field, path in _STATUS_FIELDS.items()},
        **names,
    )


def command(
    number: int, name: str, outcome: int, message: str, progress: float, remaining_s: float, duration_s: float
) -> Command | None:
    if not outcome:
        return None
    return Command(
        id=number,
        name=name,
        outcome=list(Outcome)[outcome - 1],
        message=message or "",
        progress=progress,
        remaining_s=remaining_s,
        duration_s=duration_s,
    )


def alarms(values: Values) -> tuple[Alarm, ...]:
    return tuple(
        Alarm(since=datetime.fromisoformat(entry["since"]), **{key: entry[key] for key in _ALARM_KEYS})
        for entry in json.loads(values[ALARMS] or "[]")
    )


def recorded_faults(text: str) -> tuple[RecordedFault, ...]:
    return tuple(
        RecordedFault(file=entry["file"], name=entry["name"], time=datetime.fromisoformat(entry["time"]))
        for entry in json.loads(text)
    )


def fault_excerpt(text: str) -> FaultExcerpt:
    found = json.loads(text)
    return FaultExcerpt(
        state=State(found["state"]), **{key: found[key] for key in ("faults", "goal", "curves")}
    )


def clutch_curve(values: Values) -> ClutchCurve | None:
    def sweep(way: str) -> Sweep:
        return Sweep(
            **{field: values[f"M3.Clutch.{way}{name}"] or () for field, name in _SWEEP_FIELDS.items()}
        )

    if values["M3.Clutch.Amplitude"] is None:
        return None
    fit = {field: values[path] for field, path in _CLUTCH_FIELDS.items()}
    return ClutchCurve(forward=sweep("Forward"), backward=sweep("Backward"), **fit)


def homing(values: Values) -> Homing | None:
    found = {field: values[path] for field, path in _HOMING_FIELDS.items()}
    if found["friction_ma"] is None:
        return None
    if found["switch_to_stop_mm"] is None:
        found["switch_to_stop_mm"] = math.nan
    return Homing(**found)
