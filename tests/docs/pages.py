"""The manual, parsed: its blocks, commands, inline code, links and headings."""

import re
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in (ROOT / "docs").glob("*.md"))]
NEEDS_HARDWARE = re.compile(r"#.*\bneeds hardware\b")
COVERED_BY = re.compile(r"#.*\bcovered by (\S+)")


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
    found = []
    for language, text in blocks(page):
        if language == "sh":
            found += [text] if "<<" in text else text.replace("\\\n", " ").splitlines()
    return [command for command in found if command.strip() and not command.startswith("#")]


def is_left_to_others(command):
    """Hardware, a test that the line names, or a make target that CI itself runs, such as the test suite."""
    target = re.fullmatch(r"(make \w+)\s*(#.*)?", command)
    in_ci = target and re.search(rf"^{target[1]}\b", (ROOT / ".ci/run").read_text(encoding="utf-8"), re.M)
    return bool(NEEDS_HARDWARE.search(command) or COVERED_BY.search(command) or in_ci)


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
