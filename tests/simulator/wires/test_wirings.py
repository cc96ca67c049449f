"""Serial terminals and CANopen on the bench: separate processes, real time, judged by the machine's truth."""

import signal

import pytest

from controller.client import Client
from controller.motion.linkage import Linkage
from controller.settings.files.loading import load_settings
from simulator.control import ControlClient
from tests.simulator.wires.bench import bench, lasting_settings, m3, m3_json, started
from tests.simulator.wires.namespace import in_namespace
from tests.simulator.wires.test_end_to_end import (
    COUNT_DEG,
    assert_holds,
    assert_stops_by_itself,
    serve,
    stall,
    start_cruising,
)
from tests.simulator.wires.waiting import wait_for


def doctor(folder, *overrides):
    report = m3_json("doctor", "--config", folder / "m3.toml", *(f"--set={key}" for key in overrides))
    return {check["name"]: f"{check['result']}: {check['detail']}" for check in report["checks"]}


@pytest.mark.long
@pytest.mark.parametrize("link", ["terminals", "canopen"])
@in_namespace
def test_it_initializes_moves_holds_and_stops_without_its_host(tmp_path, link):
    with (
        bench(tmp_path, f"wiring.link={link}", "can.left_by_plc=true", "stage_mm=-34.7", "rotation_deg=15"),
        serve(tmp_path) as controller,
        Client() as client,
    ):
        machine, tilt = ControlClient(tmp_path), load_settings(tmp_path / "m3.toml").tilt
        client.initialize()
        rotation_deg = round((machine.truth()["rotation_deg"] + 12) / COUNT_DEG) * COUNT_DEG
        move = start_cruising(machine, client, rotation_deg, 7)
        stall(controller, 0.1)
        client.wait(move)
        assert_holds(machine, client, rotation_deg, Linkage(tilt.linkage_mm, tilt.linkage_deg).stage_mm(7))

        start_cruising(machine, client, 90, 45)
        assert_stops_by_itself(machine, controller, signal.SIGKILL)
        with serve(tmp_path):
            wait_for(lambda: not machine.truth()["motors_powered"])


@pytest.mark.long
@in_namespace
def test_new_serial_terminals_are_set_up_only_when_asked_and_can_be_given_back(tmp_path):
    def serial_settings():
        return [
            device["settings"] for device in lasting_settings(tmp_path) if device["name"].startswith("EL600")
        ]

    place = ("--config", tmp_path / "m3.toml", "--state-dir", tmp_path)
    with bench(
        tmp_path,
        "wiring.link=terminals",
        "flash.tilt=BAUD9600",
        "wiring.relay=true",
        "wiring.one_supply=true",
    ):
        delivered = serial_settings()
        assert doctor(tmp_path)["port tilt"].startswith("warning: The serial terminal 6/1 is not set up")
        assert serial_settings() == delivered

        stored = m3("drives", "store", "--yes", "--only", "tilt", *place)
        assert "tilt: BAUD 9600 -> 115200" in stored.stdout, stored.stderr
        assert {device["name"] for device in lasting_settings(tmp_path) if device["writes"]} == {
            "EL6001",
            "EL6002",
        }
        found = doctor(tmp_path)
        assert [found[f"drive {motor}"][:2] for motor in ("pos", "abl", "tilt")] == ["ok"] * 3, found
        assert not ControlClient(tmp_path).truth()["powered_s"]

        assert m3("terminals", "restore", *place).returncode == 0
        assert serial_settings() == delivered


@pytest.mark.long
@in_namespace
def test_the_doctor_talks_at_the_rate_that_a_plc_left_and_names_a_wrong_position(tmp_path):
    devices = "--terminals=EK1100,EL6001,EL1088,EL5101,EL5001,EL6002"
    keys = ("--set=wiring.link=terminals", "--set=wiring.baud=9600")
    with started("sim", "run", "--state-dir", tmp_path, "--left-by-plc", devices, *keys):
        found = doctor(tmp_path, "drives.abl.baud=115200")
        assert (found["port tilt"], found["drive pos"][:2]) == ("ok: ethercat:2/1", "ok")
        assert "9600 baud, but drives.abl.baud is 115200" in found["drive abl"]
        wrong = doctor(tmp_path, "drives.tilt.port=ethercat:3/1")["serial terminals"]
        assert "an EL1088 there, and an EL6001 at position 2 and an EL6002 at position 6" in wrong
