"""`m3 serve` as processes."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from controller.client import ClientError, Outcome, State
from controller.runtime.scan.hardware import MOTORS
from controller.runtime.state.storage import Storage
from controller.simulation.testbed import M3, free_port, run_simulator
from drivers.common.serial_port import open_serial
from simulator import load_parameters, restore
from tests.runtime.process.test_children import is_gone
from tests.runtime.rigs import NEAR_HOME
from tests.runtime.waiting import wait_until

NEAR_PORT = ("positions.folded_front.rotation_deg=40", "positions.folded_front.tilt_deg=1")


def refusal(folder, *arguments):
    """The one line with which a start fails."""
    command = [*M3, "serve", "--no-panel", "--no-realtime", f"--state-dir={folder}", f"--port={free_port()}"]
    result = subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=120)
    assert result.returncode == 2, result.stderr
    (line,) = result.stderr.splitlines()
    return line


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--simulate"),
        (["--config=m3.toml", "--speed=2"], "need --simulate"),
        (["--simulate", "--speed=nan"], "--speed must"),
        (["--simulate", "--config=missing.toml"], "missing.toml"),
        (["--simulate", "--set=simulator.sede=1"], "seed"),
        (["--simulate", "--set=server.host=0.0.0.0"], "m3 user add"),
    ],
)
def test_bad_usage_gets_one_line(tmp_path, arguments, message):
    assert message in refusal(tmp_path, *arguments)


def test_a_port_in_use_gets_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        assert "in use" in refusal(tmp_path, "--simulate", f"--port={other.getsockname()[1]}")


def test_the_simulator_leaves_a_real_machines_folder_alone(tmp_path):
    Storage(tmp_path, simulated=False).close()
    assert "real machine" in refusal(tmp_path, "--simulate")
    assert not (tmp_path / "config.toml").exists()


def test_missing_or_taken_hardware_gets_one_line(tmp_path):
    terminals = [os.openpty() for _ in range(3)]
    ports = dict(zip(["pos", "abl", "tilt"], (os.ttyname(end) for _, end in terminals), strict=True))
    config = tmp_path / "m3.toml"
    lines = [f'drives.{motor}.port = "{port}"' for motor, port in ports.items()]
    config.write_text("\n".join([*lines, 'ethercat.interface = "m3-none0"']))
    line = refusal(tmp_path, f"--config={config}", f"--set=drives.abl.port={tmp_path}/unplugged")
    assert "drives.abl.port" in line
    assert "plug the adapter in" in line
    with open_serial(ports["pos"], 115200):
        assert "other controller" in refusal(tmp_path, f"--config={config}")
    line = refusal(tmp_path, f"--config={config}")
    assert "m3-none0" in line or "pysoem" in line
    for descriptor in sum(terminals, ()):
        os.close(descriptor)


def test_a_real_machines_scan_process_holds_no_simulator_and_stays_light(tmp_path):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import controller.cli.main as m"
    config = tmp_path / "m3.toml"
    config.write_text("\n".join(f'drives.{motor}.port = "{tmp_path}/{motor}"' for motor in MOTORS))
    options = [f"--config={config}", f"--state-dir={tmp_path}", f"--port={free_port()}", "--no-panel"]
    command = [sys.executable, "-c", f"{code}; m.main()", "serve", *options]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "plug the adapter in" in result.stderr  # It got as far as the hardware.
    packages = {module.partition(".")[0] for module in result.stdout.split()}
    assert "drivers" in packages
    assert not {"asyncua", "cryptography", "nicegui", "matplotlib", "simulator"} & packages


def test_a_killed_server_a_killed_controller_and_ctrl_c(tmp_path, monkeypatch):
    """One story, because each start costs seconds."""
    near_home = [f"simulator.{key}={value}" for key, value in NEAR_HOME.items()]
    with run_simulator(tmp_path, *near_home, *NEAR_PORT, speed=10) as m3:
        assert "another controller" in refusal(m3.state_dir, "--simulate")
        m3.client.initialize()
        first_move = move_while_the_server_is_killed(m3)
        wait_until(lambda: abs(restore(load_parameters(), m3.state_dir).truth().rotation_deg - 40) < 0.05)
        (server,) = psutil.Process(m3.process.pid).children()
        server.suspend()  # It cannot notice the closed link now, so the kernel must end it.
        m3.process.kill()
        wait_until(lambda: is_gone(server.pid))

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        address = f"m3-serve-test-{os.getpid()}"
        systemd.bind("\0" + address)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + address)
        monkeypatch.setenv("WATCHDOG_USEC", str(3600 * 10**6))
        with run_simulator(tmp_path, *NEAR_PORT, speed=2) as m3:
            assert os.sched_getscheduler(m3.process.pid) == os.sched_getscheduler(0)
            assert m3.client.initialize().id > first_move.id
            assert m3.client.status().focus == "folded_front"
            assert m3.truth().powered_s == 0
            interrupt_a_move(m3)
        systemd.setblocking(False)
        assert [systemd.recv(100) for _ in range(3)] == [b"WATCHDOG=1", b"READY=1", b"STOPPING=1"]


def move_while_the_server_is_killed(m3):
    def outcome():
        with contextlib.suppress(ClientError):
            return m3.client.wait(move).outcome

    (server,) = psutil.Process(m3.process.pid).children()
    move = m3.client.goto("folded_front", wait=False)
    server.kill()
    assert wait_until(outcome) is Outcome.DONE
    assert m3.client.status().state is State.IDLE
    truth = m3.truth()
    assert (truth.rotation_deg, truth.tilt_deg) == pytest.approx((40, 1), abs=0.01)
    return move


def interrupt_a_move(m3):
    children = psutil.Process(m3.process.pid).children(recursive=True)
    m3.client.goto("folded_rear", wait=False)
    wait_until(lambda: m3.client.status().rotation_deg > 42)
    m3.process.send_signal(signal.SIGINT)
    assert m3.process.wait(60) == 0
    assert all(is_gone(child.pid) for child in children)
    assert json.loads((m3.state_dir / "state.json").read_text())["memory"]["clean"]
    truth = restore(load_parameters(), m3.state_dir).truth()
    assert 42 < truth.rotation_deg < 260
    assert not truth.motors_powered
    assert "Traceback" not in m3.log.read_text()
