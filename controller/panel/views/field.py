"""One key of the draft configuration: its entry, unit and help, and what is wrong with it."""

from collections.abc import Mapping

from controller.client import AsyncClient
from controller.panel.clicks import Clicks, Fields
from controller.panel.entries import TRUTH_VALUES, as_entry, parse_entry
from controller.panel.tags import Tag
from controller.settings.keys import Key, needs_initialize
from controller.settings.ranges import narrowed
from controller.typed import EntryError


class Field:
    def __init__(self, clicks: Clicks, key: Key, value: object, seen: dict[str, object]) -> None:
        """It notes in `seen` what it writes to the draft."""
        self._clicks, self._key, self._seen = clicks, key, seen
        self._text = as_entry(value)
        self._mistake = ""
        """Why the text in the entry did not get into the draft."""
        with Tag("div", "field") as self._row:
            name = f"field-{self._row.id}"
            Tag("label", text=key.name.rpartition(".")[2], **{"for": name})
            with Tag("div", "entry"):
                self._entry = self._build_entry().show(
                    id=name, name=key.name, aria_label=key.name, aria_describedby=f"{name}-notes"
                )
                Tag("span", "unit", key.unit)
            with Tag("div", "notes", id=f"{name}-notes"):
                self._problem = Tag("p", "problem", role="alert")
                self._change = Tag("p", "change")
                self._help = Tag("p", "help")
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
        problem = self._mistake or problem
        self._problem.show(problem)
        self._change.show("" if value == current else f"Changed from {as_entry(current) or 'not set'}")
        self._entry.show(data_value=self._text, aria_invalid="true" if problem else "false")

    def state_range(self, draft: Mapping[str, object]) -> None:
        self._help.show(_help(narrowed(self._key, draft)))

    def allow(self, allowed: bool) -> None:
        self._entry.show(disabled=not allowed)

    def revert(self) -> None:
        """Show the draft's value in place of what was typed."""
        self._mistake = ""
        self._clicks.call("fill", self._entry.props["id"], self._text)

    async def catch_up(self, m3: AsyncClient, form: Fields) -> None:
        """Write what is on the screen to the draft: it may still be being typed, or have been lost."""
        if form.get(self._key.name, self._text) != self._text:
            await self._write(m3, self._parse(form))

    async def _edited(self, stamp_s: float, form: Fields) -> None:
        try:
            value = self._parse(form)
        except EntryError:
            return
        if not await self._clicks.perform(lambda m3, _: self._write(m3, value), stamp_s, form):
            self._mistake = "This did not reach the draft. Save sends it again."

    def _parse(self, form: Fields) -> object:
        self._mistake = ""
        try:
            return parse_entry(self._key, form[self._key.name])
        except EntryError as error:
            self._mistake = str(error)
            raise EntryError(f"Not saved. {self._key.name}: {error}") from None

    async def _write(self, m3: AsyncClient, value: object) -> None:
        await m3.edit_configuration({self._key.name: value})
        self._seen[self._key.name], self._mistake = value, ""


def _help(key: Key) -> str:
    notes = (
        key.help,
        f"Allowed: {key.allowed_with_unit}{key.given}." if key.allowed and not key.choices else "",
        "Separate the items with semicolons." if key.is_list else "",
        "May be empty." if key.optional else "",
        "Needs a restart." if key.needs_restart else "",
        "Needs a new Initialize." if needs_initialize(key.name) else "",
    )
    return " ".join(filter(None, notes))
