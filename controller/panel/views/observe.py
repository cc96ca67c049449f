"""The observer's view: a button for each focus, the mirror's picture, and the next thing to do."""

import json
from functools import partial

from controller.client import AsyncClient, Command, State, Status
from controller.panel import wording
from controller.panel.clicks import Button, Clicks, Fields
from controller.panel.link import Position
from controller.panel.tags import Tag, choice_field
from controller.panel.views.drawing import FromAbove, FromTheSide
from controller.panel.views.view import View

LARGE_BUTTONS = 5
_SAID_BY_THE_STATE = ("AwayFromFocus",)
_DOUBTS = ("RotationInDoubt", "TiltInDoubt")


class Observe(View):
    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        with Tag("section", "advice card", aria_label="What to do") as self._advice:
            self._advice_text = Tag("p")
            self._remedies = {
                method: Button(clicks, caption, method, work, "primary")
                for caption, method, work in (
                    ("Recover", "Recover", lambda m3, _: m3.recover(wait=False)),
                    ("Initialize", "Initialize", lambda m3, _: m3.initialize(wait=False)),
                    ("Reset", "Reset", lambda m3, _: m3.reset(wait=False)),
                    ("End manual mode", "SetManual", lambda m3, _: m3.set_manual(False, wait=False)),
                )
            }
        with Tag("form", "choice"):
            # The foci that were offered with a recovery. No other click may reset a fault.
            self._recovering = Tag("input", type="hidden", name="recover", value="[]")
            self._foci = Tag("div", "foci", role="group", aria_label="Foci")
        with Tag("div", "drawings"):
            self._above, self._side = FromAbove(), FromTheSide()
        self._positions: tuple[Position, ...] = ()
        self._buttons: dict[Position, Button] = {}
        self._go: Button | None = None

    def refresh(self) -> None:
        status = self.link.status
        text, method = _advice(status) if status else ("", "")
        self._advice.show(hidden=not text)
        self._advice_text.show(text)
        for each, button in self._remedies.items():
            button.show(hidden=each != method).refresh(
                wording.destination(status) if each == "Recover" else ""
            )
        if status is None:
            return
        if self._positions != self.link.positions:
            self._positions = self.link.positions
            self._build_foci()
        recovering = status.state is State.FAULT or method == "Recover"
        self._recovering.show(value=json.dumps(status.reachable_foci if recovering else []))
        obstacle = wording.obstacle(self.link, "RecoverTo" if recovering else "GoTo")
        for position, button in self._buttons.items():
            mark, note = _standing(position, status)
            button.show(data_mark=mark).refresh(note, obstacle or wording.out_of_reach(status, position.name))
        if self._go:
            self._go.refresh(obstacle=obstacle)
        self._above.show(status, self._positions[:LARGE_BUTTONS])
        self._side.show(status, self._positions)

    def _build_foci(self) -> None:
        self._foci.clear()
        self._go = None
        with self._foci:
            self._buttons = {each: self._focus_button(each.name) for each in self._positions[:LARGE_BUTTONS]}
            if others := self._positions[LARGE_BUTTONS:]:
                with Tag("div", "others"):
                    choice_field("Other positions", "name", ((p.name, wording.title(p.name)) for p in others))
                    self._go = Button(self.clicks, "Go", "GoTo", lambda m3, form: _go(form["name"], m3, form))

    def _focus_button(self, name: str) -> Button:
        return Button(self.clicks, wording.title(name), "GoTo", partial(_go, name), "focus")


async def _go(name: str, m3: AsyncClient, form: Fields) -> Command:
    return await m3.goto(name, recover=name in json.loads(form["recover"]), wait=False)


def _standing(position: Position, status: Status) -> tuple[str, str]:
    """A focus button's mark, and its second line."""
    if status.state is State.MOVING and status.requested_focus == position.name:
        return "target", "On the way"
    if status.focus == position.name and status.in_position:
        return "here", "In position"
    if status.state is State.FAULT:
        return "", "Still in reach"
    if position.rotation_deg is None:
        return "", f"Tilt {wording.degrees(position.tilt_deg, 0)}"
    return "", f"Rotation {wording.degrees(position.rotation_deg, 0)}"


def _advice(status: Status) -> tuple[str, str]:
    """What stands between the observer and the sky, and the method that removes it, if one does."""
    if status.state is State.FAULT:
        remedies = (alarm.remedy for alarm in wording.faults(status))
        return next(remedies, "The cause is gone."), wording.way_out(status)
    if status.lock_reason:
        return "", ""  # The lock's bar says it.
    if status.manual:
        return "Manual mode is on: an engineer may be moving single motors.", "SetManual"
    if status.state is State.UNINITIALIZED and not status.inhibited:
        method = "Recover" if status.recovery_focus else "Initialize"
        return "The mirror must find its references before it can go to a focus. It will move.", method
    warnings = [alarm for alarm in status.alarms if alarm.name not in _SAID_BY_THE_STATE]
    warnings.sort(key=lambda alarm: (alarm.name not in _DOUBTS, not alarm.needs_person))
    return next((f"{wording.rank(alarm)}: {alarm.message} {alarm.remedy}" for alarm in warnings), ""), ""
