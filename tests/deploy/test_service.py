"""The unit's own command line on the bench, with no more privileges than the unit names."""

import json
import os
import pwd
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from controller.runtime.process.unit import Unit
from tests.deploy.service import CONFIG, DEPLOY, STATE_DIR, installed
from tests.simulator.wires.namespace import as_root_in_namespace, in_namespace

NET_ADMIN, NET_RAW, SYS_NICE = 1 << 12, 1 << 13, 1 << 23


def capabilities(pid):
    """Inheritable, permitted, effective and ambient, of every thread."""
    texts = [(task / "status").read_text() for task in Path(f"/proc/{pid}/task").iterdir()]
    return {int(bits, 16) for text in texts for bits in re.findall(r"Cap(?:Inh|Prm|Eff|Amb):\s*(\w+)", text)}


def checks(result):
    assert result.stdout, result.stderr
    return {each["name"]: (each["result"], each["detail"]) for each in json.loads(result.stdout)["checks"]}


def doctor(run, *options):
    return checks(run("doctor", "--config", CONFIG, "--json", *options))


@pytest.mark.long
@as_root_in_namespace
def test_the_service_starts_on_what_a_plc_left_and_the_terminals_are_given_back(tmp_path):
    station = "--terminals=EK1101,EL1088,EL5101,EL5001"
    with installed(tmp_path, "--left-by-plc", "--card-down", station, "--set=rotation_deg=15") as site:
        as_found = site.terminals()
        with site.service() as service:
            assert psutil.Process(service.pid).uids().effective == pwd.getpwnam("m3").pw_uid != 0
            assert capabilities(service.pid) == {NET_ADMIN | NET_RAW | SYS_NICE}
            assert os.sched_getscheduler(service.pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO
            server, panel = psutil.Process(service.pid).children()
            for child in (server, panel):
                assert capabilities(child.pid) == {0}
                assert os.sched_getscheduler(child.pid) == os.SCHED_OTHER
            assert site.m3("status").returncode == 0
            refused = site.sudo_m3("terminals", "restore", "--config", CONFIG, "--state-dir", STATE_DIR)
            assert (refused.returncode, "another controller" in refused.stderr) == (1, True)
        assert service.returncode == 0
        assert site.terminals()[3]["settings"] != as_found[3]["settings"]
        assert site.terminals()[2]["settings"] != as_found[2]["settings"]

        restored = site.sudo_m3("terminals", "restore", "--config", CONFIG, "--state-dir", STATE_DIR)
        assert restored.returncode == 0, restored.stderr
        assert [each["settings"] for each in site.terminals()] == [each["settings"] for each in as_found]
        assert {path.owner() for path in STATE_DIR.rglob("*")} == {"m3"}


@pytest.mark.long
@as_root_in_namespace
def test_roots_doctor_finds_what_the_service_would_lack(tmp_path):
    with installed(tmp_path, "--card-down") as site:
        found = doctor(site.sudo_m3)
        assert "as m3, with CAP_NET_ADMIN, CAP_NET_RAW, CAP_SYS_NICE, like the service" in found["user"][1]
        assert "the card was down, and was brought up" in found["ethercat"][1]
        assert [found[name][0] for name in ("priority", "port pos", "scale")] == ["ok"] * 3

        site.drop_in("AmbientCapabilities=", "AmbientCapabilities=CAP_NET_RAW", "SupplementaryGroups=")
        found = doctor(site.sudo_m3, "--set=drives.tilt.port=/dev/null")
        assert [found[name][0] for name in ("priority", "port pos", "ethercat")] == [
            "warning",
            *["failed"] * 2,
        ]
        assert "CAP_NET_ADMIN" in found["ethercat"][1]
        assert "DeviceAllow=/dev/null rw" in found["service"][1]

        site.drop_in("AmbientCapabilities=~CAP_NET_RAW")
        assert "No permission to send EtherCAT frames" in doctor(site.sudo_m3)["ethercat"][1]

        found = checks(site.sudo_m3("doctor", "--config", site.bench_dir / "m3.toml", "--json"))
        assert found["user"][0] == "warning"
        assert f"sudo m3 doctor --config {CONFIG}" in found["user"][1]


@in_namespace
def test_a_child_of_root_keeps_its_way_to_files_and_low_ports_and_no_more(tmp_path):
    (tmp_path / "status.py").write_text("print(open('/proc/self/status').read())")
    command = [sys.executable, "-m", "controller.runtime.process.launch", str(os.getpid()), "status"]
    status = subprocess.check_output(command, env={"PYTHONPATH": str(tmp_path)}, text=True)
    assert "CapPrm:\t000000000000040b" in status  # CHOWN, DAC_OVERRIDE, FOWNER, NET_BIND_SERVICE
    assert "NoNewPrivs:\t1" in status


def test_a_drop_in_can_move_the_configuration_allow_a_device_and_set_a_limit(tmp_path):
    path = tmp_path / "m3.service"
    assert Unit.read(path) is None
    path.write_text((DEPLOY / "m3-deviator.service").read_text())
    assert (Unit.read(path).config, Unit.read(path).forbids("/dev/null")) == (CONFIG, True)
    assert not Unit.read(path).forbids("socket://127.0.0.1:4001")
    (tmp_path / "m3.service.d").mkdir()
    lines = ["ExecStart=", "ExecStart=m3 serve \\", '  "--config=/a b.toml"', "# User=x", "LimitRTPRIO=45"]
    for rule in ("/dev/null rw", "char-me? rw"):
        (tmp_path / "m3.service.d/a.conf").write_text("\r\n".join([*lines, f"DeviceAllow = {rule}"]))
        unit = Unit.read(path)
        assert (unit.config, unit.user, unit.forbids("/dev/null")) == (Path("/a b.toml"), "m3", False)
        assert "--rtprio=45" in unit.as_service([], [1])
