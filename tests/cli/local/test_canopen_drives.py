"""`m3 drives` and the doctor's checks of the drives, with emulated CANopen drives behind an slcan adapter."""

import json

import pytest
from typer.testing import CliRunner

from controller.cli.local.doctor.drives import check_drives
from controller.cli.main import app
from controller.settings.files.loading import load_settings
from tests.simulator.wires.can_adapter import machine_behind


@pytest.fixture
def config(tmp_path):
    table = '[drives.{}]\nport = "slcan:{}"\nnode = {}\nserial_number = "45160010{}"\n'
    motors = enumerate(("pos", "abl", "tilt"), 1)
    (tmp_path / "m3.toml").write_text(
        "".join(table.format(name, tmp_path / "can", n, n) for n, name in motors)
    )
    return tmp_path / "m3.toml"


def doubts(config, *overrides):
    checks = check_drives(load_settings(config, overrides))
    return {check.name: f"{check.result}: {check.detail}" for check in checks if check.result != "ok"}


def test_the_doctor_and_show_read_the_drives_and_change_nothing(config):
    keys = {"can.left_by_plc": True, "flash.tilt": "KN475 HB5 HP7 HD4"}
    with machine_behind(config.parent / "can", keys) as machine:
        before = [dict(node.profile.values) for node in machine.can.nodes.values()]
        found = doubts(config, "drives.pos.node=2", "drives.abl.node=1")
        shown = CliRunner().invoke(app, ["drives", "show", "--config", str(config), "--json"])
        table = CliRunner().invoke(app, ["drives", "show", "--config", str(config), "--only", "tilt"])
        assert [node.profile.values for node in machine.can.nodes.values()] == before
    assert set(found) == {"drive pos", "drive abl", "motor tilt", "start tilt"}
    assert "this is the abl drive: swap the nodes" in found["drive pos"]
    assert "warning: the drive has KN475" in found["motor tilt"]
    assert "hard_blocking = false" in found["start tilt"]
    tilt = json.loads(shown.stdout)["drives"][2]
    assert (tilt["serial_number"], tilt["parameters"]["KN"], tilt["parameters"]["polarity"]) == (
        "451600103",
        475,
        192,
    )
    assert (table.exit_code, "0x2350:01" in table.stdout) == (0, True)


@pytest.mark.parametrize(
    ("fault", "check", "words"),
    [
        ("can.wrong_bit_rate", "CAN bus", "frames fail; check that the drives' bit rate is 250"),
        ("can.cable_pulled", "CAN bus", "no node acknowledges"),
        ("can.other_master", "CAN bus", "another master"),
        ("pos.unplugged", "CAN bus", "does not exist"),
        ("can.doubled_node", "drive pos", "451600101 and 451600102"),
        ("tilt.cable_pulled", "drive tilt", "Node 3 does not answer"),
    ],
)
def test_the_doctor_names_each_failure(config, fault, check, words):
    with machine_behind(config.parent / "can", faults=[fault]):
        found = doubts(config)[check]
    assert found.startswith("failed")
    assert words in found


@pytest.mark.parametrize(
    "command", [["store", "--yes"], ["restore", "--flash", "--yes"], ["save", "new.json"]]
)
def test_nothing_that_has_to_do_with_the_flash_is_offered(config, command):
    result = CliRunner().invoke(app, ["drives", *command, "--config", str(config)])
    assert (result.exit_code, "never written" in " ".join(result.output.split())) == (2, True)
