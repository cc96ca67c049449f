"""A button that changes the simulated machine."""

from collections.abc import Awaitable, Callable

from controller.panel.clicks import Clicks, Fields
from controller.panel.tags import Tag


def action(clicks: Clicks, caption: str, work: Callable[[Fields], Awaitable[None]]) -> Tag:
    """Like any click, it is carried out at once or never."""
    with Tag("button", type="button") as button:
        Tag("span", "caption", caption)
    clicks.listen(
        button, "click", lambda stamp_s, fields: clicks.perform(lambda _, form: work(form), stamp_s, fields)
    )
    return button
