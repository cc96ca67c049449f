"""One controller for a module's tests, since starting and initializing it takes most of their time."""

import re
import time
from pathlib import Path

import psutil
import pytest

from controller.simulation.testbed import run_simulator

# Close to the homing switch and to three named positions, so that nothing has far to go.
NEARBY = (
    "simulator.stage_mm=-34",
    "simulator.rotation_deg=10",
    "positions.nasmyth_a.tilt_deg=1",
    "positions.nasmyth_a.rotation_deg=9",
    "positions.near.tilt_deg=0.5",
    "positions.near.rotation_deg=12",
)


@pytest.fixture(scope="module")
def initialized(tmp_path_factory):
    with run_simulator(tmp_path_factory.mktemp("m3"), *NEARBY, speed=20) as simulator:
        simulator.client.initialize()
        yield simulator


@pytest.fixture
def ready(initialized):
    """Idle and referenced, whatever the test before has left."""
    initialized.clear()
    for command in ("stop", "unlock", "reset", "initialize"):
        getattr(initialized.client, command)()
    return initialized


@pytest.fixture
def slow(ready):
    """Turning so slowly that a long move is still under way, however this computer stalls."""
    before = ready.client.configuration()
    ready.client.edit_configuration({"rotation.speed_deg_s": 0.1})
    ready.client.apply_configuration()
    yield
    ready.client.stop()
    ready.client.apply_configuration(before)


def manual_examples():
    """The scripts of the Python page, and last its example of the fixture."""
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```", page, re.DOTALL)


def kill_server(simulator):
    """The process that listens, which `m3 serve` then starts again."""
    port = int(simulator.url.rpartition(":")[2])
    children = psutil.Process(simulator.process.pid).children(recursive=True)
    (server,) = (each for each in children if any(tcp.laddr.port == port for tcp in each.net_connections()))
    server.kill()


def until(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "the condition never held"
        time.sleep(0.02)
    return found
