"""`m3 drives` and the doctor's checks of the drives, with emulated drives behind pseudo-terminals.

They run on the machine's clock. tests/deploy/test_first_day.py does the same in real time.
"""

import codecs
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from controller.cli.local.doctor import drives as doctor
from controller.cli.main import app
from controller.settings.files.loading import load_settings
from controller.simulation.rig import Rig, settings_for
from drivers.faulhaber.upkeep import conversation, flash
from drivers.faulhaber.upkeep.parameters import PARAMETERS
from simulator import Machine, load_parameters
from simulator.wires.serial_ends import PtyEnd

MOTORS = ("pos", "abl", "tilt")
AS_THE_PLC_LEFT_IT = "BAUD9600 KN1 RM320000 POR255 HP0 HD4 HB5 SETTTL REFIN ADR LL160000 LL-1000 APL1 SHL4"
SHORTEST_SLEEP_S = 0.002
MOTOR_DATA = "speed_constant_rpm_v = 1116\nresistance_mohm = 1420\nproportional_gain = 10\n"


class Drives:
    def __init__(self, folder, keys, *, controller_ran=False):
        self.machine, self.folder = Machine(load_parameters(keys)), folder
        shared = self.machine.parameters.wiring.shared_line
        if controller_ran:
            rig = Rig(self.machine, settings_for(self.machine, load_settings(None)))
            for _ in range(1000):
                rig.step()
            assert rig.core.snapshot().tilt.ready
        self.ends = [PtyEnd(self.machine.port(name), folder / name) for name in MOTORS[: 1 if shared else 3]]
        self.config = folder / "m3.toml"
        self.config.write_text(
            "".join(
                f'[drives.{name}]\nport = "{folder / ("pos" if shared else name)}"\n'
                + f"node = {node}\n" * shared
                + MOTOR_DATA * (name == "tilt")
                for node, name in enumerate(MOTORS, 1)
            )
        )

    def __enter__(self):
        self._undo = ExitStack()
        clock = SimpleNamespace(monotonic=lambda: self.machine.time_s, sleep=self._sleep)
        for module in (conversation, flash):
            self._undo.enter_context(patch.object(module, "time", clock))
        # One line at a time, or each thread's sleeps would use up the others' patience.
        self._undo.enter_context(patch.object(doctor, "ThreadPoolExecutor", lambda _: ThreadPoolExecutor(1)))
        for end in self.ends:
            self._undo.callback(end.close)
        return self

    def __exit__(self, *_):
        self._undo.close()

    def _sleep(self, duration_s):
        for step_s in (0, max(duration_s, SHORTEST_SLEEP_S)):
            self.machine.advance(step_s)
            for end in self.ends:
                end.carry()

    def m3(self, *arguments, status=0):
        state = ["--state-dir", self.folder / "state"] * (arguments[0] in ("store", "restore"))
        line = ["drives", *arguments, "--config", self.config, *state]
        result = CliRunner().invoke(app, list(map(str, line)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    def flash(self, name="tilt"):
        return dict(self.machine.drives[name].flash)

    def checks(self, *overrides):
        return {check.name: check for check in doctor.check_drives(load_settings(self.config, overrides))}


def test_ours_are_stored_only_when_asked_and_theirs_come_back(tmp_path):
    with Drives(tmp_path, {"flash.tilt": AS_THE_PLC_LEFT_IT}) as drives:
        found = drives.flash()
        checks = drives.checks()
        assert "m3 drives store" in checks["drive tilt"].detail
        assert "KN1" in checks["motor tilt"].detail
        assert "HB5" in checks["start tilt"].detail
        assert "SETTTL" in drives.m3("show")
        assert "Give --yes" in drives.m3("store", status=2)
        assert drives.machine.truth().flash_writes == 0

        assert "BAUD 9600 -> 115200" in drives.m3("store", "--yes")
        assert drives.flash() == found | {"BAUD": 115200, "KN": 1116, "RM": 1420, "POR": 10}
        assert "tilt: nothing differs" in drives.m3("store", "--yes", "--only", "tilt")
        assert drives.machine.truth().flash_writes == 1
        assert {check.result for name, check in drives.checks().items() if "motor" in name} == {"ok"}

        drives.m3("store", "--yes", "--only", "tilt", "--set", "drives.tilt.integral_gain=20")
        drives.m3("restore", "--flash", "--yes")
        assert drives.flash() == found
        assert drives.machine.truth().powered_s == 0


def test_nothing_of_the_controllers_reaches_a_file_or_the_flash(tmp_path):
    with Drives(tmp_path, {"flash.tilt": "BAUD9600 SP7000 EN"}, controller_ran=True) as drives:
        found = drives.flash()
        assert "not those in the flash" in drives.m3("show", "--only", "tilt")
        assert "Give --yes" in drives.m3("save", tmp_path / "saved.json", status=2)
        drives.m3("save", tmp_path / "saved.json", "--only", "abl", "--yes")
        saved = json.loads((tmp_path / "saved.json").read_text())["drives"][0]["parameters"]
        assert [saved[name] for name in ("CORRIDOR", "HOSP", "APL", "SP")] == [20, 100, 0, 30000]
        assert "exists" in drives.m3("save", tmp_path / "saved.json", status=2)

        drives.m3("store", "--only", "tilt", "--yes")
        assert drives.flash() == found | {"BAUD": 115200, "EN": 0}


def test_every_parameter_survives_a_file_and_reaches_a_replacement(tmp_path):
    other = {name: each.low + 1 for name, each in PARAMETERS.items()} | {
        "LL-": -5,
        "BAUD": 19200,
        "POHOSEQ": 0,
    }
    file = tmp_path / "saved.json"
    document = {"motor": "tilt", "type": "old", "serial_number": "1", "parameters": other}
    text = json.dumps({"format": "m3-drives", "version": 1, "drives": [document]}, indent=1)
    file.write_bytes(codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"))
    with Drives(tmp_path, {}) as drives:
        assert "--only tilt gives it those" in drives.m3("restore", file, status=1)
        assert "until it restarts" in drives.m3("restore", file, "--only", "tilt")
        assert json.loads(drives.m3("show", "--only", "tilt", "--json"))["drives"][0]["parameters"] == other
        assert drives.machine.truth().flash_writes == 0


def test_a_drive_that_homes_at_its_start_is_never_restarted(tmp_path):
    with Drives(tmp_path, {"flash.all": "POHOSEQ1"}, controller_ran=True) as drives:
        assert "POHOSEQ1" in drives.m3("store", "--only", "tilt", "--yes", status=1)
        assert drives.machine.drives["tilt"].settings["APL"] == 1
        assert drives.checks()["start tilt"].result == "failed"


def test_what_a_drive_does_at_its_start_is_never_hidden(tmp_path):
    (tmp_path / "saved.json").write_text(entry(POHOSEQ=0))
    with Drives(tmp_path, {"flash.pos": "POHOSEQ1"}) as drives:
        assert "give --flash" in drives.m3("restore", tmp_path / "saved.json", "--only", "pos", status=1)
        drives.m3("restore", tmp_path / "saved.json", "--only", "pos", "--flash", "--yes")
        assert drives.flash("pos")["POHOSEQ"] == 0


@pytest.mark.parametrize("boot_s", [0.1, 0.25, 0.4])
def test_a_drive_that_starts_enabled_is_left_off(boot_s, tmp_path):
    with Drives(tmp_path, {"flash.pos": "EN", "drive.boot_s": boot_s}) as drives:
        assert "nothing differs" in drives.m3("store", "--only", "pos", "--yes")
        assert not drives.machine.drives["pos"].powered


def test_an_odd_value_does_not_spoil_the_way_back_and_another_drive_is_noticed(tmp_path):
    with Drives(tmp_path, {"flash.tilt": "KN900"}) as drives:
        tilt = drives.machine.drives["tilt"]
        tilt.flash["CI"] = 0
        found = drives.flash()
        drives.m3("store", "--only", "tilt", "--yes")
        tilt.serial += 1
        assert "serial number" in drives.m3("restore", "--flash", "--yes", status=1)
        tilt.serial -= 1
        drives.m3("restore", "--flash", "--yes")
        assert drives.flash() == found


def test_a_new_drive_gets_its_node_while_it_is_alone_on_a_shared_line(tmp_path):
    with Drives(
        tmp_path, {"wiring.shared_line": True, "flash.tilt": "BAUD9600 NODEADR0 NET0 ANSW2"}
    ) as drives:
        found = drives.flash()
        for fault in ("pos.cable_pulled", "abl.cable_pulled"):
            drives.machine.inject(fault)
        drives.m3("store", "--only", "tilt", "--alone", "--yes")
        drives.machine.clear()
        assert len(json.loads(drives.m3("show", "--json"))["drives"]) == 3
        assert "from 1 to 255" in drives.checks("drives.abl.node=0")["port pos, abl, tilt"].detail
        assert "its own node" in drives.m3("show", "--only", "pos", "--set", "drives.abl.node=1", status=1)
        assert "--alone" in drives.m3("restore", "--flash", "--yes", status=1)
        for fault in ("pos.cable_pulled", "abl.cable_pulled"):
            drives.machine.inject(fault)
        drives.m3("restore", "--flash", "--only", "tilt", "--alone", "--yes")
        assert drives.flash() == found


def test_swapped_cables_store_nothing_and_impossible_motor_data_fail_the_doctor(tmp_path):
    with Drives(tmp_path, {"flash.pos": "KN1", "flash.abl": "KN227"}) as drives:
        wrong = "drives.tilt.serial_number=451600101"
        assert "swapped" in drives.m3("store", "--only", "tilt", "--yes", "--set", wrong, status=1)
        checks = drives.checks()
        assert [checks[f"motor {name}"].result for name in MOTORS] == ["failed", "warning", "ok"]
        assert "drives.pos.speed_constant_rpm_v" in checks["motor pos"].detail


def entry(**parameters):
    drive = {"motor": "pos", "type": "", "serial_number": "", "parameters": parameters}
    return json.dumps({"format": "m3-drives", "version": 1, "drives": [drive]})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "damaged"),
        ("[" * 100_000, "damaged"),
        (" " * 1_000_001, "limit of 1 MB"),
        ("[]", "not a file of"),
        ('{"format": "m3-drives", "version": 2}', "upgrade"),
        (entry(EN=1), "no drive has the parameter 'EN'"),
        (entry(POR=0), "1 to 255"),
        (entry(POR="1\rEN"), "integer"),
        (entry(BAUD=1000), "one of"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_refused_before_any_port_is_opened(text, words, tmp_path):
    (tmp_path / "bad.json").write_text(text)
    (tmp_path / "m3.toml").write_text(
        "".join(f'drives.{name}.port = "{tmp_path / name}"\n' for name in MOTORS)
    )
    arguments = ["drives", "restore", str(tmp_path / "bad.json"), "--config", str(tmp_path / "m3.toml")]
    result = CliRunner().invoke(app, arguments)
    assert (result.exit_code, words in result.stderr) == (2, True)
