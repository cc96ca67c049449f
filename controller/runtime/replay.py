"""Run the core again on a recording, and find the first output that differs.

The names in `__all__` are public and stay compatible. docs/recorder.md says which of their fields do.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from controller.mechanism.deviator import Deviator
from controller.runtime.recording import file_format
from controller.runtime.recording.file_format import Frame, Header, RecordingError, Segment

__all__ = ["Difference", "Header", "RecordingError", "Replay", "replay"]


class Difference(NamedTuple):
    scan: int
    """Counted from 0, at the start of the recording."""
    time_s: float
    output: str
    """Such as `pos.speed_rpm`."""
    recorded: str
    replayed: str

    def __str__(self) -> str:
        return (
            f"Scan {self.scan}, at {self.time_s:.2f} s: {self.output} was {self.recorded}, "
            f"and is now {self.replayed}."
        )


class Replay(NamedTuple):
    header: Header
    scans: int
    compared: int
    """Scans before the first checkpoint, or after the first difference, cannot be compared."""
    difference: Difference | None


Observer = Callable[[float, Frame, Deviator | None], None]
"""Sees each scan's time and frame, and the replayed core after that scan, while there is one."""


def replay(
    path: Path, observer: Observer | None = None, progress: Callable[[float], object] = bool
) -> Replay:
    """Raises `RecordingError` if the file cannot be read. `progress` hears the share that is done."""
    header, entries = file_format.read(path, progress)
    core: Deviator | None = None
    difference = None
    scans, compared, time_s = 0, 0, 0.0
    for entry in entries:
        if isinstance(entry, Segment):
            if not compared and entry.checkpoint is not None:
                core = Deviator.from_checkpoint(entry.settings, entry.checkpoint)
            continue
        time_s += entry.dt_s
        if core is not None:
            compared += 1
            if unequal := _scan_again(core, entry):
                # From here on, the recorded inputs answer other outputs than this core's.
                difference, core = Difference(scans, time_s, *unequal), None
        if observer:
            observer(time_s, entry, core)
        scans += 1
    if not scans:
        raise RecordingError(f"{path} holds no scans: copy it again")
    return Replay(header, scans, compared, difference)


def _scan_again(core: Deviator, frame: Frame) -> tuple[str, str, str] | None:
    was = "an exception" if frame.outputs is None else "a result"
    try:
        outputs = core.scan(frame.inputs, frame.dt_s, frame.commands)
    except Exception as error:
        return "the scan", was, repr(error)
    if frame.outputs is None:
        return "the scan", was, "a result"
    if (frame.outputs, frame.state, frame.alarms) == (outputs, core.state, core.alarms):
        return None
    recorded = {**frame.outputs._asdict(), "state": frame.state, "alarms": frame.alarms}
    replayed = {**outputs._asdict(), "state": core.state, "alarms": core.alarms}
    return next(found for name in recorded for found in _differences(name, recorded[name], replayed[name]))


def _differences(name: str, recorded: Any, replayed: Any) -> Iterator[tuple[str, str, str]]:
    if recorded == replayed:
        return
    if isinstance(recorded, tuple) and isinstance(replayed, tuple) and len(recorded) == len(replayed):
        fields = getattr(recorded, "_fields", range(len(recorded)))
        for field, old, new in zip(fields, recorded, replayed, strict=True):
            yield from _differences(f"{name}.{field}", old, new)
    else:
        yield name, repr(recorded), repr(replayed)
