"""What a PLC left in the terminals: the doctor offers it, a start records it, one command gives it back."""

import contextlib
import re

import pytest

from controller.runtime.scan.terminals import terminals_bus, terminals_config
from controller.runtime.state.terminals_as_found import AsFound
from controller.settings.files.loading import load_settings
from drivers.ethercat import Terminals
from simulator.control import ControlClient
from tests.simulator.wires.bench import (
    all_valid,
    lasting_settings,
    m3,
    m3_json,
    scan_until,
    started,
    terminals_of,
)
from tests.simulator.wires.namespace import in_namespace

TRUNK = "EK1100,EL1088,EL5001,EL5101,5xEL1008,EK1101,EL1088,EL5101,EL5001"
OURS = ["ethercat.el1088_position=11", "ethercat.el5101_position=12", "ethercat.el5001_position=13"]


def bench(folder, *options):
    return started("sim", "run", "--state-dir", folder, "--left-by-plc", "--set=rotation_deg=200", *options)


def doctor(folder, *keys):
    report = m3_json("doctor", "--config", folder / "m3.toml", *(f"--set={key}" for key in keys))
    return {check["name"]: (check["result"], check["detail"]) for check in report["checks"]}


def terminals_command(verb, folder, *keys):
    options = ["--config", folder / "m3.toml", "--state-dir", folder, *(f"--set={key}" for key in keys)]
    return m3("terminals", verb, *options)


def start_once(folder, *keys):
    with contextlib.closing(terminals_of(folder, *keys)) as terminals:
        terminals.open()


def settings_only(folder):
    return [device["settings"] for device in lasting_settings(folder)]


def reads_true_angle(folder, encoder_check):
    angle_deg = float(re.search(r"which is (\S+)°", encoder_check[1])[1])
    return abs(angle_deg - ControlClient(folder).truth()["encoder_deg"]) < 0.002


@in_namespace
def test_the_doctor_writes_nothing_and_offers_a_frame_with_which_the_el5001_is_never_written(tmp_path):
    with bench(tmp_path, "--set=encoder.multiturn_bits=8", "--set=encoder_wrap_deg=137"):
        as_found = lasting_settings(tmp_path)
        found = doctor(tmp_path)
        assert (found["encoder frame"][0], found["encoder"][0]) == ("warning", "warning")
        keys = [
            f"{key}={value}"
            for key, value in re.findall(r'(ethercat\.\w+) = "?(\w+)', found["encoder frame"][1])
        ]
        assert len(keys) == 5
        found = doctor(tmp_path, *keys)
        assert (found["encoder frame"][0], reads_true_angle(tmp_path, found["encoder"])) == ("ok", True)
        assert terminals_command("show", tmp_path).returncode == 0
        assert lasting_settings(tmp_path) == as_found

        start_once(tmp_path, *keys)
        assert lasting_settings(tmp_path)[3] == as_found[3]


@pytest.mark.long
@in_namespace
def test_an_overwritten_frame_lasts_reads_wrong_and_is_given_back(tmp_path):
    with bench(tmp_path):
        as_found = settings_only(tmp_path)
        assert terminals_command("restore", tmp_path).returncode == 2
        start_once(tmp_path, "ethercat.encoder_kbaud=250")
        start_once(tmp_path)
        ControlClient(tmp_path).fault("bus.power_cycle")
    with bench(tmp_path):
        found = doctor(tmp_path)
        assert (found["encoder frame"][0], reads_true_angle(tmp_path, found["encoder"])) == ("ok", False)
        assert re.search(r"EL5001 +8010:11 +30 +29 +29", terminals_command("show", tmp_path).stdout)

        ControlClient(tmp_path).fault("bus.el5001_lost")
        result = terminals_command("restore", tmp_path)
        assert (result.returncode, "no EL5001" in result.stderr) == (1, True)
        ControlClient(tmp_path).clear()
        for expected in ("EL5001: its settings are as they were found", "Nothing to restore"):
            result = terminals_command("restore", tmp_path)
            assert (result.returncode, expected in result.stdout) == (0, True), result.stderr
            assert settings_only(tmp_path) == as_found


@in_namespace
def test_nothing_is_written_that_cannot_be_recorded_first(tmp_path):
    with bench(tmp_path):
        as_found, settings = lasting_settings(tmp_path), load_settings(tmp_path / "m3.toml")
        bus = terminals_bus(settings, AsFound(tmp_path / "missing"))
        try:
            Terminals(bus, terminals_config(settings)).open()
        except OSError as error:
            assert "cannot be written" in str(error)
        assert lasting_settings(tmp_path) == as_found


@pytest.mark.long
@in_namespace
def test_on_a_trunk_only_the_named_terminals_are_read_changed_and_restored(tmp_path):
    with bench(tmp_path, f"--terminals={TRUNK}"):
        as_found = lasting_settings(tmp_path)
        assert "ethercat.max_devices = 13" in doctor(tmp_path)["ethercat"][1]
        found = doctor(tmp_path, "ethercat.max_devices=13")
        assert "positions 2, 11: set ethercat.el1088_position" in found["ethercat"][1]
        assert found["terminal 10"][1].startswith("EK1101")

        keys = ["ethercat.max_devices=13", *OURS]
        with contextlib.closing(terminals_of(tmp_path, *keys)) as terminals:
            scan_until(terminals, all_valid)
        changed = [n for n, device in enumerate(lasting_settings(tmp_path), 1) if device != as_found[n - 1]]
        assert changed == [12, 13]

        # The neighbour's by mistake: the record knows where each set of values came from.
        start_once(tmp_path, *keys, "ethercat.el5001_position=3")
        assert terminals_command("restore", tmp_path, "ethercat.max_devices=13").returncode == 0
        assert settings_only(tmp_path) == [device["settings"] for device in as_found]
