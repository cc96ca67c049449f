"""Edits the remote configuration, a draft that all clients share, and saves it."""

from functools import partial
from itertools import groupby

from controller.client import AsyncClient, ClientError
from controller.panel import draft, wording
from controller.panel.clicks import Button, Clicks, Fields
from controller.panel.entries import as_entry
from controller.panel.tags import Tag, card
from controller.panel.views.field import Field
from controller.panel.views.view import View
from controller.security.roles import Role
from controller.settings.keys import find_key

_POSITIONS_PER_SECTION = 10
_MAX_LISTED = 30


class Configuration(View):
    FETCH_S = 0.3

    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        self._reader = draft.Reader()
        self._copies = draft.Copies({}, {}, {}, (), ())
        self._seen: dict[str, object] = {}
        """The edits that this person has typed, or has been told of. Save takes no others."""
        self._sections: dict[str, list[str]] = {}
        self._section = ""
        self._tabs: dict[str, Tag] = {}
        self._fields: dict[str, Field] = {}
        # One form, so that Save gets every entry as it stands on the screen, and Enter presses it.
        with Tag("form", "choice"):
            self._tab_row = Tag("div", "sections", role="group", aria_label="Sections")
            self._tables = Tag("div", "tables")
            with card("Changes", "changes"):
                with Tag("div", "controls"):
                    self._save_button = Button(clicks, "Save", "SaveConfiguration", self._save, "primary")
                    self._save_button.show(type="submit")
                    self._discard_button = Button(
                        clicks, "Discard", "DiscardRemoteConfiguration", self._discard
                    )
                self._changes = Tag("ul")

    def refresh(self) -> None:
        copies = self._copies
        # Only what must first be put in force has to wait for the mirror.
        method = "LoadRemoteConfiguration" if copies.edited else "SaveConfiguration"
        self._save_button.refresh("and put in force", wording.obstacle(self.link, method))
        self._discard_button.refresh()
        for name, field in self._fields.items():
            field.allow(self.link.role is Role.ENGINEER)
            field.show(copies.draft[name], copies.current.get(name), copies.problems.get(name, ""))

    async def fetch(self) -> None:
        if (copies := await self._reader.read(self.link.client)) is self._copies:
            return
        self._copies = copies
        if (sections := _sections(list(copies.draft))) != self._sections:
            self._sections = sections
            self._build_tabs()
            self._open(self._section if self._section in sections else next(iter(sections)))
        self._state_ranges()
        self._show_changes()
        self.refresh()

    def _build_tabs(self) -> None:
        self._tab_row.clear()
        with self._tab_row:
            self._tabs = {name: Tag("button", text=name, type="button") for name in self._sections}
        for name, tab in self._tabs.items():
            tab.on("click", partial(self._open, name))

    def _open(self, section: str) -> None:
        self._section, self._fields = section, {}
        for name, tab in self._tabs.items():
            tab.show(aria_current="true" if name == section else "false")
        self._tables.clear()
        for table, names in groupby(self._sections[section], lambda name: name.rpartition(".")[0]):
            with self._tables, card(table):
                for name in names:
                    if key := find_key(name):
                        self._fields[name] = Field(self.clicks, key, self._copies.draft[name], self._seen)
        self._state_ranges()

    def _state_ranges(self) -> None:
        for field in self._fields.values():
            field.state_range(self._copies.draft)

    def _show_changes(self) -> None:
        copies, edited = self._copies, self._copies.edited
        for section, tab in self._tabs.items():
            names = set(self._sections[section])
            tab.show(
                data_mark="wrong" if names & set(copies.problems) else "edited" if names & set(edited) else ""
            )
        self._changes.clear()
        with self._changes:
            for complaint in copies.complaints[:_MAX_LISTED]:
                Tag("li", "problem", complaint)
            for name in list(edited)[:_MAX_LISTED]:
                old, new = (as_entry(copy.get(name)) or "not set" for copy in (copies.current, copies.draft))
                with Tag("li", text=f"{name} "):
                    Tag("b", "change", f"{old} → {new} {key.unit if (key := find_key(name)) else ''}")
            if len(edited) > _MAX_LISTED:
                Tag("li", text=f"and {len(edited) - _MAX_LISTED} more")
            if copies.unsaved is None:
                Tag("li", "problem", "The stored file does not load. The controller's log says why.")
            elif copies.unsaved:
                Tag("li", "change", f"The stored file differs in: {draft.named(copies.unsaved)}")
            elif not edited:
                Tag("li", "help", "No changes.")
            if copies.restart:
                Tag("li", "change", f"Waiting for a restart: {draft.named(copies.restart)}")

    async def _save(self, m3: AsyncClient, form: Fields) -> None:
        for field in list(self._fields.values()):
            await field.catch_up(m3, form)
        copies = await self._reader.read(m3)
        edited, seen = copies.edited, dict(self._seen)
        self._seen.update(edited)
        if unseen := [name for name, value in edited.items() if name not in seen or seen[name] != value]:
            raise ClientError(
                f"Not saved yet. The draft, which everyone shares, also changes {draft.named(unseen)}. "
                "Look at Changes, then Save again or Discard."
            )
        if gone := [name for name, value in seen.items() if copies.draft.get(name) != value]:
            for name in gone:
                del self._seen[name]
            raise ClientError(f"Not saved. Someone else has taken back the change of {draft.named(gone)}.")
        self.clicks.say(await draft.save(m3, copies))
        self._seen.clear()

    async def _discard(self, m3: AsyncClient, _: Fields) -> None:
        await m3.discard_configuration()
        self._seen.clear()
        for field in self._fields.values():
            field.revert()
        self.clicks.say("The changes are discarded.")


def _sections(names: list[str]) -> dict[str, list[str]]:
    """The keys by their first table. Many positions are split up, to keep the page quick."""
    sections: dict[str, list[str]] = {}
    positions = list(dict.fromkeys(name.split(".")[1] for name in names if name.startswith("positions.")))
    for name in names:
        section, *rest = name.split(".")
        if section == "positions" and len(positions) > _POSITIONS_PER_SECTION:
            first = positions.index(rest[0]) // _POSITIONS_PER_SECTION * _POSITIONS_PER_SECTION
            section += f" {first + 1}–{min(first + _POSITIONS_PER_SECTION, len(positions))}"
        if rest:  # The format's version is not for editing.
            sections.setdefault(section, []).append(name)
    return sections
