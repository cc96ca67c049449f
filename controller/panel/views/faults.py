"""One page for a fault: what happened, what to do, and the seconds before it; and the earlier ones."""

from collections.abc import Sequence
from datetime import timedelta
from functools import partial

from controller.client import (
    Alarm,
    AsyncClient,
    ClientError,
    FaultExcerpt,
    NoServer,
    RecordedFault,
    State,
    Status,
)
from controller.mechanism.api.alarms import ALARMS
from controller.panel import wording
from controller.panel.clicks import Button, Clicks
from controller.panel.tags import Tag, card
from controller.panel.views.chart import Chart, Line, Mark
from controller.panel.views.view import View

_SLACK = timedelta(seconds=2)
"""The server may hear of a fault a little after its recording was saved."""
_NOT_RECORDED = "No recording yet. It is saved once the motors are off, if the disk has room."
_CRASH = "The controller ended because of a defect of its own."

# The title, the least span of the y axis, and the excerpt's curve for each line.
_CHARTS = (
    ("Rotation: turn (°)", 0.01, {"Encoder": "encoder_deg", "POS": "pos_deg", "ABL": "abl_deg"}),
    (
        "Rotation: speed (rpm)",
        100,
        {"POS": "pos_rpm", "POS asked": "pos_demand_rpm", "ABL": "abl_rpm", "ABL asked": "abl_demand_rpm"},
    ),
    (
        "Rotation: current (mA)",
        100,
        {"POS": "pos_ma", "POS limit": "pos_limit_ma", "ABL": "abl_ma", "ABL limit": "abl_limit_ma"},
    ),
    ("Tilt: travel (mm)", 0.01, {"Scale": "scale_mm", "Motor": "tilt_mm"}),
    ("Tilt: speed (rpm)", 100, {"Motor": "tilt_rpm", "Asked": "tilt_demand_rpm"}),
    ("Tilt: current (mA)", 100, {"Motor": "tilt_ma", "Limit": "tilt_limit_ma"}),
)


class FaultPlots:
    """Hidden until there is a fault to show."""

    def __init__(self) -> None:
        self._excerpt: FaultExcerpt | None = None
        self._shown: RecordedFault | None = None
        with Tag("section", "fault-plots", aria_label="Before the fault", hidden=True) as self.section:
            Tag("h2", text="The seconds before the fault")
            self._note = Tag("p", "help", _NOT_RECORDED)
            self._charts = Tag("div", "by-axis")

    def of(self, fault: RecordedFault | None) -> FaultExcerpt | None:
        """What is plotted, if it is this fault."""
        return self._excerpt if fault == self._shown else None

    def clear(self, coming: RecordedFault | None) -> None:
        self._excerpt, self._shown = None, None
        self._charts.clear()
        self._note.show("Reading the recording…" if coming else _NOT_RECORDED)

    async def show(self, m3: AsyncClient, fault: RecordedFault | None) -> None:
        if fault == self._shown:
            return
        self.clear(fault)
        if fault is None:
            return
        try:
            self._excerpt = await m3.fault_excerpt(fault.file)
        except NoServer:
            raise
        except ClientError as error:
            self._note.show(str(error))
        else:
            self._note.show(f"Drag across a plot to zoom. `m3 replay` shows more of {fault.file}.")
            self._draw(self._excerpt)
        self._shown = fault

    def _draw(self, excerpt: FaultExcerpt) -> None:
        times_s = [time_s or 0.0 for time_s in excerpt.curves["time_s"]]
        with self._charts:
            for title, least_span, curves in _CHARTS:
                lines = [
                    Line(name, list(zip(times_s, excerpt.curves[curve], strict=True)))
                    for name, curve in curves.items()
                ]
                chart = Chart(title, x_unit="s", least_span=least_span, group="fault")
                chart.show(lines, markers=[Mark(0, "Fault")])


def recording_of(status: Status, recorded: Sequence[RecordedFault]) -> RecordedFault | None:
    """That of the oldest active fault which has one. `recorded` is newest first."""
    for alarm in wording.faults(status):
        for each in recorded:
            if each.name == alarm.name and each.time >= alarm.since - _SLACK:
                return each
    return None


