"""The manual, parsed: its blocks, commands, inline code, links and headings.

An HTML comment just before an sh block, which readers do not see, says what to make of its commands:
`needs hardware`, `covered by PATH` of another test, or `fails with TEXT` for exit status 1 and that output.
"""

import re
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in (ROOT / "docs").glob("*.md"))]
_NOTE = re.compile(r"<!-- (?:(needs hardware)|covered by (\S+)|fails with (.+)) -->")


class Command(NamedTuple):
    text: str
    needs_hardware: bool = False
    covered_by: str | None = None
    fails_with: str | None = None

    @property
    def line(self):
        """Without its remark."""
        return self.text.partition("  #")[0].strip()

    @property
    def is_left_to_others(self):
        """To hardware, to another test, or to CI, which itself runs make targets such as the test suite."""
        in_ci = re.findall(r"^make \w+", (ROOT / ".ci/run").read_text(encoding="utf-8"), re.M)
        return self.needs_hardware or bool(self.covered_by) or self.line in in_ci


@cache
def _tokens(page):
    return MarkdownIt().enable("table").parse((ROOT / page).read_text(encoding="utf-8"))


def _inline(page):
    return [child for token in _tokens(page) for child in token.children or ()]


def blocks(page):
    """Language and text; an indented block has no language."""
    return [(token.info, token.content) for token in _tokens(page) if token.type in ("fence", "code_block")]


def commands(page):
    """The lines of the sh blocks, in order. A block with a here-document is one command."""
    for before, block in pairwise(_tokens(page)):
        if block.type == "fence" and block.info == "sh":
            note = before.type == "html_block" and _NOTE.match(before.content)
            hardware, *others = note.groups() if note else (None,)
            texts = (
                [block.content] if "<<" in block.content else block.content.replace("\\\n", " ").splitlines()
            )
            for text in texts:
                if text.strip() and not text.startswith("#"):
                    yield Command(text, bool(hardware), *others)


def code_spans(page):
    return [token.content for token in _inline(page) if token.type == "code_inline"]


def links(page):
    found = (token.attrs.get("href") or token.attrs.get("src") for token in _inline(page))
    return [target for target in found if target and not re.match(r"\w+:", target)]


def anchors(page):
    """As GitHub makes them: a repeated heading gets -1, -2 and so on."""
    tokens, seen = _tokens(page), Counter()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children).lower()
            name = re.sub(r"[^\w -]", "", text).replace(" ", "-")
            yield f"{name}-{seen[name]}" if seen[name] else name
            seen[name] += 1
