"""`m3 doctor` on the bench."""

import json

import pytest

from controller.cli.local.doctor.checks import judge_timing
from simulator.control import ControlClient
from tests.simulator.wires.bench import (
    all_valid,
    bench,
    lasting_settings,
    m3,
    m3_afresh,
    m3_json,
    scan_until,
    terminals_of,
)
from tests.simulator.wires.namespace import in_namespace


def failures(folder, *overrides):
    result = m3("doctor", "--config", folder / "m3.toml", "--json", *(f"--set={key}" for key in overrides))
    report = json.loads(result.stdout)
    assert (result.returncode, report["ok"], result.stderr) == (1, False, "")
    return {check["name"]: check["detail"] for check in report["checks"] if check["result"] == "failed"}


@in_namespace
def test_a_healthy_machine_passes_and_keeps_its_place_and_its_scale_count(tmp_path):
    with bench(tmp_path, "rotation_deg=200", "wiring.relay=true"):
        terminals = terminals_of(tmp_path)
        mark = scan_until(terminals, all_valid).scale_mark
        terminals.close()

        result = m3_afresh("doctor", "--config", tmp_path / "m3.toml")
        assert result.returncode == 0, result.stdout
        table = " ".join(result.stdout.split())
        for expected in ("drive abl", "451600102", "115200 baud", "EL2008", "switch tilt low ok", "timing"):
            assert expected in table
        truth = ControlClient(tmp_path).truth()
        assert abs(float(table.split("which is ")[1].split("°")[0]) - truth["encoder_deg"]) < 0.001
        assert (truth["powered_s"], truth["flash_writes"]) == (0, 0)
        assert scan_until(terminals_of(tmp_path, resume_mark=mark), all_valid).scale_mark == mark


@pytest.mark.long
@in_namespace
def test_new_terminals_stay_as_delivered_and_pass_with_a_warning_unless_the_encoder_is_dead(tmp_path):
    with bench(tmp_path):
        report = m3_json("doctor", "--config", tmp_path / "m3.toml")
        frame = next(check for check in report["checks"] if check["name"] == "encoder frame")
        assert (report["ok"], frame["result"], "from the factory" in frame["detail"]) == (
            True,
            "warning",
            True,
        )
        ControlClient(tmp_path).fault("encoder.error_bit")
        assert "data error" in failures(tmp_path)["encoder"]
        assert {device["writes"] for device in lasting_settings(tmp_path)} == {0}


@in_namespace
def test_each_failure_comes_with_its_cause(tmp_path):
    # A wrong coding shows only in a large count.
    with bench(tmp_path, "encoder_wrap_deg=137"):
        control = ControlClient(tmp_path)
        terminals = terminals_of(tmp_path, "ethercat.encoder_coding=binary")
        terminals.open()
        terminals.close()
        control.fault("cables.swapped", "scale.error_bit")
        found = failures(
            tmp_path,
            "drives.tilt.baud=9600",
            "ethercat.switches_active_level=0",
            "ethercat.encoder_coding=binary",
        )
        assert "this is the abl drive: swap the cables" in found["drive pos"]
        assert "115200 baud, but drives.tilt.baud is 9600" in found["drive tilt"]
        assert "open circuit" in found["scale"]
        assert "ethercat.encoder_coding" in found["encoder"]
        assert "ethercat.switches_active_level" in found["switch tilt low"]

        control.clear()
        control.fault("pos.unplugged", "abl.cable_pulled", "bus.el5101_lost")
        found = failures(tmp_path)
        assert set(found) == {"port pos", "drive abl", "ethercat"}
        assert "does not exist" in found["port pos"]
        assert "at any baud rate" in found["drive abl"]
        assert "no EL5101" in found["ethercat"]


def test_one_late_wake_up_is_a_warning_and_lasting_lateness_a_failure():
    samples = ([0.0001] * 9, [0.0001] * 9 + [0.1], [0.02] * 9)
    assert [judge_timing(late_s).result for late_s in samples] == ["ok", "warning", "failed"]
