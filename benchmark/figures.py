"""What a section finds, how it is judged, and how it goes into the page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


class BenchmarkError(Exception):
    """A figure could not be measured, or not be written."""


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    must: float
    aim: float | None = None
    digits: int = 1
    more_is_better: bool = False

    @property
    def verdict(self) -> str:
        if not self._meets(self.must):
            return "**misses the must**"
        if self.aim is None:
            return "meets the must"
        return "meets the aim" if self._meets(self.aim) else "meets the must, not the aim"

    def cells(self) -> tuple[str, ...]:
        sign = "≥" if self.more_is_better else "≤"
        limits = ("" if limit is None else f"{sign} {limit:g}{self.unit}" for limit in (self.must, self.aim))
        return self.name, f"{self.value:z.{self.digits}f}{self.unit}", *limits, self.verdict

    def _meets(self, limit: float) -> bool:
        return self.value >= limit if self.more_is_better else self.value <= limit


@dataclass(frozen=True)
class Findings:
    figures: Sequence[Figure]
    method: str
    details: str
    """A table that stands behind the figures."""

    def markdown(self, stamp: str) -> str:
        judged = table(("Figure", "Measured", "Must", "Aim", ""), (figure.cells() for figure in self.figures))
        return "\n\n".join((judged, self.method, self.details, f"*{stamp}*"))


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (heads, *rows)]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def with_section(page: str, name: str, text: str) -> str:
    """The page, with `text` in place of what stood between the section's two markers."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = page.partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise BenchmarkError(f"The page has no place for {name}: add the lines {begin} and {end}.")
    return f"{before}{begin}\n{text}\n{end}{after}"
