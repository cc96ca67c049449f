"""Two sets of changes to one configuration: those made in the controller, and those made in its file."""

from collections.abc import Iterable, Mapping

from controller.settings.checking import shown
from controller.settings.keys import Change, Value

Values = Mapping[str, Value]
"""By dotted key, as `flatten` gives them."""

_MAX_LISTED = 20


def merge(base: Values, ours: Values, theirs: Values) -> tuple[dict[str, Value], list[str]]:
    """`theirs` with the changes from `base` to `ours`, and the keys that both changed, where ours wins."""
    merged, conflicts = dict(theirs), []
    for key in differing(base, ours):
        if not (_alike(theirs, base, key) or _alike(theirs, ours, key)):
            conflicts.append(key)
        if key in ours:
            merged[key] = ours[key]
        else:
            merged.pop(key, None)
    return merged, conflicts


def agreed(base: Values, ours: Values, theirs: Values) -> dict[str, Value]:
    """`base`, brought up to date wherever both sides are the same."""
    newer = {key: ours if _alike(ours, theirs, key) else base for key in {**base, **ours}}
    return {key: values[key] for key, values in newer.items() if key in values}


def differing(old: Values, new: Values) -> list[str]:
    """A key that is not set differs from one whose position does not exist."""
    return [key for key in {**old, **new} if not _alike(old, new, key)]


def listed(items: Iterable[str]) -> str:
    items = list(items)
    more = f" and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(items[:_MAX_LISTED]) + more


def spelled(value: Value) -> str:
    return "unset" if value is None else shown(value)


def described(changed: Iterable[Change]) -> str:
    return listed(f"{key} ({spelled(old)} to {spelled(new)})" for key, old, new in changed) or "nothing"


def _alike(one: Values, other: Values, key: str) -> bool:
    return (key in one, one.get(key)) == (key in other, other.get(key))
