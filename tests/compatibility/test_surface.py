"""A program written against a release keeps working in every later one."""

import re
from pathlib import Path

import pytest

from tests.compatibility import surface
from tests.compatibility.facts_of_programs import python_facts
from tests.compatibility.formats import FORMATS


@pytest.fixture(scope="module")
def present():
    return surface.present()


def test_nothing_public_is_removed_or_changed(present):
    lost = surface.broken(surface.recorded(), present)
    assert not lost, "\n".join(["Users' programs rely on these:", *lost])


def test_every_addition_is_recorded(present):
    new = sorted(present - surface.recorded())
    assert not new, "\n".join([f"If these are to stay for good, run `{surface.HOW_TO_ADD}`:", *new])


def test_the_page_gives_each_formats_version():
    page = (Path(__file__).parents[2] / "docs/compatibility.md").read_text(encoding="utf-8")
    assert {
        name: int(number) for name, number in re.findall(r"^\| ([\w ]+) \| (\d+) \|", page, re.M)
    } == FORMATS


@pytest.mark.parametrize(
    ("now", "breaks"), [("0 to 9", False), ("-inf to 5", False), ("2 to 9", True), ("1 to 4", True)]
)
def test_a_range_may_widen_but_not_narrow(now, breaks):
    assert bool(surface.broken({"setting a takes 1 to 5"}, {f"setting a takes {now}"})) == breaks


@pytest.mark.parametrize(("now", "breaks"), [("nothing", False), ("--a", False), ("--a, --c", True)])
def test_a_command_may_need_less_but_not_more(now, breaks):
    assert bool(surface.broken({"command m3 x: needs --a, --b"}, {f"command m3 x: needs {now}"})) == breaks


@pytest.mark.parametrize(
    ("method", "breaks"),
    [
        (lambda self, name, wait=True, speed=1: None, False),
        (lambda self, name, speed=1, wait=True: None, True),
        (lambda self, name, wait=True, *, speed: None, True),
        (lambda self, name, wait=False: None, True),
        (lambda self, focus, wait=True: None, True),
        (lambda self, name: None, True),
        (None, True),
    ],
)
def test_a_signature_may_only_gain_what_is_optional(method, breaks):
    def facts(goto):
        return set(python_facts("Example", type("Example", (), {"goto": goto})))

    assert bool(surface.broken(facts(lambda self, name, wait=True: None), facts(method))) == breaks
