"""The page of `m3 replay`."""

import dataclasses
from collections import defaultdict, deque
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from controller.mechanism.api.alarms import ALARMS, Alarm
from controller.mechanism.api.commands import Command, Configure
from controller.mechanism.deviator import Deviator
from controller.runtime.recording.file_format import Frame
from controller.runtime.replay import Replay
from controller.tools.report.page import Page, Verdict
from controller.tools.report.plots import Chart, Curve, Mark
from drivers.protocols import Reading

_MOTORS = ("pos", "abl", "tilt")
_OVERVIEW_STRIDE = 5
_BEFORE_S, _AFTER_S = 4.0, 1.5
_ONE_EVENT_S = 5.0
"""A fault that comes so soon after another is told with it."""
_MAX_EVENTS = 500
_MAX_MARKS = 12

Sample = dict[tuple[str, str], float | None]
"""Values by the chart's label and the curve's."""
_TIME = ("", "time")


class _Clock(NamedTuple):
    """A recording's seconds by the clock: it was saved as it ended."""

    saved: str
    end_s: float

    def time(self, time_s: float) -> str:
        return self._format(time_s, "%H:%M:%S")

    def date_and_time(self, time_s: float) -> str:
        return self._format(time_s, "%H:%M:%S UTC on %-d %B %Y")

    def _format(self, time_s: float, pattern: str) -> str:
        try:
            saved = datetime.fromisoformat(self.saved).astimezone(UTC)
            return format(saved - timedelta(seconds=self.end_s - time_s), pattern)
        except (ValueError, OverflowError):  # The file was edited.
            return f"{time_s:.2f} s"


class Trace:
    """Watches a replay, and keeps what the page shows."""

    def __init__(self) -> None:
        self._overview: list[Sample] = []
        self._recent: deque[Sample] = deque(maxlen=round((_BEFORE_S + _AFTER_S) * 100))
        self._close_up: list[Sample] = []
        self._faults: list[tuple[float, Alarm]] = []
        """The last one and those that it brought on, each with its time."""
        self._start_s = self._end_s = 0.0
        self._events: deque[tuple[float, str, str]] = deque(maxlen=_MAX_EVENTS)
        self._marks: deque[Mark] = deque(maxlen=_MAX_MARKS)
        self._last: Frame | None = None
        self._scans = 0

    def __call__(self, time_s: float, frame: Frame, core: Deviator | None) -> None:
        sample = {_TIME: time_s, **_from_core(core), **_from_frame(frame)}
        if self._scans % _OVERVIEW_STRIDE == 0:
            self._overview.append(sample)
        self._scans += 1
        self._recent.append(sample)
        # Not by the state, which returns to Fault after each move of a healthy axis.
        known = {alarm.name for alarm in self._last.faults} if self._last else set()
        if new := [(time_s, alarm) for alarm in frame.faults if alarm.name not in known]:
            follows = self._faults and time_s <= self._faults[0][0] + _ONE_EVENT_S
            self._faults = [*self._faults, *new][:_MAX_MARKS] if follows else new
        if self._faults and time_s <= self._faults[0][0] + _AFTER_S:
            self._close_up = list(self._recent)
        self._note_events(time_s, frame)
        if self._last is None:
            self._start_s = time_s
        self._last, self._end_s = frame, time_s

    def page(self, name: str, replay: Replay) -> Page:
        header = replay.header
        clock = _Clock(header.saved, self._end_s)
        machine = "simulated machine" if header.simulated else "real machine"
        page = Page(self._title(clock), f"{name}; {machine}; release {header.release}")
        for time_s, (alarm, message) in self._faults:
            kind = ALARMS[alarm]
            page.fault(kind.description, f"{alarm}, {self._when(time_s, clock)}: {message}", kind.remedy)
        outcome = verdict(replay)
        if not outcome.good:
            page.paragraph(outcome)
        marks = list(self._marks)
        if replay.difference:
            marks.append(Mark(replay.difference.time_s, "first difference"))
        if self._close_up:
            page.heading("Around the last fault, scan by scan")
            _plot(page, self._close_up, marks)
        page.heading("Events")
        events = ((clock.time(time_s), f"{time_s:.2f}", *event) for time_s, *event in self._events)
        page.table(["UTC", "Time (s)", "Event", "Detail"], events)
        if header.simulated:
            page.paragraph("UTC is counted back from the saving. A fast simulator took less time than that.")
        page.heading("The whole recording")
        page.paragraph(
            "Angle, stage and following errors come from the replayed core; the rest is as recorded."
        )
        _plot(page, self._overview, marks)
        if outcome.good:
            page.heading("The replay")
            page.paragraph(f"This release's core was run again on the recorded inputs. {outcome.text}")
        return page

    def faults(self) -> list[str]:
        """The last fault and those that came with it, each with its remedy."""
        return [f"{name}: {message} {ALARMS[name].remedy}" for _, (name, message) in self._faults]

    def _title(self, clock: _Clock) -> str:
        if self._last and self._last.outputs is None:
            return f"The controller crashed at {clock.date_and_time(self._end_s)}"
        if not self._faults:
            return f"No fault, up to {clock.date_and_time(self._end_s)}"
        time_s = self._faults[0][0]
        return f"Fault {'before' if time_s == self._start_s else 'at'} {clock.date_and_time(time_s)}"

    def _when(self, time_s: float, clock: _Clock) -> str:
        return "from before the recording began" if time_s == self._start_s else f"at {clock.time(time_s)}"

    def _note_events(self, time_s: float, frame: Frame) -> None:
        events = []
        if outputs := frame.outputs:
            for command, reply in zip(frame.commands, outputs.replies, strict=False):
                answer = f"accepted as {reply.command_id}" if reply.accepted else f"refused: {reply.reason}"
                events.append((_describe(command), answer))
            events += [
                (f"{end.name} {end.id} {end.outcome.name.lower()}", end.message) for end in outputs.ended
            ]
        else:
            events.append(("The core raised an exception", ", ".join(map(_describe, frame.commands))))
        if self._last is None or frame.state is not self._last.state:
            events.append(("State", frame.state.name.lower()))
        known = {alarm.name for alarm in self._last.alarms} if self._last else set()
        for alarm in frame.alarms:
            if alarm.name not in known:
                events.append((alarm.name, alarm.message))
                self._marks.append(Mark(time_s, alarm.name))
        events += [(name, "cleared") for name in sorted(known - {alarm.name for alarm in frame.alarms})]
        self._events.extend((time_s, *event) for event in events)


