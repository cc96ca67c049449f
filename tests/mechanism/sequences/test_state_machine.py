from enum import Enum, auto
from pathlib import Path

import pytest

from controller.mechanism.sequences.state_machine import (
    DEFAULT_LIMIT_S,
    Fault,
    Row,
    StateMachine,
    each_scan,
    on_entry,
)
from controller.model import diagrams


class Step(Enum):
    START = auto()
    WORK = auto()
    DONE = auto()
    ELSEWHERE = auto()


class Counting(StateMachine):
    TITLE = "Counting"
    ROWS = (Row(Step.START, "always", Step.WORK), Row(Step.WORK, "counted", Step.DONE))

    def __init__(self, scans):
        super().__init__()
        self.left, self.log = scans, []

    def counted(self):
        return self.left == 0

    @on_entry(Step.WORK, Step.DONE)
    def _greet(self):
        self.log.append(self.description)

    @each_scan(Step.WORK)
    def _count(self, dt_s):
        self.left -= 1


def scanned(machine, scans, dt_s=0.01):
    for _ in range(scans):
        machine.scan(dt_s)
    return machine


def test_a_scan_acts_first_and_then_takes_one_row():
    assert scanned(Counting(2), 2).log == ["work"]
    done = scanned(Counting(2), 3)
    assert (done.log, done.finished) == (["work", "done"], True)


def test_every_phase_but_the_last_has_a_time_limit():
    scanned(Counting(1), 5, DEFAULT_LIMIT_S)
    late = scanned(Counting(9), 2, DEFAULT_LIMIT_S)
    with pytest.raises(Fault, match=r"CommandTimedOut.*Counting: work"):
        late.scan(0.01)


def test_a_subclass_replaces_an_action_for_its_phase_alone():
    class Quiet(Counting):
        @on_entry(Step.WORK)
        def _whisper(self):
            self.log.append("hush")

    assert scanned(Quiet(1), 2).log == ["hush", "done"]


@pytest.mark.parametrize(
    ("row", "objection"),
    [
        (Row(Step.WORK, "countde", Step.DONE), "no guard 'countde'"),
        (Row(Step.START, "counted", Step.DONE), "never leave START"),
        (Row(Step.WORK, "counted", Step.START), "never leave WORK"),
        (Row(Step.ELSEWHERE, "counted", Step.DONE), "never leave ELSEWHERE"),
    ],
)
def test_a_row_that_could_never_be_taken_is_refused_at_import(row, objection):
    with pytest.raises(TypeError, match=objection):
        type("Wrong", (Counting,), {"ROWS": (*Counting.ROWS, row)})


@pytest.mark.parametrize(
    "marks", [[each_scan(Step.ELSEWHERE)], [on_entry(Step.START)], [each_scan(Step.WORK)] * 2]
)
def test_an_action_that_could_never_run_is_refused_at_import(marks):
    with pytest.raises(TypeError, match="could never run"):
        type("Wrong", (Counting,), {f"_check_{n}": mark(lambda *_: None) for n, mark in enumerate(marks)})


def test_the_manual_shows_the_tables_as_they_are():
    page = (Path(__file__).parents[3] / diagrams.PAGE).read_text(encoding="utf-8")
    assert page == diagrams.with_diagrams(page), "run make docs"
