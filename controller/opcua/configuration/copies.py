"""The current, the local and the remote configuration, and the ways from one to another."""

import asyncio
import json
from functools import partial
from pathlib import Path
from typing import Any

import structlog
from asyncua import ua

from controller.mechanism.api.commands import Configure, Reply
from controller.model.configuration import IS_SET, Copy, declare
from controller.model.nodes import Variable
from controller.opcua.configuration.saving import Refresh, Saving
from controller.opcua.configuration.teaches import Teaches
from controller.opcua.configuration.variables import ConfigurationNodes, Copies
from controller.opcua.events import Events
from controller.opcua.nodes.space import Space
from controller.opcua.nodes.values import data_value, node_id
from controller.opcua.stack.nodes import status
from controller.opcua.stack.server import UaServer
from controller.runtime.link.messages import ServerLink
from controller.runtime.state import draft_file
from controller.runtime.state.draft_file import Draft
from controller.runtime.state.folder import DRAFT_FILE
from controller.security.check import check_security
from controller.security.files import SecurityError
from controller.security.roles import Caller
from controller.settings.checking import unflatten
from controller.settings.errors import SettingsError
from controller.settings.files.history import Entry, history, plan_undo
from controller.settings.files.limits import MAX_BYTES
from controller.settings.files.loading import load_settings, parse_settings
from controller.settings.files.merging import Values, agreed, described, listed, merge
from controller.settings.files.storing import store_changes
from controller.settings.keys import Value, changes, difference, flatten, needs_initialize, needs_restart
from controller.settings.schema import Settings, name_key

_DISK_WAIT_S = 0.1  # for the draft's file: enough for a sound disk, and a bad one must not stall each edit
_log = structlog.get_logger()


