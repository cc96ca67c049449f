"""One key of the draft configuration: its entry, unit and help, and what is wrong with it."""

from controller.client import AsyncClient
from controller.panel.clicks import Clicks, Fields
from controller.panel.entries import TRUTH_VALUES, as_entry, parse_entry
from controller.panel.tags import Tag
from controller.settings.keys import Key, needs_initialize
from controller.typed import EntryError


class Field:
    def __init__(self, clicks: Clicks, key: Key, value: object) -> None:
        self._clicks, self._key = clicks, key
        self._text = as_entry(value)
        self.mistake = ""
        """Why the text in the entry did not get into the draft."""
        with Tag("form", "field") as self._row:
            name = f"field-{self._row.id}"
            Tag("label", text=key.name.rpartition(".")[2], **{"for": name})
            with Tag("div", "entry"):
                self._entry = self._build_entry().show(
                    id=name, name="entry", aria_label=key.name, aria_describedby=f"{name}-notes"
                )
                Tag("span", "unit", key.unit)
            with Tag("div", "notes", id=f"{name}-notes"):
                self._problem = Tag("p", "problem", role="alert")
                self._change = Tag("p", "change")
                Tag("p", "help", _help(key))
        clicks.listen(self._entry, "change", self._edited)

    def _build_entry(self) -> Tag:
        choices = TRUTH_VALUES if self._key.type is bool else self._key.choices
        if not choices:
            return Tag("input", defaultValue=self._text, maxlength=2000, autocomplete="off", spellcheck=False)
        with Tag("select") as entry:
            for choice in map(str, choices):
                Tag("option", text=choice, value=choice, defaultSelected=choice == self._text)
        return entry

    def show(self, value: object, current: object, problem: str) -> None:
        if as_entry(value) != self._text:
            self._text = as_entry(value)
            self.revert()
        problem = self.mistake or problem
        self._problem.show(problem)
        self._change.show("" if value == current else f"Changed from {as_entry(current) or 'not set'}")
        self._entry.show(data_value=self._text, aria_invalid="true" if problem else "false")

    def allow(self, allowed: bool) -> None:
        self._entry.show(disabled=not allowed)

    def revert(self) -> None:
        """Show the draft's value in place of what was typed."""
        self.mistake = ""
        self._clicks.call("fill", self._entry.props["id"], self._text)

    async def _edited(self, stamp_s: float, form: Fields) -> None:
        try:
            value = parse_entry(self._key, form["entry"])
        except EntryError as error:
            self.mistake = str(error)
            return

        async def write(m3: AsyncClient, _: Fields) -> None:
            await m3.edit_configuration({self._key.name: value})
            self.mistake = ""

        self.mistake = ""
        if not await self._clicks.perform(write, stamp_s, form):
            self.mistake = "This did not reach the draft. Type it again."


def _help(key: Key) -> str:
    notes = (
        key.help,
        f"Allowed: {key.allowed_with_unit}." if key.allowed and not key.choices else "",
        "Separate the items with semicolons." if key.is_list else "",
        "May be empty." if key.optional else "",
        "Needs a restart." if key.needs_restart else "",
        "Needs a new Initialize." if needs_initialize(key.name) else "",
    )
    return " ".join(filter(None, notes))
