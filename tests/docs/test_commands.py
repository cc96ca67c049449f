"""Each page's commands run as written, from top to bottom, and succeed unless the page says otherwise.

The scripts of the Python and SCADA pages run in tests/client, tests/cli and tests/opcua.
"""

import contextlib
import sqlite3

import pytest

from controller.settings.files.loading import parse_settings
from controller.simulation.testbed import run_simulator
from tests.docs import pages
from tests.docs.pages import Command
from tests.docs.terminal import SERVES, Terminal

SERVERS, TO_RUN = {}, {}
for _page in pages.PAGES:
    for _command in pages.commands(_page):
        if _command.is_left_to_others:
            continue
        if SERVES.match(_command.line):
            SERVERS[_command.line] = _command
        else:
            TO_RUN.setdefault(_page, []).append(_command)
# The usual foci, close together: simulating the full strokes is the business of the core's tests.
NEARBY = (
    "simulator.stage_mm=-34",
    "simulator.rotation_deg=10",
    *(
        f"positions.{name}.{key}"
        for place, name in enumerate(["nasmyth_a", "folded_front", "nasmyth_b", "folded_rear"])
        for key in ("tilt_deg=0.5", f"rotation_deg={10 + place}")
    ),
)
# A controller takes seconds to start, so pages share one. A page that spoils it for others comes last:
# with a false count, a focus that is taught far away, or a user. A long recording is slow to replay.
FIRST, LAST = "docs/tutorial.md", "docs/simulator.md"
APART = {
    "commissioning": (200, ["docs/commissioning.md"]),
    "slow": (2, ["docs/recorder.md", "docs/security.md"]),
}
_PLACED = {FIRST, LAST, *(page for _, group in APART.values() for page in group)}
READINGS = {"most": (200, [FIRST, *(page for page in TO_RUN if page not in _PLACED), LAST]), **APART}
# These bring their own machine, and mostly wait for it.
BENCHES = [command for command in TO_RUN[LAST] if command.text.startswith("unshare")]


def follow(page, folder, simulator):
    terminal = Terminal(folder, simulator)
    for command in TO_RUN[page]:
        if command not in BENCHES:
            terminal.run(command)
    for language, text in pages.blocks(page):
        if language == "sql":
            with contextlib.closing(sqlite3.connect(folder / "archive.sqlite")) as archive:
                assert archive.execute(text).fetchall()


@pytest.mark.one_in(3)
@pytest.mark.parametrize("reading", READINGS)
def test_the_pages_commands_do_what_they_say(reading, tmp_path_factory):
    speed, group = READINGS[reading]
    with run_simulator(tmp_path_factory.mktemp(reading), *NEARBY, speed=speed) as simulator:
        for page in group:
            print(f"Following {page}")
            follow(page, tmp_path_factory.mktemp("reader"), simulator)


@pytest.mark.long
def test_the_bench_runs_as_shown(tmp_path):
    (script,) = BENCHES
    Terminal(tmp_path, None).run(script)


@pytest.mark.parametrize("line", SERVERS)
def test_a_server_gets_ready_and_ends_at_ctrl_c(line, tmp_path):
    Terminal(tmp_path, None).run(SERVERS[line])


@pytest.mark.parametrize(
    "command",
    [
        Command("m3 config check missing.toml"),
        Command("m3 sim truth; true"),
        Command("m3 serve"),
        Command("m3 config example", fails_with="rotation"),
    ],
    ids=lambda command: command.text,
)
def test_a_command_that_does_otherwise_is_noticed(command, tmp_path):
    with pytest.raises(AssertionError):
        Terminal(tmp_path, None).run(command)


def test_every_example_of_a_configuration_is_valid():
    examples = [text for page in pages.PAGES for language, text in pages.blocks(page) if language == "toml"]
    assert examples
    for text in examples:
        parse_settings(text, (), "the example")


def test_the_simulators_example_runs():
    (example,) = (text for language, text in pages.blocks("docs/simulator.md") if language == "python")
    assert "assert" in example
    exec(example, {})
