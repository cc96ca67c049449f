"""Plain HTML and SVG elements. Their text is never read as markup, and only changes go to the browser."""

import re
from collections.abc import Iterable
from typing import Self

from nicegui.element import Element

_PROSE = ("p", "span", "small", "li", "td")
_CODE = re.compile(r"`([^`]+)`")


class Tag(Element):
    def __init__(self, tag: str, classes: str = "", text: str | None = None, **attributes: object) -> None:
        super().__init__(tag)
        self._said: str | None = None
        self._pieces: list[Tag] = []
        self.classes(classes)
        self.show(text, **attributes)

    def show(self, text: str | None = None, **attributes: object) -> Self:
        """An underscore in an attribute's name stands for a hyphen. In prose, backticks mark code."""
        if text is not None and text != self._said:
            self._say(text)
        for name, value in attributes.items():
            if self.props.get(key := name.replace("_", "-")) != value:
                self.props[key] = value
        return self

    def _say(self, text: str) -> None:
        self._said = text
        self._text, *rest = _CODE.split(text) if self.tag in _PROSE else [text]
        for piece in self._pieces:
            if not piece.is_deleted:
                piece.delete()
        with self:
            self._pieces = [Tag("span" if n % 2 else "code", text=piece) for n, piece in enumerate(rest)]
        self.update()


def text_field(label: str, name: str, default: str = "") -> None:
    with Tag("label", text=label):
        # `value` would be put back over what is typed, at each update of the page.
        Tag("input", name=name, defaultValue=default, maxlength=200, autocomplete="off")


def choice_field(label: str, name: str, choices: Iterable[tuple[str, str]]) -> None:
    """Each choice is a value and its caption."""
    with Tag("label", text=label), Tag("select", name=name):
        for value, caption in choices:
            Tag("option", text=caption, value=value)


def card(title: str, classes: str = "") -> Tag:
    with Tag("section", f"card {classes}", aria_label=title) as section:
        Tag("h2", text=title)
    return section