class Faults(View):
    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        self._recorded: tuple[RecordedFault, ...] = ()
        self._chosen: RecordedFault | None = None
        """An earlier fault that was opened. Without it, the page shows the present one."""
        self._active: list[str] = []
        self._told: list[tuple[str, str]] = []
        self._rows: dict[RecordedFault, Tag] = {}
        with Tag("div", "alarm card", data_tone="good", hidden=True) as self._all_well:
            Tag("h3", text="No fault now")
        with Tag("div", "story") as self._story:
            with card("What happened", "happened"):
                self._when = Tag("p", "help")
                self._lead = Tag("p", "lead")
                self._causes = Tag("ul")
            with card("What to do", "to-do"):
                self._remedy = Tag("p")
                self._meanwhile = Tag("p", "help")
                self._ways_out = {
                    method: Button(clicks, method, method, work, "primary")
                    for method, work in (
                        ("Recover", lambda m3, _: m3.recover(wait=False)),
                        ("Reset", lambda m3, _: m3.reset(wait=False)),
                    )
                }
                self._close = Tag("button", type="button").on("click", partial(self._choose, None))
        self._plots = FaultPlots()
        with card("Earlier faults"):
            self._list_note = Tag("p", "help")
            self._list = Tag("div", "earlier")

    def refresh(self) -> None:
        status = self.link.status
        active = wording.faults(status) if status else []
        if (names := [alarm.name for alarm in active]) != self._active:
            if set(names) - set(self._active):
                self._chosen = None  # A new fault must not hide behind an old one.
            self._active = names
        self._all_well.show(hidden=not status or bool(active or self._chosen))
        for part in (self._story, self._plots.section):
            part.show(hidden=not (active or self._chosen))
        way_out = wording.way_out(status) if status and active and not self._chosen else ""
        for method, button in self._ways_out.items():
            note = wording.destination(status) if method == "Recover" else ""
            button.show(hidden=method != way_out).refresh(note)
        self._close.show("Back to the present fault" if active else "Close", hidden=not self._chosen)
        for fault, row in self._rows.items():
            row.show(aria_current="true" if fault == self._chosen else "false")
        if self._chosen:
            self._tell_of_earlier(self._chosen)
        elif status and active:
            self._tell_of_present(status, active)

    async def fetch(self) -> None:
        self._recorded = await self.link.client.recorded_faults()
        present = self._present()
        self._show_list([each for each in self._recorded if each != present])
        await self._plots.show(self.link.client, self._chosen or present)

    def _present(self) -> RecordedFault | None:
        return recording_of(self.link.status, self._recorded) if self.link.status else None

    def _choose(self, fault: RecordedFault | None) -> None:
        self._chosen = fault
        self._plots.clear(fault or self._present())
        self.refresh()
        self.clicks.call("toTop")

    def _tell_of_present(self, status: Status, active: Sequence[Alarm]) -> None:
        self._when.show(f"{wording.clock(active[0].since)} UTC")
        self._lead.show(f"{_what_stopped(self._plots.of(self._present()))} {_what_follows(status)}".strip())
        self._tell([(alarm.name, alarm.message) for alarm in active])
        self._remedy.show(" ".join(dict.fromkeys(alarm.remedy for alarm in active)))
        foci = ", ".join(map(wording.title, status.reachable_foci if status.state is State.FAULT else ()))
        self._meanwhile.show(foci and f"Still in reach, on the Observe view: {foci}.")

    def _tell_of_earlier(self, fault: RecordedFault) -> None:
        excerpt = self._plots.of(fault)
        causes = {fault.name: ""} | (excerpt.faults if excerpt else {})
        self._when.show(f"An earlier fault, of {wording.clock(fault.time, seconds=False)} UTC")
        self._lead.show(_what_stopped(excerpt))
        self._tell(list(causes.items()))
        remedies = dict.fromkeys(ALARMS[name].remedy for name in causes if name in ALARMS)
        self._remedy.show(" ".join(remedies) or "Keep the recording and the controller's log.")
        self._meanwhile.show("That was the advice at the time.")

    def _tell(self, causes: list[tuple[str, str]]) -> None:
        """Each fault's name and message."""
        if causes == self._told:
            return
        self._told = causes
        with self._causes.clear():
            for name, message in causes:
                with Tag("li"):
                    Tag("p", text=_description(name))
                    Tag("p", "help", f"{name}: {message}" if message else name)

    def _show_list(self, faults: list[RecordedFault]) -> None:
        self._list_note.show(
            "Those whose recordings are kept. Times are UTC." if faults else "None is recorded."
        )
        if faults == list(self._rows):
            return
        self._rows = {}
        with self._list.clear():
            for fault in faults:
                with Tag("button", type="button").on("click", partial(self._choose, fault)) as row:
                    Tag("time", text=wording.clock(fault.time, seconds=False))
                    Tag("b", text=fault.name)
                    Tag("span", text=_description(fault.name))
                self._rows[fault] = row


def _description(name: str) -> str:
    return ALARMS[name].description if name in ALARMS else _CRASH if name == "Crash" else ""


def _what_stopped(excerpt: FaultExcerpt | None) -> str:
    if excerpt is None:
        return ""
    if excerpt.state is State.MOVING and excerpt.goal:
        return f"The mirror stopped on its way to {wording.title(excerpt.goal)}."
    if excerpt.state is State.INITIALIZING:
        return "The mirror stopped while it was initializing."
    if excerpt.state in (State.MOVING, State.STOPPING):
        return "The mirror stopped during a move."
    return "The fault came while the mirror stood still."


def _what_follows(status: Status) -> str:
    if status.focus and status.in_position:
        return f"You can observe at {wording.title(status.focus)}."
    return "" if status.in_position else "Do not observe: it is not in position."
