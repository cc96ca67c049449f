"""Each page's commands run as written, from top to bottom, and all succeed.

The scripts of the Python and SCADA pages run in tests/client, tests/cli and tests/opcua.
"""

import contextlib
import sqlite3

import pytest

from controller.settings.files.loading import parse_settings
from controller.simulation.testbed import run_simulator
from tests.docs import pages
from tests.docs.terminal import SERVES, Terminal

_RUN_HERE = [
    (page, command)
    for page in pages.PAGES
    for command in pages.commands(page)
    if not pages.is_left_to_others(command)
]
SERVERS = [command for _, command in _RUN_HERE if SERVES.match(command)]
TO_RUN = {}
for _page, _command in _RUN_HERE:
    if _command not in SERVERS:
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
# A user is for good, a long recording is slow to replay, and teaching moves a focus far away.
OWN_SIMULATOR = {"docs/security.md": 10, "docs/recorder.md": 2, "docs/commissioning.md": 200}
NO_SIMULATOR = ("docs/bench.md", "docs/scada.md")


@pytest.fixture(scope="class")
def shared(tmp_path_factory):
    with run_simulator(tmp_path_factory.mktemp("shared"), *NEARBY, speed=200) as simulator:
        yield simulator


def follow(page, folder, simulator):
    terminal = Terminal(folder, simulator)
    for command in TO_RUN[page]:
        terminal.run(command)
    for language, text in pages.blocks(page):
        if language == "sql":
            with contextlib.closing(sqlite3.connect(folder / "archive.sqlite")) as archive:
                assert archive.execute(text).fetchall()


class TestOnOneSimulator:
    """A class, so that the simulator, which keeps a processor busy, ends with these pages."""

    @pytest.mark.parametrize("page", [page for page in TO_RUN if page not in (*OWN_SIMULATOR, *NO_SIMULATOR)])
    def test_a_pages_commands_succeed(self, page, shared, tmp_path):
        shared.clear()
        shared.set(load_friction=1)
        for command in ("stop", "reset", "initialize"):
            getattr(shared.client, command)()
        follow(page, tmp_path, shared)


@pytest.mark.parametrize(("page", "speed"), OWN_SIMULATOR.items())
def test_a_pages_commands_succeed_on_a_new_controller(page, speed, tmp_path, tmp_path_factory):
    with run_simulator(tmp_path_factory.mktemp("own"), *NEARBY, speed=speed) as simulator:
        follow(page, tmp_path, simulator)


@pytest.mark.parametrize("page", NO_SIMULATOR)
def test_a_pages_commands_succeed_with_no_controller_given(page, tmp_path):
    follow(page, tmp_path, None)


@pytest.mark.parametrize("command", SERVERS)
def test_a_server_gets_ready_and_ends_at_ctrl_c(command, tmp_path):
    Terminal(tmp_path, None).run(command)


@pytest.mark.parametrize("command", ["m3 config check missing.toml", "m3 sim truth; true", "m3 serve"])
def test_a_command_that_fails_is_noticed(command, tmp_path):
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
