"""`m3 sim run`, seen through the real pyserial and the real pysoem."""

import os
import select
import socket
import subprocess
import tty

from controller.settings.files.loading import load_settings
from simulator.control import ControlClient
from simulator.wires.network import veth_pair
from tests.drivers.faulhaber.bench import probe
from tests.simulator.wires.bench import M3, all_valid, bench, m3, scan_until, started, terminals_of
from tests.simulator.wires.namespace import in_namespace
from tests.simulator.wires.waiting import wait_for


def cards():
    return {name for _, name in socket.if_nameindex()}


def one_line(result):
    assert (result.returncode, result.stderr.count("\n")) == (2, 1), result.stderr
    return result.stderr


@in_namespace
def test_the_bench_cleans_up_refuses_a_twin_and_goes_on_where_it_was_even_after_a_kill(tmp_path):
    before, config, control = cards(), tmp_path / "m3.toml", ControlClient(tmp_path)
    with bench(tmp_path, "rotation_deg=33") as process:
        assert "already runs" in one_line(m3("sim", "run", "--state-dir", tmp_path))
        settings = load_settings(config)
        assert probe(settings.drives.tilt.port, 115200).serial_number == settings.drives.tilt.serial_number
        assert settings.ethercat.interface in cards()
        config.write_text(config.read_text().replace("speed_deg_s = 2.8", "speed_deg_s = 1.5  # mine"))
        process.kill()
    with bench(tmp_path) as process:
        assert abs(control.truth()["rotation_deg"] - 33) < 0.2
        assert "speed_deg_s = 1.5  # mine" in config.read_text()
        control.set({"stage_mm": 12})
    assert process.returncode == 0
    assert cards() == before
    assert not any((tmp_path / "ports").iterdir())
    assert not (tmp_path / "simulator.sock").exists()
    with bench(tmp_path):
        assert abs(control.truth()["stage_mm"] - 12) < 0.01


@in_namespace
def test_a_silent_bus_a_lost_terminal_a_power_cycle_and_an_unplugged_adapter_show_on_the_wires(tmp_path):
    with bench(tmp_path, "wiring.shared_line=true"):
        settings, control = load_settings(tmp_path / "m3.toml"), ControlClient(tmp_path)
        terminals = terminals_of(tmp_path)
        first = scan_until(terminals, all_valid)
        for fault, cause in (
            ("bus.silent", "No EtherCAT terminal answers"),
            ("bus.el5001_lost", "no EL5001"),
        ):
            control.fault(fault)
            status = scan_until(terminals, lambda status, cause=cause: cause in status.detail)
            assert not status.encoder_counts.valid
            assert abs(status.encoder_counts.value - first.encoder_counts.value) <= 2  # it shakes by ±1
            control.clear()
            assert scan_until(terminals, all_valid).scale_mark == first.scale_mark
        control.fault("bus.power_cycle")
        scan_until(terminals, lambda status: not status.bus_up)
        assert scan_until(terminals, all_valid).scale_mark != first.scale_mark

        abl = settings.drives.abl
        control.fault("pos.unplugged")
        wait_for(lambda: not os.path.lexists(abl.port))
        control.clear()
        wait_for(lambda: os.path.exists(abl.port))
        assert abl.port == settings.drives.tilt.port
        assert probe(abl.port, abl.baud, abl.node).serial_number == abl.serial_number


@in_namespace
def test_the_bench_serves_a_named_port_and_a_named_card(tmp_path):
    far_end, port = os.openpty()
    tty.setraw(port)
    options = ["--serial", f"tilt={os.ttyname(port)}", "--interface", "near"]
    with veth_pair("far", "near"), started("sim", "run", "--state-dir", tmp_path, *options):
        scan_until(terminals_of(tmp_path, "ethercat.interface=far"), all_valid)
        os.write(far_end, b"GSER\r")
        serial_number, heard = load_settings(tmp_path / "m3.toml").drives.tilt.serial_number, b""
        while serial_number.encode() not in heard:
            assert select.select([far_end], [], [], 30)[0]
            heard += os.read(far_end, 100)
        assert sorted(os.listdir(tmp_path / "ports")) == ["abl", "pos"]


@in_namespace
def test_bad_options_and_a_missing_permission_get_one_line(tmp_path):
    for option, cause in (
        ("--set=stage=1", "stage_mm"),
        ("--serial=focus=x", "pos, abl, tilt"),
        (f"--serial=pos={tmp_path}/none", "Cannot open"),
        ("--terminals=EK1100,EL9999", "no terminal 'EL9999'"),
        ("--terminals=EK1100,999xEL1008", "at most 199"),
        ("--interface=eth7", "no network card 'eth7'"),
    ):
        assert cause in one_line(m3("sim", "run", "--state-dir", tmp_path, option))
    # A further user namespace has no rights over this network.
    command = ["unshare", "-U", *M3, "sim", "run", "--state-dir", tmp_path]
    assert "unshare -rn" in one_line(subprocess.run(command, capture_output=True, text=True, timeout=60))
    assert not any((tmp_path / "ports").iterdir())
