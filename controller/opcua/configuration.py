"""The current, the local and the remote configuration, and the ways from one to another."""

import asyncio
import json
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import structlog
from asyncua import ua

from controller.mechanism.api.commands import Configure, Reply, Teach
from controller.model.configuration import IS_SET, SUMMARY, Copy
from controller.model.nodes import Variable
from controller.opcua.events import Events
from controller.opcua.key_nodes import KeyNodes
from controller.opcua.saving import Saving
from controller.opcua.space import Space
from controller.opcua.stack.nodes import status
from controller.opcua.stack.server import RepairedServer
from controller.opcua.values import node_id
from controller.runtime.link.messages import ServerLink
from controller.security.check import check_security
from controller.security.files import SecurityError
from controller.security.roles import Caller
from controller.settings.checking import shown, unflatten
from controller.settings.errors import SettingsError
from controller.settings.keys import Change, Value, difference, flatten, needs_initialize, needs_restart
from controller.settings.loading import load_settings, parse_settings
from controller.settings.schema import Settings, name_key
from controller.settings.storing import render_settings, store_settings

_SUMMARY = {node.name: node for node in SUMMARY if isinstance(node, Variable)}
_MAX_LISTED = 20
_log = structlog.get_logger()


class Configuration:
    """The scan owns the current configuration, and the file the local one. The remote one lives only here."""

    def __init__(
        self,
        server: RepairedServer,
        space: Space,
        events: Events,
        saving: Saving,
        link: ServerLink,
        path: Path,
        state_dir: Path,
    ) -> None:
        self._server, self._space, self._events, self._saving = server, space, events, saving
        self._link, self._path, self._state_dir = link, path, state_dir
        self._nodes = {copy: KeyNodes(space, copy) for copy in Copy}
        self._at_start = self._current = link.settings
        self._local: Settings | None = None
        self._remote = flatten(self._current)
        self._file_lock = asyncio.Lock()
        self._file_stamp: object = object()

    async def show_current(self, settings: Settings) -> None:
        """The draft takes the changes over, or loading it would undo a Teach."""
        values = flatten(settings)
        for key, _, new in difference(self._current, settings):
            table = key.rpartition(".")[0]
            if key not in values:
                self._remote = {k: v for k, v in self._remote.items() if not k.startswith(f"{table}.")}
            elif key not in self._remote:
                self._remote |= {k: v for k, v in values.items() if k.startswith(f"{table}.")}
            else:
                self._remote[key] = new
        self._current = settings
        await self._nodes[Copy.CURRENT].show(values)
        await self._write("CurrentText", render_settings(settings))
        changed = (change.key for change in difference(self._at_start, settings))
        await self._write("NeedsRestart", [key for key in changed if needs_restart(key)])
        await self._show_remote()
        await self._show_unsaved()

    async def watch_file(self) -> None:
        """Show the file anew if it changed, also by another hand."""
        async with self._file_lock:
            if (stamp := await asyncio.to_thread(_stamp, self._path)) == self._file_stamp:
                return
            self._file_stamp = stamp
            try:
                local = await asyncio.to_thread(load_settings, self._path)
            except SettingsError as error:
                _log.warning("the stored configuration would not load", reason=str(error))
                local = None
            await self._show_local(local)

    async def set_remote(self, text: str) -> Reply:
        try:
            settings = await asyncio.to_thread(parse_settings, text)
        except SettingsError as error:
            return Reply(False, 0, str(error))
        self._remote = flatten(settings)
        await self._show_remote()
        return Reply(True, 0, f"Loading it would change {_described(difference(self._current, settings))}.")

    async def discard_remote(self) -> Reply:
        self._remote = flatten(self._current)
        await self._show_remote()
        return Reply(True, 0, "")

    async def load_remote(self) -> Reply:
        try:
            settings = unflatten(self._remote)
            if settings.server != self._current.server:
                check_security(
                    settings.server, self._state_dir
                )  # Saved, it would keep the next start from working.
        except (SettingsError, SecurityError) as error:
            return Reply(False, 0, str(error))
        changes = difference(self._current, settings)
        reply = await self._link.submit(Configure(settings))
        if not reply.accepted:
            return reply
        notes = [f"Changed {_described(changes)}."]
        if keys := [change.key for change in changes if needs_restart(change.key)]:
            notes.append(f"Save and restart the controller for {_listed(keys)}.")
        if keys := [change.key for change in changes if needs_initialize(change.key)]:
            notes.append(f"Initialize again for {_listed(keys)}.")
        return reply._replace(reason=" ".join(notes))

    async def save(self) -> Reply:
        return await self._saving.run(partial(self._store, None))

    async def teach(self, name: str) -> Reply:
        reply = await self._link.submit(Teach(name))
        if not reply.accepted or (known := self._current.find_position(name)) is None:
            return reply
        stored = await self._saving.run(partial(self._store, known))
        return reply._replace(reason=f"{known} is in force. {stored.reason}")

    async def _store(self, only_position: str | None) -> str:
        async with self._file_lock:
            settings = self._current
            if only_position is not None:
                stored = await asyncio.to_thread(load_settings, self._path)
                settings = _with_position(stored, settings, only_position)
            await asyncio.to_thread(store_settings, self._path, settings)
            await self._show_local(settings)
        return f"Saved to {self._path}"

    async def _edit(self, variable: Variable, value: Any, caller: Caller) -> ua.StatusCode:
        path = variable.parent if variable.name == IS_SET else variable.path
        key = path.removeprefix(f"{Copy.REMOTE.path}.")
        if key not in self._remote:
            return status(ua.StatusCodes.BadNodeIdUnknown)
        if variable.name == IS_SET:
            if value and self._remote[key] is None:
                return status(ua.StatusCodes.BadInvalidState)
            value = self._remote[key] if value else None
        elif variable.array:
            value = tuple(value)
        if value != self._remote[key]:
            old = self._space.read_value(path).Value
            self._remote[key] = value
            await self._show_remote()
            new = self._space.read_value(path).Value
            await self._events.edited(caller, path, old or ua.Variant(), new or ua.Variant())
            await asyncio.sleep(0)  # One request may write hundreds of keys, and others' Stop must get in.
        return status()

    async def _show_remote(self) -> None:
        for variable in await self._nodes[Copy.REMOTE].show(self._remote):
            assert variable.write_role is not None
            self._server.access.allow_write(
                node_id(variable.path), variable.write_role, partial(self._edit, variable)
            )
        try:
            unflatten(self._remote)
            problems = {}
        except SettingsError as error:
            problems = error.by_key or {"": str(error)}
        listed = [{"key": key, "message": message} for key, message in problems.items()]
        await self._write("Problems", json.dumps(listed, ensure_ascii=False))
        await self._write("RemoteText", _as_toml(self._remote))
        current = flatten(self._current)
        await self._write(
            "Edited", [k for k in current | self._remote if current.get(k) != self._remote.get(k)]
        )

    async def _show_local(self, local: Settings | None) -> None:
        """None is a file that does not load."""
        unknown = dict.fromkeys(flatten(self._local or self._current))
        self._local = local
        await self._nodes[Copy.LOCAL].show(flatten(local) if local else unknown)
        # Not the file's own text: nobody expects their comments to be public.
        await self._write("LocalText", local and render_settings(local))
        await self._show_unsaved()

    async def _show_unsaved(self) -> None:
        await self._write("Unsaved", self._local and [c.key for c in difference(self._local, self._current)])

    async def _write(self, name: str, value: object) -> None:
        await self._space.write(_SUMMARY[name], value)


def _stamp(path: Path) -> object:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_ctime_ns, found.st_size


def _with_position(stored: Settings, current: Settings, name: str) -> Settings:
    """Other unsaved changes stay unsaved. The result is checked, since the file has limits of its own."""
    spelling = next((known for known in stored.positions if name_key(known) == name_key(name)), name)
    position = current.positions[name].model_dump()
    return unflatten(
        flatten(stored) | {f"positions.{spelling}.{key}": value for key, value in position.items()}
    )


def _listed(items: Iterable[str]) -> str:
    items = list(items)
    more = f" and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(items[:_MAX_LISTED]) + more


def _described(changes: list[Change]) -> str:
    def text(value: Value) -> str:
        return "unset" if value is None else shown(value)

    return _listed(f"{key} ({text(old)} to {text(new)})" for key, old, new in changes) or "nothing"


def _as_toml(values: Mapping[str, Value]) -> str:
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
