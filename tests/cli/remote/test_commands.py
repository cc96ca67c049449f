"""The commands against a running controller, judged by the simulated machine."""

import contextlib
import json
import os
import pty
import signal

import pytest

from controller.model.variables import VARIABLES
from tests.cli import running
from tests.client.shared import kill_server, until


def test_goto_arrives_and_status_shows_it(ready, m3, m3_json):
    assert m3_json("init")["outcome"] == "done"
    m3_json("move", "--rotation", 9)
    result = m3_json("goto", "Near")
    assert result["outcome"] == "done"
    assert result["id"] > 0 < result["duration_s"]
    assert ready.truth().rotation_deg == pytest.approx(12, abs=0.01)
    status = m3_json("status")
    expected = {"state": "idle", "focus": "near", "in_position": True, "alarms": [], "simulated": True}
    assert {key: status[key] for key in expected} == expected
    assert (status["rotation_deg"], status["tilt_deg"]) == pytest.approx((12, 0.5), abs=0.001)
    assert status["scan"].keys() == {"count", "missed"}
    assert "near, in position" in m3("status").stdout


def test_negative_numbers_are_values(ready, m3_json):
    m3_json("move", "--rotation", "-1.5", "--tilt", "-0.1")
    before = ready.truth()
    assert (before.rotation_deg, before.tilt_deg) == pytest.approx((-1.5, -0.1), abs=0.01)
    m3_json("manual", "on")
    m3_json("jog", "tilt", "-0,05mm")
    m3_json("manual", "off")
    assert ready.truth().stage_mm == pytest.approx(before.stage_mm - 0.05, abs=0.01)


def test_values_and_names_are_taken_as_people_type_them(ready, m3_json):
    m3_json("move", "--rotation", "10,5°", "--tilt", "−0,1", "deg")
    assert (ready.truth().rotation_deg, ready.truth().tilt_deg) == pytest.approx((10.5, -0.1), abs=0.01)
    assert m3_json("goto", "nasmythb", "--no-wait")["outcome"] == "running"
    assert m3_json("status")["requested_focus"] == "nasmyth_b"
    m3_json("stop")
    folder = f"--state-dir={ready.state_dir}"
    assert m3_json("sim", "set", "elevation_deg=89,5°", folder)["elevation_deg"] == 89.5
    assert m3_json("sim", "fault", "Tilt_No-Stop", folder)["faults"] == ["tilt.no_stop"]


def test_read_shows_a_variable_a_group_or_a_setting(ready, m3, m3_json):
    assert m3("read", "state").stdout == "idle\n"
    angle = m3("read", "ns=2;s=M3.Rotation.Angle").stdout
    assert float(angle.removesuffix("°\n")) == pytest.approx(ready.truth().encoder_deg, abs=0.01)
    assert m3("read", "Configuration.Current.rotation.travel_current_ma").stdout == "450 mA\n"
    assert m3_json("read", "in position", "simulated").keys() == {"M3.InPosition", "M3.Simulated"}
    assert m3_json("read", "drives.pos").keys() == {path for path in VARIABLES if ".Drives.Pos." in path}
    assert [line.split()[0] for line in m3("read").stdout.splitlines()] == [path[3:] for path in VARIABLES]
    wrong = m3("read", "Tilt.Angel")
    assert (wrong.exit_code, "Did you mean Tilt.Angle" in wrong.stderr) == (2, True)


def test_a_refusal_is_exit_1_with_the_reason(m3, m3_json):
    result = m3_json("goto", "nowhere", exit_code=1)
    assert (result["id"], result["outcome"]) == (0, "refused")
    assert "nasmyth_b" in result["message"]
    assert m3("goto", "nowhere").stderr == f"Refused: {result['message']}\n"


def test_no_wait_returns_while_it_moves_and_stop_ends_it(ready, slow, m3_json):
    assert m3_json("move", "--rotation", 260, "--no-wait")["outcome"] == "running"
    assert m3_json("stop")["outcome"] == "done"
    assert not ready.truth().motors_powered
    assert ready.truth().rotation_deg < 259


def test_a_failure_prints_the_alarm_and_its_remedy(ready, m3, m3_json):
    ready.fault("rotation.jam")
    result = m3("move", "--rotation", 100)
    assert result.exit_code == 1
    fault = next(each for each in m3_json("alarms") if each["severity"] == "fault" and each["active"])
    for text in (result.stderr, m3("alarms").stdout, m3("status").stdout):
        assert fault["message"] in text
        assert fault["remedy"] in text
    m3_json("alarms", "--acknowledge", "--comment", "seen")
    assert all(alarm["acknowledged"] for alarm in m3_json("alarms") if alarm["name"] == fault["name"])
    ready.clear()
    m3_json("reset")
    assert fault["name"] not in m3_json("status")["alarms"]


def test_a_lock_refuses_moves_and_its_reason_stays_text(m3, m3_json):
    m3_json("lock", "[red]exposure[/red]", ":star:")
    assert "[red]exposure[/red] :star:" in m3("goto", "near").stderr
    assert "[red]exposure[/red] :star:" in m3("status").stdout
    m3_json("unlock")
    assert m3_json("status")["lock_reason"] is None


def test_a_configuration_is_shown_edited_applied_saved_and_taught(m3, m3_json, tmp_path):
    file = tmp_path / "edited.toml"
    text = m3("config", "show").stdout.replace("hold_um = 3.0", "hold_um = 4").replace('"eth1"', '"eth2"')
    file.write_text(text, encoding="utf-16")
    applied = m3_json("config", "apply", file)
    assert applied["changed"] == ["tilt.hold_um", "ethercat.interface"]
    assert "restart the controller for ethercat.interface" in applied["message"]
    assert [m3_json("config", "show", copy)["tilt"]["hold_um"] for copy in ("current", "local")] == [4, 3]
    m3_json("config", "save")
    m3_json("move", "--rotation", 7)
    m3_json("teach", "Coudé")
    local = m3_json("config", "show", "local")
    assert local["tilt"]["hold_um"] == 4
    assert local["positions"]["Coudé"]["rotation_deg"] == pytest.approx(7, abs=0.001)


def test_record_names_the_file(ready, m3_json):
    message = m3_json("record")["message"]
    assert any(file.name in message for file in (ready.state_dir / "recordings").iterdir())


@pytest.mark.parametrize("server_dies", [False, True])
def test_ctrl_c_stops_the_mirror_behind_the_progress_bar(ready, slow, server_dies):
    screen, terminal = pty.openpty()
    with running.start_m3(
        "move", "--rotation=260", "--json", f"--url={ready.url}", stderr=terminal
    ) as process:
        os.close(terminal)
        shown = b""
        while b"s left" not in shown:
            shown += os.read(screen, 4096)
        if server_dies:
            kill_server(ready)
        process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):  # The end of a terminal's output is an error.
            while os.read(screen, 4096):
                pass
        os.close(screen)
        assert json.load(process.stdout)["outcome"] == "aborted"
    assert process.returncode == 1
    assert not ready.truth().motors_powered
    assert ready.truth().rotation_deg < 259


def test_watch_writes_a_line_for_each_change_until_ctrl_c(ready):
    with running.start_m3("watch", "--json", f"--url={ready.url}") as process:
        try:
            assert json.loads(process.stdout.readline())["lock_reason"] is None
            ready.client.lock("exposure")
            until(lambda: json.loads(process.stdout.readline())["lock_reason"] == "exposure")
        finally:
            process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == ""
    assert process.returncode == 0
