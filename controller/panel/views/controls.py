"""The engineer's hand controls: free moves, jogs, references, teaching, the lock, and repairs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from controller.client import AsyncClient, Command
from controller.mechanism.api.commands import PARTS
from controller.panel import wording
from controller.panel.clicks import Button, Clicks, Fields, Work
from controller.panel.tags import Tag, card, choice_field, text_field
from controller.panel.views.teach import Teach
from controller.typed import parse_number

_JOGGED = (
    ("rotation", "POS and ABL (°)"),
    ("pos", "POS alone (°)"),
    ("abl", "ABL alone (°)"),
    ("tilt", "Tilt (mm)"),
)


class Controls:
    def __init__(self, clicks: Clicks) -> None:
        self._clicks = clicks
        self._buttons: list[Button] = []
        with Tag("div", "hand"):
            with _form("Free move", "An axis whose field is empty stays where it is."):
                text_field("Rotation (°)", "rotation")
                text_field("Tilt (°)", "tilt")
                self._add("Move", "MoveTo", _move, submits=True)
            self._teach = Teach(clicks)
            with _form("Jog", "A short, slow step in manual mode. Enter goes by the step's sign."):
                choice_field("Motor", "motor", _JOGGED)
                text_field("Step", "step", "0.1")
                with Tag("div", "pair"):
                    self._add("Jog −", "Jog", partial(_jog, -1))
                    self._add("Jog +", "Jog", partial(_jog, 1))
                self._add("Jog", "Jog", partial(_jog, None), submits=True).show(hidden=True)
                self._manual_on = self._add("Start manual mode", "SetManual", partial(_set_manual, True))
                self._manual_off = self._add("End manual mode", "SetManual", partial(_set_manual, False))
            with _form("Lock", "Stops, and refuses all moves. It is no protection for people."):
                text_field("Reason", "reason")
                self._add("Lock", "Lock", lambda m3, form: m3.lock(form["reason"], wait=False), submits=True)
            with _form("Doubt", "Believes the axis's sensor as it now reads. Check a port on sky first."):
                choice_field("Axis", "axis", (("rotation", "Rotation"), ("tilt", "Tilt")))
                text_field("What was checked", "reason")
                self._add(
                    "End the doubt",
                    "EndDoubt",
                    lambda m3, form: m3.end_doubt(form["axis"], form["reason"]),
                    submits=True,
                )
            with _form("Broken part", "Without it, its axis moves slowly, on what is left."):
                choice_field("Part", "part", ((part, wording.title(part)) for part in PARTS))
                text_field("What is wrong", "reason")
                self._add(
                    "Take out of service",
                    "TakeOutOfService",
                    lambda m3, form: m3.take_out_of_service(form["part"], form["reason"]),
                    submits=True,
                )
                self._add(
                    "Return to service",
                    "ReturnToService",
                    lambda m3, form: m3.return_to_service(form["part"]),
                )
            with _form("References", "Both move the mirror."):
                self._add("Calibrate the clutch", "Calibrate", lambda m3, _: m3.calibrate(wait=False))
                self._add(
                    "Home and calibrate", "InitializeFull", lambda m3, _: m3.initialize(full=True, wait=False)
                )
            with _form("Flight recorder", "Writes the last minutes to a file on the controller's computer."):
                self._add("Save the recording", "SaveRecording", lambda m3, _: m3.save_recording())

    def refresh(self) -> None:
        status = self._clicks.link.status
        manual = bool(status and status.manual)
        self._manual_on.show(hidden=manual)
        self._manual_off.show(hidden=not manual)
        self._teach.refresh()
        for button in self._buttons:
            button.refresh()

    def _add(self, caption: str, method: str, work: Work, *, submits: bool = False) -> Button:
        """Enter in a form's field presses the button that `submits`."""
        button = Button(self._clicks, caption, method, work)
        self._buttons.append(button.show(type="submit" if submits else "button"))
        return self._buttons[-1]


@contextmanager
def _form(title: str, help_text: str) -> Iterator[None]:
    with card(title):
        Tag("p", "help", help_text)
        with Tag("form", "controls"):
            yield


async def _move(m3: AsyncClient, form: Fields) -> Command:
    rotation_deg, tilt_deg = (
        parse_number(form[axis], f"The {axis}", "°") if form[axis].strip() else None
        for axis in ("rotation", "tilt")
    )
    return await m3.move(rotation_deg=rotation_deg, tilt_deg=tilt_deg, wait=False)


async def _jog(sign: int | None, m3: AsyncClient, form: Fields) -> Command:
    step = parse_number(form["step"], "The step", "mm" if form["motor"] == "tilt" else "°")
    return await m3.jog(form["motor"], sign * abs(step) if sign else step, wait=False)


async def _set_manual(on: bool, m3: AsyncClient, _form: Fields) -> Command:
    return await m3.set_manual(on, wait=False)
