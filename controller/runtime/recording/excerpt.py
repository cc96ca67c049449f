"""The seconds around a fault, from its recording. The core is not run again for this."""

from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from controller.mechanism.api.commands import GoTo
from controller.runtime.recording import file_format
from controller.runtime.recording.file_format import Frame, RecordingError, Segment
from controller.settings.schema import Settings
from drivers.protocols import COUNTS_PER_TURN, SCAN_S, Reading

BEFORE_S, AFTER_S = 8.0, 2.0
_TAIL_S = 8.0
"""A recording ends within 5 s of its fault, unless the one before it was still being written."""
_STRIDE = 2
"""Of the scans. That leaves about one value for each pixel of a plot."""
_COUNT_RANGE = 2**29
"""The encoder's count wraps around at this. No other count goes half as far in an excerpt."""

Curve = list[float | None]


class Excerpt(NamedTuple):
    faults: dict[str, str]
    """The message of each fault that came, by its name. The first cause is first."""
    state: str
    """Just before the fault."""
    goal: str | None
    """The named position, if the last command was to go to one."""
    curves: dict[str, Curve]


def excerpt(path: Path) -> Excerpt:
    """Around the fault for which the file was saved, or its end after a crash. Raises `RecordingError`."""
    scans = round((BEFORE_S + _TAIL_S) / SCAN_S)
    header, entries = file_format.read(path, last_lines=scans)
    recent: deque[tuple[Frame, str | None]] = deque(maxlen=scans)
    settings, goal = None, None
    for entry in entries:
        if isinstance(entry, Segment):
            settings = entry.settings
            continue
        for command, reply in zip(
            entry.commands, entry.outputs.replies if entry.outputs else (), strict=False
        ):
            if reply.accepted:
                goal = command.name if isinstance(command, GoTo) else None
        recent.append((entry, goal))
    if settings is None or not recent:
        raise RecordingError(f"{path} holds no scans")
    frames = [frame for frame, _ in recent]
    at = _onset(frames, header.reason)
    known = frames[at - 1].faults if at else ()
    faults: dict[str, str] = {}
    for frame in frames[at:]:
        for alarm in frame.faults:
            if alarm not in known:
                faults.setdefault(*alarm)
    ends_s = list(accumulate(frame.dt_s for frame in frames))
    times_s = {n: round(ends_s[n] - ends_s[at], 3) for n in range(at % _STRIDE, len(frames), _STRIDE)}
    shown = [n for n, time_s in times_s.items() if -BEFORE_S <= time_s <= AFTER_S]
    curves: dict[str, Curve] = {"time_s": [times_s[n] for n in shown]}
    curves |= _curves([frames[n] for n in shown], settings)
    return Excerpt(faults, frames[max(at - 1, 0)].state.name.lower(), recent[at][1], curves)


def _onset(frames: Sequence[Frame], name: str) -> int:
    """The scan in which this alarm last came; the last scan, if it never did."""
    active = [False, *(any(alarm.name == name for alarm in frame.alarms) for frame in frames)]
    return max((n for n in range(len(frames)) if active[n + 1] and not active[n]), default=len(frames) - 1)


def _curves(frames: Sequence[Frame], settings: Settings) -> dict[str, Curve]:
    rotation, tilt = settings.rotation, settings.tilt
    inputs = [frame.inputs for frame in frames]
    curves = {
        "encoder_deg": _travel(
            [each.sensors.encoder_counts for each in inputs], rotation.encoder_direction * rotation.count_deg
        ),
        "scale_mm": _travel(
            [each.sensors.scale_counts for each in inputs], tilt.scale_direction * tilt.scale_count_um / 1000
        ),
    }
    for motor, unit, per_turn in (
        ("pos", "deg", rotation.pos_direction * 360 / rotation.gear_ratio),
        ("abl", "deg", rotation.abl_direction * 360 / rotation.gear_ratio),
        ("tilt", "mm", tilt.motor_direction / tilt.motor_turns_per_mm),
    ):
        drives = [getattr(each, motor) for each in inputs]
        demands = [frame.outputs and getattr(frame.outputs, motor) for frame in frames]
        curves |= {
            f"{motor}_{unit}": _travel([each.position_counts for each in drives], per_turn / COUNTS_PER_TURN),
            f"{motor}_rpm": [round(each.speed_rpm, 0) if each.ready else None for each in drives],
            f"{motor}_demand_rpm": [each and each.speed_rpm for each in demands],
            f"{motor}_ma": [each.current_ma.value if each.current_ma.valid else None for each in drives],
            f"{motor}_limit_ma": [
                each.current_limit_ma if each and each.enable else None for each in demands
            ],
        }
    return curves


def _travel(readings: Sequence[Reading], per_count: float) -> Curve:
    """From the first valid reading, so that a sensor and its motor's count can be compared."""
    first, half = next((each.value for each in readings if each.valid), 0), _COUNT_RANGE // 2
    return [
        round(((each.value - first + half) % _COUNT_RANGE - half) * per_count, 4) if each.valid else None
        for each in readings
    ]
