"""`m3 accept` against a running controller."""

import json
import signal
import time

import pytest

from controller.simulation.testbed import run_simulator
from tests.cli.running import m3, m3_json, start_m3
from tests.tools.acceptance.short_tour import CONFIGURATION


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """Its controller accepts a clutch that has become too weak, so that the run has to find that."""
    folder = tmp_path_factory.mktemp("accept")
    (folder / "m3.toml").write_text(CONFIGURATION)
    keys = ("simulator.stage_mm=-34", "clutch.amplitude_ma=70")
    with run_simulator(folder, *keys, config=folder / "m3.toml") as simulator:
        yield simulator


@pytest.mark.long
def test_it_passes_a_sound_machine_and_exits_1_once_that_is_worn(served, tmp_path):
    run = ("accept", "--url", served.url, "--yes")
    result = m3(*run, "--homings", 2, "--output", tmp_path / "new")
    assert result.exit_code == 0, result.output
    assert "The simulated machine passed" in result.stdout
    page = (tmp_path / "new.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 1 + 4
    assert all(words in page for words in ("SIMULATED", "No star was observed", "following error"))
    assert not any(words in page for words in ("<script", "<link", "<img", "src="))

    served.set(**{"rotation.clutch_peak_nm": 1.1, "load_friction": 1.5})
    worn = m3_json(
        *run, "-o", tmp_path, "--compare", tmp_path / "new.json", "--position", "near", exit_code=1
    )
    assert [each["name"] for each in worn["requirements"] if each["result"] != "pass"] == ["preload"]
    assert served.truth().preload_nm < 6.9
    assert worn["comparison"]["changes"]["preload_nm"]["now"] == pytest.approx(
        served.truth().preload_nm, rel=0.1
    )
    served.set(**{"rotation.clutch_peak_nm": 2.7, "load_friction": 1.0})


def test_nothing_moves_without_a_yes_or_with_bad_arguments(served, tmp_path):
    (tmp_path / "kept.json").write_text("{}")
    powered_s = served.truth().powered_s
    for arguments, exit_code, words in [
        ((), 1, "Nothing moved"),
        (("-y", "--compare", tmp_path / "kept.json"), 2, "not an acceptance run"),
        (("-y", "--compare", tmp_path / "missing.json"), 2, "cannot be read"),
        (("-y", "--output", tmp_path / "kept.html"), 2, "exists"),
        (("-y", "--output", tmp_path / "no" / "folder.html"), 2, "Cannot write"),
        (("-y", "--position", "coude"), 2, "far port"),
    ]:
        result = m3("accept", "--url", served.url, "--output", tmp_path, *arguments)
        assert (result.exit_code, words in result.stderr) == (exit_code, True), result.output
    served.client.lock("exposure")
    refusal = m3_json("accept", "--url", served.url, "-y", "-o", tmp_path, exit_code=1)
    served.client.unlock()
    assert "exposure" in refusal["message"]
    assert served.truth().powered_s == powered_s
    assert [path.name for path in tmp_path.iterdir()] == ["kept.json"]


@pytest.mark.long
def test_ctrl_c_stops_the_mechanism_and_keeps_what_was_measured(served, tmp_path):
    arguments = ("--url", served.url, "--yes", "--homings", "50", "--output", str(tmp_path / "run"))
    with start_m3("accept", *arguments) as process:
        next(line for line in process.stderr if "2 of 50" in line)
        deadline_s = time.monotonic() + 60
        while not served.truth().motors_powered and time.monotonic() < deadline_s:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=120)
    assert not served.truth().motors_powered
    assert (process.returncode, "Traceback" in errors) == (1, False)
    record = json.loads((tmp_path / "run.json").read_text())
    assert "Interrupted" in record["failures"][0]
    assert (record["passed"], len(record["homings"]) >= 1) == (False, True)
    assert "Interrupted" in (tmp_path / "run.html").read_text(encoding="utf-8")
