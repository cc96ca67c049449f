"""Teach for a person, in the panel or on a terminal: old and new, when to ask first, and the way back."""

import json
import tomllib
from dataclasses import dataclass
from typing import NamedTuple

from controller.client.asynchronous import AsyncClient
from controller.client.errors import ClientError, Refused
from controller.client.values import State
from controller.typed import find_name

LARGE_DEG = 0.2
"""Teaching takes out what commissioning leaves, about 0.1° at most. Twice that is likelier a wrong name."""
_STILL_DEG = 0.01  # Twenty times the encoder's shake.


class Place(NamedTuple):
    rotation_deg: float | None
    """None for a position that leaves the rotation as it is."""
    tilt_deg: float

    def distance_deg(self, other: "Place") -> float:
        pairs = zip(self, other, strict=True)
        return max(abs(one - two) for one, two in pairs if one is not None and two is not None)


@dataclass(frozen=True)
class Change:
    name: str
    old: Place | None
    """None for a new name."""
    new: Place
    versions: tuple[int, int] | None = None
    """Of the stored configuration, before and after. None unless this change has made a new one."""

    @property
    def large(self) -> bool:
        return self.old is not None and self.old.distance_deg(self.new) > LARGE_DEG

    def rows(self) -> list[tuple[str, ...]]:
        """A table, with its headings first."""
        rows: list[tuple[str, ...]] = [("", "Old", "New", "Change")]
        for axis, old, new in zip(("Rotation", "Tilt"), self.old or (None, None), self.new, strict=True):
            if new is not None:
                before, by = ("none", "") if old is None else (f"{old:z.4f}°", f"{new - old:+z.4f}°")
                rows.append((axis, before, f"{new:z.4f}°", by))
        return rows


async def propose(m3: AsyncClient, name: str) -> Change:
    """What teaching `name` would do now. It changes nothing."""
    places, status = await _places(m3), await m3.status()
    if status.state is not State.IDLE or status.rotation_deg is None or status.tilt_deg is None:
        raise Refused("Teach needs the mirror initialized, at rest, and without a fault.")
    name = find_name(name, places) or name.strip()
    old = places.get(name)
    rotation_deg = None if old and old.rotation_deg is None else status.rotation_deg
    return Change(name, old, Place(rotation_deg, status.tilt_deg))


async def teach(m3: AsyncClient, agreed: Change) -> Change:
    """Carry the proposal out, unless it is no longer true. Returns what was really stored."""
    now = await propose(m3, agreed.name)
    if now.old != agreed.old or now.new.distance_deg(agreed.new) > _STILL_DEG:
        raise Refused("Nothing was changed: the mirror or the position has moved meanwhile. Teach again.")
    before = await _version(m3)
    await m3.teach(agreed.name)
    places, after = await _places(m3), await _version(m3)
    versions = after if after != before else None
    return Change(agreed.name, agreed.old, places.get(agreed.name, now.new), versions)


async def undo(m3: AsyncClient, taught: Change) -> Place | None:
    """Returns where the position is now; None if it is gone."""
    # Going back to a version takes back everything since.
    if not taught.versions or await _version(m3) != taught.versions:
        raise ClientError(
            "Not undone: the stored configuration has changed again since. "
            "Type the old angles under Configuration."
        )
    await m3.restore_configuration(taught.versions[0])
    return (await _places(m3)).get(taught.name)


async def _places(m3: AsyncClient) -> dict[str, Place]:
    positions = tomllib.loads(await m3.configuration()).get("positions", {})
    return {name: Place(keys.get("rotation_deg"), keys["tilt_deg"]) for name, keys in positions.items()}


async def _version(m3: AsyncClient) -> tuple[int, int] | None:
    """The version before the one that the file holds, and that one."""
    match json.loads(await m3.read("M3.Configuration.Versions") or "[]"):
        case [*_, {"version": before}, {"version": newest, "stored": True}]:
            return before, newest
    return None
