"""One self-contained HTML page of tables and plots: no script, and nothing loaded from elsewhere.

    page = Page("Acceptance run", "Simulated machine")
    page.heading("Moves")
    page.table(["Move", "Result"], [["nasmyth_a", Verdict("pass", good=True)]])
    page.plot("Time (s)", Chart("Angle (°)", [Curve("mirror", times_s, angles_deg)]))
    path.write_text(page.html(), encoding="utf-8")

All text is escaped, so it may come from users. What stands between two backticks is shown as code.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from controller.tools.report.plots import Chart, Mark, draw

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("controller.tools.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["around_code"] = re.compile(r"`([^`]+)`").split


class Verdict(NamedTuple):
    """A table cell or a paragraph, in green or red."""

    text: str
    good: bool


class Page:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._blocks: list[dict[str, object]] = []

    def heading(self, text: str) -> None:
        self._blocks.append({"kind": "heading", "text": text})

    def paragraph(self, text: str | Verdict) -> None:
        self._blocks.append({"kind": "paragraph", "text": text})

    def fault(self, description: str, detail: str, remedy: str) -> None:
        self._blocks.append({"kind": "fault", "description": description, "detail": detail, "remedy": remedy})

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self._blocks.append({"kind": "table", "header": header, "rows": list(rows)})

    def plot(self, x_label: str, *charts: Chart, marks: Sequence[Mark] = ()) -> None:
        """Charts one above the other, on one x axis."""
        svg = draw(x_label, charts, marks, salt=str(len(self._blocks)))
        self._blocks.append({"kind": "plot", "svg": Markup(svg)})

    def html(self) -> str:
        template = _TEMPLATES.get_template("page.html")
        html = template.render(title=self._title, subtitle=self._subtitle, blocks=self._blocks)
        return html.encode(errors="replace").decode()  # A file name need not be valid Unicode.
