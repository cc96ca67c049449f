"""The controller's three configurations, and the one way from a draft to the disk."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from controller.client import AsyncClient, ClientError, NoServer
from controller.panel.entries import read_keys
from controller.settings.keys import needs_initialize

_PATHS = [
    f"M3.Configuration.{name}"
    for name in ("CurrentText", "RemoteText", "Problems", "Unsaved", "NeedsRestart")
]
_MAX_NAMED = 5


class Copies(NamedTuple):
    current: dict[str, Any]
    draft: dict[str, Any]
    problems: dict[str, str]
    """The draft's, by key."""
    unsaved: tuple[str, ...] | None
    """None if the stored file does not load."""
    restart: tuple[str, ...]

    @property
    def edited(self) -> dict[str, Any]:
        """What the draft would change."""
        names = self.current | self.draft
        return {
            name: self.draft.get(name) for name in names if self.current.get(name) != self.draft.get(name)
        }

    @property
    def complaints(self) -> list[str]:
        """Only of the keys that were edited, if any has one: a broken rule blames several keys."""
        names = self.problems.keys() & self.edited.keys() or self.problems.keys()
        return [_with_key(name, problem) for name, problem in self.problems.items() if name in names]


class Reader:
    """Parses the texts only when they have changed."""

    def __init__(self) -> None:
        self._read: list[Any] = []
        self._copies = Copies({}, {}, {}, (), ())

    async def read(self, m3: AsyncClient) -> Copies:
        if (read := list((await m3.read_many(_PATHS)).values())) != self._read:
            current, draft, problems, unsaved, restart = read
            self._copies = Copies(
                read_keys(current or ""),
                read_keys(draft or ""),
                {problem["key"]: problem["message"] for problem in json.loads(problems or "[]")},
                None if unsaved is None else tuple(unsaved),
                tuple(restart or ()),
            )
            self._read = read
        return self._copies


async def save(m3: AsyncClient, copies: Copies) -> str:
    """Put the draft in force and store it. Returns what to tell; raises unless it is all on the disk."""
    wanted = copies.edited
    if complaints := copies.complaints:
        raise ClientError(f"Not saved. {complaints[0]}")
    if not wanted and copies.unsaved == ():
        return " ".join(["Nothing to save: all this is stored already.", *_awaiting_restart(copies)])
    if wanted:
        try:
            await m3.apply_configuration()
        except NoServer:
            raise
        except ClientError as error:
            raise ClientError(f"Not saved. {error}") from None
    try:
        stored = await m3.save_configuration()
    except NoServer:
        raise
    except ClientError as error:
        raise ClientError(f"{error} The controller has the changes, but loses them at a restart.") from None
    # Another client may have changed the draft between these calls.
    local = read_keys(await m3.configuration("local"))
    if lost := [name for name, value in wanted.items() if local.get(name) != value]:
        raise ClientError(f"Not saved: {named(lost)}. Someone else changed the configuration just then.")
    notes = [f"{stored.note.removesuffix('.')}.", *_awaiting_restart(await Reader().read(m3))]
    if initialize := list(filter(needs_initialize, wanted)):
        notes.append(f"Initialize again for {named(initialize)}.")
    return " ".join(notes)


def _with_key(name: str, problem: str) -> str:
    first, _, rest = problem.partition(" ")
    return f"{name} {rest}" if f".{name}".endswith(f".{first}") else f"{name}: {problem}".removeprefix(": ")


def _awaiting_restart(copies: Copies) -> Iterator[str]:
    if copies.restart:
        yield f"Not in force until the controller is restarted: {named(copies.restart)}."


def named(keys: Iterable[str]) -> str:
    names = list(keys)
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(names[:_MAX_NAMED]) + more
