"""`m3 commission` against a running controller."""

import json

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.simulation.testbed import run_simulator


def commission(simulator, *options, answers=""):
    arguments = ["commission", "--url", simulator.url, *options]
    return CliRunner().invoke(app, arguments, input=answers, catch_exceptions=False)


@pytest.mark.long
def test_it_asks_first_and_names_the_values_to_enter(tmp_path):
    wiring = ("simulator.wiring.tilt_direction=-1", "simulator.wiring.scale_direction=-1")
    brisk = ("rotation.jog_speed_deg_s=0.5", "tilt.jog_speed_mm_s=0.19", "simulator.stage_mm=-32")
    with run_simulator(tmp_path, *wiring, *brisk, speed=50) as simulator:
        for answers in ("", "n\n", "what\n" * 5):
            result = commission(simulator, answers=answers)
            assert (result.exit_code, "Nothing moved" in result.stderr) == (1, True)
        assert simulator.truth().powered_s == 0

        result = commission(simulator, answers="y\ny\nn\n")
        assert result.exit_code == 1
        advice = dict(line.strip().split(" = ") for line in result.stdout.splitlines() if " = " in line)
        assert advice == {"tilt.motor_direction": "-1", "tilt.scale_direction": "-1"}

        assert simulator.truth().stage_mm == pytest.approx(-32, abs=0.01)

        simulator.fault("rotation.jam")
        result = commission(simulator, "--yes", "--json")
        report = json.loads(result.stdout)
        assert (result.exit_code, report["ok"], report["simulated"]) == (1, False, True)
        assert [check["result"] for check in report["checks"]] == ["unchecked"] * 3 + ["failed"]
        assert (simulator.truth().motors_powered, simulator.client.status().manual) == (False, False)
