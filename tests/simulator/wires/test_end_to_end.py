"""`m3 sim run` and `m3 serve --config` as separate processes, in real time, judged by the machine's truth."""

import signal
import time

import psutil
import pytest

from controller.client import Client, State
from controller.motion.linkage import Linkage
from controller.settings.files.loading import load_settings
from simulator.control import ControlClient
from tests.simulator.wires.bench import bench, m3_json, started
from tests.simulator.wires.namespace import in_namespace
from tests.simulator.wires.waiting import wait_for

COUNT_DEG = 360 / 786_432


def serve(folder):
    # The namespace has its own ports. Its root has no right to real-time priority.
    return started("serve", "--config", folder / "m3.toml", "--state-dir", folder, "--no-panel")


def stall(process, seconds):
    process.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    process.send_signal(signal.SIGCONT)


def speeds(truth):
    return abs(truth["rotation_speed_deg_s"]), abs(truth["stage_speed_mm_s"])


def start_cruising(machine, client, rotation_deg, tilt_deg):
    command = client.move(rotation_deg=rotation_deg, tilt_deg=tilt_deg, wait=False)
    wait_for(lambda: (now := speeds(machine.truth()))[0] > 2.5 and now[1] > 1.4)
    return command


def assert_stops_by_itself(machine, controller, signal_number):
    controller.send_signal(signal_number)
    then = machine.truth()
    wait_for(lambda: not any(abs(rpm) > 1 for rpm in machine.truth()["motor_rpm"].values()))
    time.sleep(1)
    now = machine.truth()
    run_on_deg, run_on_mm = (abs(now[key] - then[key]) for key in ("rotation_deg", "stage_mm"))
    print(f"after {signal_number.name} the axes ran on for {run_on_deg:.2f}° and {run_on_mm:.2f} mm")
    assert run_on_deg < 1.5
    assert run_on_mm < 1.0
    assert_undamaged(now)


def assert_undamaged(truth):
    keys = ("limiter_slips", "hard_stop_hits", "unfenced_commands", "flash_writes")
    assert {key: truth[key] for key in keys} == dict.fromkeys(keys, 0)


def assert_holds(machine, client, rotation_deg, stage_mm):
    time.sleep(1)
    truth, status = machine.truth(), client.status()
    print(f"off by {(truth['encoder_deg'] - rotation_deg) / COUNT_DEG:.1f} counts", end=" ")
    print(f"and {(truth['scale_mm'] - stage_mm) * 1000:.2f} µm")
    assert abs(truth["encoder_deg"] - rotation_deg) <= 1.01 * COUNT_DEG
    assert abs(truth["scale_mm"] - stage_mm) <= 0.0005
    assert truth["preload_nm"] > 7
    assert not truth["motors_powered"]
    assert_undamaged(truth)
    assert (status.state, status.in_position, status.simulated) == (State.IDLE, True, False)


@pytest.mark.long
@in_namespace
def test_on_wires_it_initializes_moves_through_stalls_holds_and_stops_without_its_host(tmp_path):
    with (
        bench(tmp_path, "stage_mm=-34.7", "rotation_deg=15") as wires,
        serve(tmp_path) as controller,
        Client() as client,
    ):
        machine, tilt = ControlClient(tmp_path), load_settings(tmp_path / "m3.toml").tilt
        checks = m3_json("doctor", "--config", tmp_path / "m3.toml")["checks"]
        found = {check["name"]: check["detail"] for check in checks}
        assert "is in use" in found["port pos"]
        assert "Another EtherCAT master" in found["ethercat"]
        client.initialize()

        # A whole number of counts, so that the target itself is not rounded.
        rotation_deg = round((machine.truth()["rotation_deg"] + 12) / COUNT_DEG) * COUNT_DEG
        move = start_cruising(machine, client, rotation_deg, 7)
        for process in (wires, controller):
            stall(process, 0.1)
            time.sleep(0.7)
        client.wait(move)
        assert_holds(machine, client, rotation_deg, Linkage(tilt.linkage_mm, tilt.linkage_deg).stage_mm(7))

        start_cruising(machine, client, 90, 45)
        assert_stops_by_itself(machine, controller, signal.SIGSTOP)
        frozen = machine.truth()
        controller.send_signal(signal.SIGCONT)
        wait_for(lambda: not machine.truth()["motors_powered"])
        wait_for(lambda: "ScanStalled" in [alarm.name for alarm in client.status().alarms])
        assert abs(machine.truth()["rotation_deg"] - frozen["rotation_deg"]) < 0.05
        assert abs(machine.truth()["stage_mm"] - frozen["stage_mm"]) < 0.05
        wait_for(lambda: m3_json("reset")["outcome"] == "done")

        children = psutil.Process(controller.pid).children(recursive=True)
        start_cruising(machine, client, 90, 45)
        assert_stops_by_itself(machine, controller, signal.SIGKILL)
        wait_for(lambda: all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children))
