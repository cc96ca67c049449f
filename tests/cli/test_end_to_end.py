"""Controllers of their own: a plain OPC UA client, logins, and the manual's fixture example."""

import asyncio
import subprocess
import sys

import asyncua
import pytest

from controller.security.client import trusted_client_folder
from controller.security.roles import Role
from controller.security.users import UserFile
from controller.simulation.testbed import run_simulator
from tests.cli.running import m3, m3_json
from tests.client.shared import manual_examples

RUNNING, DONE = 1, 2


@pytest.mark.simulator("simulator.stage_mm=-34", "simulator.rotation_deg=100")
async def test_a_plain_asyncua_client_changes_focus(simulator):
    async with asyncua.Client(simulator.url, timeout=30, watchdog_intervall=30) as client:
        index = await client.get_namespace_index("urn:m3-deviator")
        deviator = await client.nodes.objects.get_child(f"{index}:M3")

        async def read(path):
            return await client.get_node(f"ns={index};s=M3.{path}").read_value()

        for method, *arguments in (["Initialize"], ["GoTo", "folded_front"]):
            accepted, _, reason = await deviator.call_method(f"{index}:{method}", *arguments)
            assert accepted, reason
            while (outcome := await read("Command.Outcome")) == RUNNING:
                await asyncio.sleep(0.05)
            assert outcome == DONE, await read("Command.Message")
        assert (await read("Focus"), await read("InPosition")) == ("folded_front", True)
    truth = simulator.truth()
    # The true angle also has the wheel's pitch error, which only teaching takes out.
    assert truth.encoder_deg == pytest.approx(90, abs=23 / 3600)
    assert truth.tilt_deg == pytest.approx(45, abs=11.5 / 3600)
    assert truth.preload_nm > 2.3
    assert (truth.motors_powered, truth.limiter_slips, truth.hard_stop_hits) == (False, 0, 0)


def test_a_login_needs_a_trusted_certificate_the_password_and_the_role(tmp_path):
    UserFile(tmp_path / "state").put("ann", Role.OPERATOR, "correct horse")
    (password := tmp_path / "password").write_text("correct horse\r\n", encoding="utf-8-sig")
    with run_simulator(tmp_path, speed=1) as simulator:
        anonymous = {"M3_URL": simulator.url, "M3_CLIENT_DIR": str(tmp_path / "stranger")}
        assert m3_json("status", **anonymous)["state"] == "uninitialized"
        assert "not logged in" in m3_json("stop", exit_code=1, **anonymous)["message"]
        assert "m3 cert trust" in m3("stop", "--user=ann", "--password-file", password, **anonymous).stderr

        ann = anonymous | {"M3_USER": "ann", "M3_CLIENT_DIR": str(trusted_client_folder(simulator.state_dir))}
        assert m3_json("stop", "--password-file", password, **ann)["outcome"] == "done"
        assert "not allowed for the user ann" in m3("calibrate", M3_PASSWORD="correct horse", **ann).stderr
        wrong = m3("status", M3_PASSWORD="wrong", **ann)
        assert (wrong.exit_code, wrong.stderr) == (1, "The user name or the password is wrong.\n")


@pytest.mark.long
def test_the_manuals_fixture_example_passes_outside_the_project(tmp_path):
    (tmp_path / "test_bench.py").write_text(manual_examples()[-1], encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "-q", "--strict-markers", f"--basetemp={tmp_path / 'temp'}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout
