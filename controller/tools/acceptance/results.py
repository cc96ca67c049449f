"""A run with its verdicts, its JSON file, and the comparison with an earlier one."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import AwareDatetime, BaseModel, FiniteFloat, StrictBool, ValidationError
from pydantic_core import from_json

from controller.tools.acceptance.record import Record
from controller.tools.acceptance.requirements import Figure, Requirement, figures, requirements

FORMAT = "m3-acceptance"
VERSION = 1

HEAD_BYTES = 1_000_000
"""All that a comparison reads of a file. The figures come first; the traces may be of any length."""
_MAX_FIGURES = 1000


class BadBaseline(Exception):
    pass


class Baseline(BaseModel):
    """What a comparison needs of an earlier run's file."""

    started: AwareDatetime
    simulated: StrictBool
    figures: dict[str, FiniteFloat | None]


class Change(NamedTuple):
    name: str
    figure: Figure
    then: float | None

    @property
    def difference(self) -> float | None:
        return None if self.then is None or self.figure.value is None else self.figure.value - self.then

    @property
    def cells(self) -> tuple[str, str, str, str]:
        figure, difference = self.figure, self.difference
        change = "" if difference is None else figure.text(difference, "+")
        # A shift scatters about zero, so a share of it says nothing.
        if difference is not None and self.then and figure.unit != "µm":
            change += f" ({100 * difference / abs(self.then):+z.0f} %)"
        return figure.title, figure.text(self.then), figure.text(figure.value), change


@dataclass(frozen=True)
class Results:
    record: Record
    requirements: list[Requirement]
    figures: dict[str, Figure]
    baseline: Baseline | None

    @property
    def passed(self) -> bool:
        return all(each.result == "pass" for each in self.requirements)

    @property
    def verdict(self) -> str:
        machine = "The simulated machine" if self.record.simulated else "The machine"
        if self.passed:
            tour = f", on a tour without {', '.join(self.record.left_out)}" if self.record.left_out else ""
            return f"{machine} passed all {len(self.requirements)} requirements{tour}."
        failed, incomplete = (
            sum(each.result == kind for each in self.requirements) for kind in ("fail", "incomplete")
        )
        rest = f", and {incomplete} could not be measured in full" if incomplete else ""
        return f"{machine} did not pass: {failed} of {len(self.requirements)} requirements failed{rest}."

    @property
    def changes(self) -> list[Change]:
        if self.baseline is None:
            return []
        return [
            Change(name, figure, self.baseline.figures.get(name)) for name, figure in self.figures.items()
        ]

    @property
    def comparison_text(self) -> str:
        assert self.baseline
        text = f"Compared with the run of {self.baseline.started:%Y-%m-%d %H:%M %Z}."
        if self.baseline.simulated != self.record.simulated:
            text += f" That one was {'' if self.baseline.simulated else 'not '}simulated, unlike this one."
        return text

    def summary(self) -> dict[str, Any]:
        comparison = self.baseline and {
            "started": self.baseline.started.isoformat(),
            "simulated": self.baseline.simulated,
            "changes": {
                each.name: {"then": each.then, "now": each.figure.value, "change": each.difference}
                for each in self.changes
            },
        }
        return {
            "format": FORMAT,
            "version": VERSION,
            "passed": self.passed,
            "simulated": self.record.simulated,
            "failures": self.record.failures,
            "requirements": list(map(asdict, self.requirements)),
            "figures": {name: figure.value for name, figure in self.figures.items()},
            "comparison": comparison,
        }

    def as_json(self) -> dict[str, Any]:
        return self.summary() | asdict(self.record)


def evaluate(record: Record, baseline: Baseline | None = None) -> Results:
    return Results(record, requirements(record), figures(record), baseline)


def read_baseline(path: Path) -> Baseline:
    wanted = "Give the JSON file that `m3 accept` wrote beside its report."
    try:
        with path.open("rb") as file:
            data = file.read(HEAD_BYTES)
        partial = len(data) == HEAD_BYTES
        text = data.decode(json.detect_encoding(data), "replace")  # It copes with a BOM and with UTF-16.
        content = from_json(text, allow_partial=partial)
    except OSError as error:
        raise BadBaseline(f"cannot be read: {error.strerror}.") from None
    except ValueError:
        raise BadBaseline(f"this is not JSON, or it is cut short or too deeply nested. {wanted}") from None
    if partial and isinstance(content, dict):
        content = dict(list(content.items())[:-1])  # The last one is not whole.
    if partial and not (isinstance(content, dict) and {"format", *Baseline.model_fields} <= content.keys()):
        raise BadBaseline(f"its first 1 MB, which is all that is read, holds no run's figures. {wanted}")
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise BadBaseline(f"this is not an acceptance run. {wanted}")
    if content.get("version") != VERSION:
        found = repr(content.get("version"))[:20]
        raise BadBaseline(f"it has format version {found}, and this release reads {VERSION}. Upgrade m3.")
    if isinstance(listed := content.get("figures"), dict) and len(listed) > _MAX_FIGURES:
        raise BadBaseline(f"it has over {_MAX_FIGURES:,} figures, more than any run. {wanted}")
    try:
        return Baseline.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))[:80]
        raise BadBaseline(f"it is damaged at {key}: {first['msg'].lower()}. {wanted}") from None
