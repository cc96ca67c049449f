"""Shows the three configurations under M3.Configuration, without holding up the event loop."""

import asyncio
import json
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

from controller.model.configuration import SUMMARY, Copy
from controller.model.nodes import Variable
from controller.opcua.nodes.key_nodes import KeyNodes
from controller.opcua.nodes.space import Space
from controller.settings.checking import unflatten
from controller.settings.errors import SettingsError
from controller.settings.files.history import Entry
from controller.settings.files.merging import Values
from controller.settings.files.storing import render_settings
from controller.settings.keys import changes, flatten, needs_restart
from controller.settings.schema import Settings

_SUMMARY = {node.name: node for node in SUMMARY if isinstance(node, Variable)}


class Copies(NamedTuple):
    current: Settings
    local: Settings | None
    """None is a file that does not load."""
    remote: Values
    at_start: Values
    versions: list[Entry]


class ConfigurationNodes:
    def __init__(self, space: Space, on_editable: Callable[[Variable], None]) -> None:
        """`on_editable` hears of each new variable of the draft."""
        self._space = space
        self._nodes = {
            copy: KeyNodes(space, copy, on_editable if copy is Copy.REMOTE else None) for copy in Copy
        }
        self._shown: Copies | None = None
        self._local: Values = {}

    async def show(self, copies: Copies) -> None:
        """One call at a time."""
        current = flatten(copies.current)
        self._local = flatten(copies.local) if copies.local else dict.fromkeys(self._local or current)
        for copy, values in (
            (Copy.REMOTE, copies.remote),
            (Copy.CURRENT, current),
            (Copy.LOCAL, self._local),
        ):
            await self._nodes[copy].show(values)
        # Last, so that a client that sees a new text finds its keys too.
        for name, value in (await asyncio.to_thread(_summary, copies, self._shown)).items():
            await self._space.write(_SUMMARY[name], value)
        self._shown = copies


def _summary(copies: Copies, shown: Copies | None) -> dict[str, object]:
    current, local = flatten(copies.current), copies.local
    summary: dict[str, object] = {
        "Edited": [change.key for change in changes(current, copies.remote)],
        "Unsaved": local and [change.key for change in changes(flatten(local), current)],
        "NeedsRestart": [each.key for each in changes(copies.at_start, current) if needs_restart(each.key)],
        "Versions": json.dumps([entry._asdict() for entry in copies.versions], ensure_ascii=False),
        "Problems": json.dumps(_problems(copies.remote), ensure_ascii=False),
        "RemoteText": _as_toml(copies.remote),
    }
    if shown is None or shown.current is not copies.current:
        summary["CurrentText"] = render_settings(copies.current)
    if shown is None or shown.local is not local:
        # Not the file's own text: nobody expects their comments to be public.
        summary["LocalText"] = local and render_settings(local)
    return summary


def _problems(draft: Values) -> list[dict[str, str]]:
    try:
        unflatten(draft)
    except SettingsError as error:
        return [{"key": key, "message": text} for key, text in (error.by_key or {"": str(error)}).items()]
    return []


def _as_toml(values: Values) -> str:
    """Of a draft, which need not be valid. JSON spells these values as TOML does, and is far quicker."""
    rows = [(*key.rpartition(".")[::2], value) for key, value in values.items() if value is not None]
    tables = list(dict.fromkeys(["", *(table for table, _, _ in rows)]))
    rows.sort(key=lambda row: tables.index(row[0]))
    lines = []
    for table, members in groupby(rows, key=lambda row: row[0]):
        parts = (part if part.isascii() and " " not in part else f'"{part}"' for part in table.split("."))
        lines += [f"\n[{'.'.join(parts)}]"] if table else []
        lines += [f"{name} = {json.dumps(value, ensure_ascii=False)}" for _, name, value in members]
    return "\n".join(lines) + "\n"
