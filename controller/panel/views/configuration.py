"""Edits the remote configuration, a draft that all clients share, and compares it with the current one."""

import json
from functools import partial
from itertools import groupby
from typing import Any

from controller.client import AsyncClient, Command
from controller.panel.clicks import Button, Clicks, Fields
from controller.panel.entries import as_entry, read_keys
from controller.panel.tags import Tag, card
from controller.panel.views.field import Field
from controller.panel.views.view import View
from controller.security.roles import Role
from controller.settings.keys import find_key
from controller.typed import EntryError

_POSITIONS_PER_SECTION = 10
_MAX_LISTED = 30
_PATHS = [
    f"M3.Configuration.{name}"
    for name in ("CurrentText", "RemoteText", "Problems", "Unsaved", "NeedsRestart")
]


class Configuration(View):
    FETCH_S = 0.3

    def __init__(self, clicks: Clicks) -> None:
        super().__init__(clicks)
        self._read: list[Any] = []
        self._current: dict[str, Any] = {}
        self._draft: dict[str, Any] = {}
        self._problems: dict[str, str] = {}
        self._sections: dict[str, list[str]] = {}
        self._section = ""
        self._tabs: dict[str, Tag] = {}
        self._fields: dict[str, Field] = {}
        self._tab_row = Tag("div", "sections", role="group", aria_label="Sections")
        self._form = Tag("div", "tables")
        with card("Changes", "changes"):
            with Tag("div", "controls"):
                self._buttons = [
                    Button(clicks, "Apply", "LoadRemoteConfiguration", self._apply, "primary"),
                    Button(clicks, "Discard", "DiscardRemoteConfiguration", self._discard),
                    Button(clicks, "Save", "SaveConfiguration", lambda m3, _: m3.save_configuration()),
                ]
            self._changes = Tag("ul")

    def refresh(self) -> None:
        for button in self._buttons:
            button.refresh()
        for name, field in self._fields.items():
            field.allow(self.link.role is Role.ENGINEER)
            field.show(self._draft[name], self._current.get(name), self._problems.get(name, ""))

    async def fetch(self) -> None:
        read = list((await self.link.client.read_many(_PATHS)).values())
        if read == self._read:
            return
        current, draft, problems, unsaved, restart = read
        self._read, self._current, self._draft = read, read_keys(current or ""), read_keys(draft or "")
        self._problems = {problem["key"]: problem["message"] for problem in json.loads(problems or "[]")}
        if (sections := _sections(list(self._draft))) != self._sections:
            self._sections = sections
            self._build_tabs()
            self._open(self._section if self._section in sections else next(iter(sections)))
        self._show_changes(unsaved or (), restart or ())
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
        self._form.clear()
        for table, names in groupby(self._sections[section], lambda name: name.rpartition(".")[0]):
            with self._form, card(table):
                for name in names:
                    if key := find_key(name):
                        self._fields[name] = Field(self.clicks, key, self._draft[name])

    def _show_changes(self, unsaved: tuple[str, ...], restart: tuple[str, ...]) -> None:
        current, draft = self._current, self._draft
        edited = [name for name in current | draft if current.get(name) != draft.get(name)]
        for section, tab in self._tabs.items():
            names = set(self._sections[section])
            tab.show(
                data_mark="wrong" if names & set(self._problems) else "edited" if names & set(edited) else ""
            )
        self._changes.clear()
        with self._changes:
            for name, problem in list(self._problems.items())[:_MAX_LISTED]:
                Tag("li", "problem", f"{name}: {problem}".removeprefix(": "))
            for name in edited[:_MAX_LISTED]:
                old, new = (as_entry(copy.get(name)) or "not set" for copy in (current, draft))
                with Tag("li", text=f"{name} "):
                    Tag("b", "change", f"{old} → {new} {key.unit if (key := find_key(name)) else ''}")
            if len(edited) > _MAX_LISTED:
                Tag("li", text=f"and {len(edited) - _MAX_LISTED} more")
            if not edited:
                Tag("li", "help", "The draft is the same as the configuration in force.")
            for names_left, state in (
                (unsaved, "In force, but not saved"),
                (restart, "Waiting for a restart"),
            ):
                if names_left:
                    more = ", …" if len(names_left) > _MAX_LISTED else ""
                    Tag("li", "change", f"{state}: {', '.join(names_left[:_MAX_LISTED])}{more}")

    async def _apply(self, m3: AsyncClient, _: Fields) -> Command:
        for name, field in self._fields.items():
            if field.mistake:
                raise EntryError(f"Not applied. {name}: {field.mistake}")
        return await m3.apply_configuration()

    async def _discard(self, m3: AsyncClient, _: Fields) -> Command:
        command = await m3.discard_configuration()
        for field in self._fields.values():
            field.revert()
        return command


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
