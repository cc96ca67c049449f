"""The alarms that need attention, and the history of alarms and commands."""

from collections import deque
from datetime import UTC, datetime, timedelta

from controller.client import Alarm, Event
from controller.mechanism.api.alarms import ALARMS
from controller.model.events import SEVERITIES
from controller.panel import wording
from controller.panel.clicks import Button, Clicks
from controller.panel.tags import Tag, card, text_field
from controller.panel.views.view import View

HISTORY_ROWS = 100
# The server gives the oldest first, so the newest are found by looking ever further back.
_LOOK_BACK = (timedelta(minutes=10), timedelta(hours=2), timedelta(days=1), timedelta(days=7))
_CLOCK_SLACK = timedelta(days=1)
_FIELDS = ("ActiveState/Id", "AckedState/Id", "Comment", "2:CommandName", "ConditionName")
_NOTICES = {name for name, kind in ALARMS.items() if not kind.needs_person}


class Alarms(View):
    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        self._alarms: tuple[Alarm, ...] | None = None
        self._events: list[Event] | None = None
        self._own_buttons: list[Button] = []
        with card("Alarms"), Tag("form"):
            self._list = Tag("ul")
            with Tag("div", "controls"):
                text_field("Comment for the acknowledgement", "comment")
                self._buttons = [
                    self._acknowledge_button("Acknowledge all", "").show(type="submit"),
                    Button(clicks, "Reset", "Reset", lambda m3, _: m3.reset(wait=False)),
                ]
        with card("History"):
            Tag(
                "p", "help", f"The newest {HISTORY_ROWS} alarms and commands of the last week. Times are UTC."
            )
            self._history = Tag("ol", "history")

    def refresh(self) -> None:
        for button in (*self._buttons, *self._own_buttons):
            button.refresh()

    async def fetch(self) -> None:
        if (alarms := await self.link.client.alarms()) != self._alarms:
            self._alarms = alarms
            self._show_alarms(alarms)
        if (events := await self._newest_events()) != self._events:
            self._events = events
            self._history.clear()
            with self._history:
                for event in reversed(events):
                    _history_row(event)

    def _show_alarms(self, alarms: tuple[Alarm, ...]) -> None:
        self._list.clear()
        self._own_buttons = []
        with self._list:
            if not alarms:
                with Tag("li", "alarm", data_tone="good"):
                    Tag("h3", text="No alarms")
            for alarm in sorted(alarms, key=lambda each: (not each.active, each.severity != "fault")):
                self._show_alarm(alarm)

    def _show_alarm(self, alarm: Alarm) -> None:
        standing = f"Active since {wording.clock(alarm.since)} UTC" if alarm.active else "Cleared"
        if alarm.needs_person:
            standing += f" · {'' if alarm.acknowledged else 'not '}acknowledged"
        with Tag("li", "alarm", data_tone=alarm.severity if alarm.active else "past"):
            with Tag("div"):
                Tag("h3", text=f"{wording.rank(alarm)}: {alarm.name}")
                Tag("p", text=alarm.message)
                if alarm.active:
                    Tag("p", "remedy", f"What to do: {alarm.remedy}")
                Tag("p", "help", standing)
            if not alarm.acknowledged:
                self._own_buttons.append(self._acknowledge_button("Acknowledge", alarm.name))

    def _acknowledge_button(self, caption: str, name: str) -> Button:
        return Button(
            self.clicks, caption, "Acknowledge", lambda m3, form: m3.acknowledge(name, form["comment"])
        )

    async def _newest_events(self) -> list[Event]:
        if self._events:
            known = {event.id for event in self._events}
            news = [event for event in await self._since(self._events[-1].time) if event.id not in known]
            return [*self._events, *news][-HISTORY_ROWS:]
        for span in _LOOK_BACK:
            if len(events := await self._since(datetime.now(UTC) - span)) == HISTORY_ROWS:
                break
        return events

    async def _since(self, start: datetime) -> list[Event]:
        newest: deque[Event] = deque(maxlen=HISTORY_ROWS)
        async for event in self.link.client.events(start, datetime.now(UTC) + _CLOCK_SLACK, fields=_FIELDS):
            newest.append(event)
        return list(newest)


def _history_row(event: Event) -> None:
    fields, message = event.fields, event.message
    kind = "Command" if "2:CommandName" in fields else "Edit"
    if "ActiveState/Id" in fields:
        severity = next((name.name for name, level in SEVERITIES.items() if event.severity == level), "alarm")
        name, comment = fields.get("ConditionName", event.source), fields.get("Comment")
        kind = (
            "Cleared" if not fields["ActiveState/Id"] else "Notice" if name in _NOTICES else severity.title()
        )
        message = f"{name}: {message}"
        # A notice counts as acknowledged from its start, with nobody having seen it.
        if fields.get("AckedState/Id") and (comment or name not in _NOTICES):
            message += f" Acknowledged: {comment}" if comment else " Acknowledged."
    with Tag("li", data_kind=kind):
        Tag("time", text=wording.clock(event.time))
        Tag("b", text=kind)
        Tag("span", text=message)