class Configuration:
    """The scan owns the current configuration, the file the local one, and this the remote one.

    Its dictionaries are replaced and never changed, since threads read them.
    """

    def __init__(
        self,
        server: UaServer,
        space: Space,
        events: Events,
        saving: Saving,
        link: ServerLink,
        path: Path,
        state_dir: Path,
    ) -> None:
        self._server, self._events, self._saving = server, events, saving
        self._link, self._path, self._state_dir = link, path, state_dir
        self.teaches = Teaches(link)
        self._current = link.settings
        self._local: Settings | None = None
        self._versions: list[Entry] = []
        self._on_disk = draft_file.load(state_dir / DRAFT_FILE)
        self._draft = self._on_disk or Draft.fresh(self._current, self._current)
        self._draft_problem = ""
        self._file_lock = asyncio.Lock()
        self._file_stamp: object = object()
        self._nodes = ConfigurationNodes(space, self._allow_edits)
        self._showing, self._keeping = Refresh(saving, self._show), Refresh(saving, self._keep_draft)

    async def show_current(self, settings: Settings) -> None:
        """The draft takes the changes over, or loading it would undo a Teach.

        The nodes follow in the background: statuses, and the reply to a Stop, wait for this call.
        """
        values, self._current = flatten(settings), settings
        remote = _with_changes(self._draft.remote, self._draft.current, values)
        self._draft = self._draft._replace(current=values, remote=remote)
        self._note_agreement()
        self._showing.request()
        self._keeping.request()

    async def watch_file(self) -> None:
        """Show the file anew if it changed, also by another hand."""
        async with self._file_lock:
            await self._read_file()
        if self._draft_problem:
            self._keeping.request()

    async def set_remote(self, text: str) -> Reply:
        try:
            settings = await asyncio.to_thread(parse_settings, text)
        except SettingsError as error:
            return Reply(False, 0, str(error))
        await self._replace_remote(flatten(settings))
        return Reply(True, 0, f"Loading it would change {described(difference(self._current, settings))}.")

    async def discard_remote(self) -> Reply:
        await self._replace_remote(self._draft.current)
        return Reply(True, 0, "")

    async def load_remote(self) -> Reply:
        try:
            return await self._put_in_force(self._draft.remote)
        except (SettingsError, SecurityError) as error:
            return Reply(False, 0, str(error))

    async def save(self) -> Reply:
        return await self._saving.run(partial(self._store, None))

    async def restore(self, version: int) -> Reply:
        return await self._saving.run(partial(self._restore, version))

    async def teach(self, name: str) -> Reply:
        reply = await self.teaches.submit(name)
        if not reply.accepted:
            return reply
        known = self._current.find_position(name) or name
        stored = await self._saving.run(
            partial(self._store, known), partial(self.teaches.saved, reply.command_id)
        )
        await self.teaches.shown(reply.command_id)
        return reply._replace(reason=f"{known} is in force. {stored.reason}")

    async def _put_in_force(self, values: Values) -> Reply:
        settings = unflatten(values)
        if settings.server != self._current.server:
            # Saved, an unsafe set-up would keep the next start from working.
            check_security(settings.server, self._state_dir)
        changed = difference(self._current, settings)
        reply = await self._link.submit(Configure(settings))
        if not reply.accepted:
            return reply
        await self._show_all()
        notes = [f"Changed {described(changed)}."]
        if keys := [change.key for change in changed if needs_restart(change.key)]:
            notes.append(f"Save and restart the controller for {listed(keys)}.")
        if keys := [change.key for change in changed if needs_initialize(change.key)]:
            notes.append(f"Initialize again for {listed(keys)}.")
        return reply._replace(reason=" ".join(notes))

    # The file

    async def _store(self, only_position: str | None) -> str:
        async with self._file_lock:
            base, wanted, taught = self._draft.base, self._draft.current, {}
            if only_position is not None:  # Other unsaved changes stay unsaved.
                taught = _position_keys(self._current, only_position, base)
                wanted = base | taught
            try:
                stored = await asyncio.to_thread(store_changes, self._path, base, wanted, taught.keys())
                self._draft = self._draft._replace(base=wanted)
            finally:
                await self._read_file(always=True)
        if edits := changes(wanted, flatten(stored)):
            return (
                f"Saved to {self._path}. Its edits by hand are kept: {described(edits)}. "
                "`m3 config apply` or a restart puts them in force."
            )
        return f"Saved to {self._path}"

    async def _restore(self, version: int) -> str:
        """What it changes in the file, it changes in force. Other unsaved changes stay."""
        async with self._file_lock:
            undo = await asyncio.to_thread(plan_undo, self._path, version)
            old = undo.old or self._draft.base
            wanted = _with_changes(self._draft.current, old, undo.new)
            in_force = "The configuration in force stays as it is."
            if wanted != self._draft.current:
                reply = await self._put_in_force(wanted)
                if not reply.accepted:
                    raise SettingsError(reply.reason)
                in_force = f"In force: {reply.reason.replace('Save and restart', 'Restart')}"
            try:
                await asyncio.to_thread(undo.carry_out)
                self._draft = self._draft._replace(base=_with_changes(self._draft.base, old, undo.new))
            except SettingsError as error:
                raise SettingsError(f"{error} {in_force}") from None
            finally:
                await self._read_file(always=True)
        return f"{self._path} is back at version {undo.version.number}. {in_force}"

    async def _read_file(self, *, always: bool = False) -> None:
        if (stamp := await asyncio.to_thread(_stamp, self._path)) == self._file_stamp and not always:
            return
        self._file_stamp = stamp
        try:
            self._local = await asyncio.to_thread(load_settings, self._path)
        except SettingsError as error:
            _log.warning("the stored configuration would not load", reason=str(error))
            self._local = None
        self._versions = await asyncio.to_thread(history, self._path)
        self._note_agreement()
        self._keeping.request()
        await self._show_all()

    def _note_agreement(self) -> None:
        if self._local:
            draft = self._draft
            self._draft = draft._replace(base=agreed(draft.base, draft.current, flatten(self._local)))

    # The draft

    def _allow_edits(self, variable: Variable) -> None:
        assert variable.write_role is not None
        self._server.access.allow_write(
            node_id(variable.path), variable.write_role, partial(self._edit, variable)
        )

    async def _edit(self, variable: Variable, value: Any, caller: Caller) -> ua.StatusCode:
        path = variable.parent if variable.name == IS_SET else variable.path
        key, remote = path.removeprefix(f"{Copy.REMOTE.path}."), self._draft.remote
        if key not in remote:
            return status(ua.StatusCodes.BadNodeIdUnknown)
        if variable.name == IS_SET:
            if value and remote[key] is None:
                return status(ua.StatusCodes.BadInvalidState)
            value = remote[key] if value else None
        elif variable.array:
            value = tuple(value)
        if value != remote[key]:
            edited = remote | {key: value}
            if len(json.dumps(edited, ensure_ascii=False)) > MAX_BYTES:
                return status(ua.StatusCodes.BadOutOfRange)
            await self._replace_remote(edited)
            await self._events.edited(caller, path, _variant(key, remote[key]), _variant(key, value))
        return status()

    async def _replace_remote(self, remote: dict[str, Value]) -> None:
        self._draft = self._draft._replace(remote=remote)
        disk_is_slow = self._keeping.busy
        keeping = self._keeping.request()
        await self._show_all()
        if not disk_is_slow:
            await asyncio.wait([keeping], timeout=_DISK_WAIT_S)

    async def _show_all(self) -> None:
        await asyncio.shield(self._showing.request())  # Others wait for the same task.

    async def _show(self) -> None:
        draft = self._draft
        await self._nodes.show(
            Copies(self._current, self._local, draft.remote, draft.at_start, self._versions)
        )

    async def _keep_draft(self) -> None:
        if (draft := self._draft) == self._on_disk:
            return
        path = self._state_dir / DRAFT_FILE
        try:
            await asyncio.to_thread(draft_file.store, path, draft)
            self._on_disk, self._draft_problem = draft, ""
        except OSError as error:
            if (problem := f"{path}: {error.strerror}") != self._draft_problem:
                _log.warning("the draft would not outlast the server's process", problem=problem)
            self._draft_problem = problem


def _stamp(path: Path) -> object:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_ctime_ns, found.st_size


def _variant(key: str, value: Value) -> ua.Variant:
    nodes = declare(Copy.REMOTE, [key])
    variable = next(node for node in nodes if isinstance(node, Variable))
    return data_value(variable, value).Value or ua.Variant()


def _with_changes(values: Values, old: Values, new: Values) -> dict[str, Value]:
    """A position that `values` lacks comes back whole, if it has changed."""
    merged, _ = merge(old, new, values)
    tables = {key.rpartition(".")[0] for key in merged}
    return merged | {key: new[key] for key in new if key not in merged and key.rpartition(".")[0] in tables}


def _position_keys(current: Settings, name: str, spelled_like: Values) -> dict[str, Value]:
    if name not in current.positions:
        raise SettingsError(f"{name} was removed again before it could be stored.")
    names = (key.split(".")[1] for key in spelled_like if key.startswith("positions."))
    spelling = next((known for known in names if name_key(known) == name_key(name)), name)
    return {f"positions.{spelling}.{key}": value for key, value in current.positions[name]}