def verdict(replay: Replay) -> Verdict:
    if replay.difference:
        return Verdict(str(replay.difference), good=False)
    if not replay.compared:
        return Verdict("Nothing could be replayed: the mechanism was never at rest in this recording.", False)
    return Verdict(f"All outputs are the same, in {replay.compared} of {replay.scans} scans replayed.", True)


def _describe(command: Command) -> str:
    fields = {} if isinstance(command, Configure) else dataclasses.asdict(command)
    return f"{type(command).__name__}({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


def _valid(reading: Reading) -> int | None:
    return reading.value if reading.valid else None


def _from_core(core: Deviator | None) -> Sample:
    if core is None:
        return {}
    snapshot = core.snapshot()
    return {
        ("Rotation (°)", "angle"): snapshot.rotation.position,
        ("Stage (mm)", "stage"): snapshot.stage.position,
        ("Following error", "rotation (″)"): snapshot.rotation.following_error * 3600,
        ("Following error", "stage (µm)"): snapshot.stage.following_error * 1000,
    }


def _from_frame(frame: Frame) -> Sample:
    sample: Sample = {}
    for motor in _MOTORS:
        status = getattr(frame.inputs, motor)
        sample["Speed (rpm)", motor] = status.speed_rpm if status.ready else None
        sample["Speed (rpm)", f"{motor} demand"] = frame.outputs and getattr(frame.outputs, motor).speed_rpm
        sample["Current (mA)", motor] = _valid(status.current_ma)
    sample["Encoder (counts)", "encoder"] = _valid(frame.inputs.sensors.encoder_counts)
    sample["Scale (counts)", "scale"] = _valid(frame.inputs.sensors.scale_counts)
    sample["Scan period (ms)", "period"] = round(frame.dt_s * 1000, 3)
    return sample


def _plot(page: Page, samples: list[Sample], marks: list[Mark]) -> None:
    times_s = [sample[_TIME] or 0.0 for sample in samples]
    charts = defaultdict(list)
    for chart, label in max(samples, key=len):
        if chart:
            values = [sample.get((chart, label)) for sample in samples]
            charts[chart].append(Curve(label, times_s, values, "dashed" if "demand" in label else "line"))
    shown = [mark for mark in marks if times_s[0] <= mark.x <= times_s[-1]]
    page.plot("Time (s)", *(Chart(label, curves) for label, curves in charts.items()), marks=shown)
