"""`m3 serve --simulate` as a process, and clients other than the controller's own."""

import itertools
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from controller.security.certificates import ClientCertificates, client_identity
from controller.security.roles import Role
from controller.security.users import UserFile
from controller.simulation.testbed import M3, run_simulator
from tests.opcua.outside import node, require_node, run_node
from tests.opcua.plain import Plain
from tests.runtime.rigs import NEAR_HOME

PAGE = Path(__file__).parents[2] / "docs" / "scada.md"
START = [f"simulator.{key}={value}" for key, value in NEAR_HOME.items()]
# Simulating the full strokes is the business of the core's tests.
SHORT_MOVES = [
    "positions.nasmyth_a.tilt_deg=1",
    "positions.folded_front.tilt_deg=1",
    "positions.folded_front.rotation_deg=20",
]
SPEED = 10  # A faster simulator would keep a processor busy while a client starts.
PASSWORD = "a long enough password"


@pytest.fixture(scope="class")
def machine(tmp_path_factory):
    with run_simulator(tmp_path_factory.mktemp("open"), *START, *SHORT_MOVES, speed=SPEED) as simulator:
        simulator.client.initialize()
        yield simulator


def example(language, folder, name):
    (code,) = re.findall(rf"```{language}\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    assert len([line for line in code.splitlines() if line]) <= 10
    (folder / name).write_text(code, encoding="utf-8")
    return folder / name


def assert_at(machine, rotation_deg):
    truth = machine.truth()
    assert (truth.rotation_deg, truth.tilt_deg) == pytest.approx((rotation_deg, 1.0), abs=0.02)
    assert not truth.motors_powered


class TestWithoutLogins:
    """A class, so that their simulator ends before the next ones start."""

    def test_the_pages_python_client_changes_focus(self, machine, tmp_path):
        script = example("python", tmp_path, "goto.py")
        environment = os.environ | {"M3_URL": machine.url}
        output = subprocess.run(
            [sys.executable, script], env=environment, capture_output=True, text=True, timeout=240
        )
        assert (output.returncode, output.stdout) == (0, "nasmyth_a\n"), output.stderr
        assert_at(machine, 0.0)

    def test_the_pages_javascript_client_changes_focus(self, machine, tmp_path):
        output = node([example("js", tmp_path, "goto.js")], tmp_path, M3_URL=machine.url)
        assert "folded_front" in output.splitlines()
        assert_at(machine, 20.0)

    @pytest.mark.parametrize("number", [math.nan, math.inf, 1e308])
    async def test_an_impossible_number_is_refused_with_a_reason(self, machine, number):
        powered_s = machine.truth().powered_s
        async with Plain(machine.url) as m3:
            replies = [await m3.call("M3.MoveTo", *target) for target in ((number, 45.0), (90.0, number))]
            replies += [await m3.call(f"M3.{axis}.MoveTo", number) for axis in ("Rotation", "Tilt")]
            await m3.call("M3.SetManual", True)
            replies.append(await m3.call("M3.Jog", "pos", number))
            await m3.call("M3.SetManual", False)
        assert all(reply[:2] == [False, 0] and reply[2] for reply in replies), replies
        assert "-2.7" in replies[0][2]
        assert machine.truth().powered_s == powered_s


@pytest.mark.long
def test_node_opcua_does_a_nights_work(tmp_path):
    require_node()
    UserFile(tmp_path / "state").put("ada", Role.OPERATOR, PASSWORD)
    with run_simulator(tmp_path, *START, *SHORT_MOVES, "server.anonymous=none", speed=SPEED) as machine:
        login = {"M3_URL": machine.url, "M3_USER": "ada", "M3_PASSWORD": PASSWORD}
        found = run_node("night.js", tmp_path, *M3, M3_STATE_DIR=str(machine.state_dir), **login)
        assert_at(machine, 0.0)

    assert found["session"] == ["SignAndEncrypt", "ada", "operator"]
    assert (found["byMethod"], found["byTrigger"]) == ("folded_front", "nasmyth_a")

    angles = found["deadbandAngles"]
    assert all(abs(second - first) > 2 for first, second in itertools.pairwise(angles))
    assert len(angles) >= 3 and angles[-1] >= 18

    assert found["raised"] == {
        "name": "DriveOverTemperature",
        "severity": 800,
        "active": True,
        "acked": False,
    }
    assert found["refreshed"][0] == "i=2787" and found["refreshed"][-1] == "i=2788"
    assert "DriveOverTemperature" in found["refreshed"]
    assert found["acknowledged"] == ["Good", "closing the dome", "ada"]

    assert len(found["pages"]) >= 3 and all(len(page) <= 5 for page in found["pages"])
    assert list(itertools.chain(*found["pages"])) == found["wholeHistory"]

    assert found["afterCut"] == {"reconnected": True, "lockReason": "after the cut"}


@pytest.mark.long
def test_python_opcua_does_a_nights_work(tmp_path):
    UserFile(tmp_path / "state").put("ada", Role.OPERATOR, PASSWORD)
    identity = client_identity(tmp_path)
    ClientCertificates(tmp_path / "state").trust(identity.certificate)
    with run_simulator(tmp_path, *START, *SHORT_MOVES, "server.anonymous=none", speed=SPEED) as machine:
        script = Path(__file__).with_name("python_opcua_night.py")
        login = ["ada", PASSWORD, tmp_path / "certificate.der", tmp_path / "key.pem", identity.uri]
        output = subprocess.run(
            [sys.executable, script, machine.url, *login], capture_output=True, text=True, timeout=240
        )
        assert output.returncode == 0, output.stderr
        assert_at(machine, 15.0)
    found = json.loads(output.stdout)
    assert "folded_front" in found.pop("history")
    assert found == {"user": "ada", "focus": "folded_front", "acknowledged by": "ada"}
