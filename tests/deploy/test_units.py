"""The files in deploy/ are valid, and agree with the program that they run."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from typer.main import get_command

from controller.cli.main import app
from controller.settings.tables.hardware import DrivesSettings

DEPLOY = Path(__file__).parents[2] / "deploy"
UNITS = ["m3-deviator.service", "m3-archive.service"]


def run(program, *arguments, package):
    if shutil.which(program) is None:
        pytest.skip(f"needs the system package {package}")
    return subprocess.run([program, *arguments], capture_output=True, text=True, check=False)


def setting(unit, key):
    return " ".join(re.findall(rf"^{key}=(.*)$", (DEPLOY / unit).read_text(), re.MULTILINE))


def verify(text, path):
    """The program must exist for the check, so the unit is pointed at one that does."""
    path.write_text(text.replace("/opt/m3-deviator/current/bin/m3", shutil.which("true")))
    result = run("systemd-analyze", "verify", "--recursive-errors=no", str(path), package="systemd")
    complaints = [line for line in result.stderr.splitlines() if path.name in line]
    return result.returncode, complaints


@pytest.mark.parametrize("unit", UNITS)
def test_systemd_has_no_complaint_but_would_notice_a_typo(unit, tmp_path):
    text = (DEPLOY / unit).read_text()
    assert verify(text, tmp_path / unit) == (0, [])
    assert verify(text.replace("ProtectHome", "ProtectHom"), tmp_path / unit) != (0, [])


@pytest.mark.parametrize("unit", UNITS)
def test_systemd_rates_the_unit_as_locked_down(unit):
    arguments = ["security", "--offline=true", "--threshold=30", "--json=short", str(DEPLOY / unit)]
    result = run("systemd-analyze", *arguments, package="systemd")
    assert result.returncode == 0, result.stderr
    passed = {check["json_field"] for check in json.loads(result.stdout) if check["set"]}
    assert {"UserOrDynamicUser", "NoNewPrivileges", "ProtectSystem"} <= passed


def test_the_controller_is_watched_and_has_three_capabilities():
    unit = "m3-deviator.service"
    assert setting(unit, "Type") == "notify"
    assert float(setting(unit, "WatchdogSec")) > 0
    assert setting(unit, "Restart") == "on-failure"
    assert setting(unit, "KillMode") == "mixed"
    for key in ("AmbientCapabilities", "CapabilityBoundingSet"):
        assert set(setting(unit, key).split()) == {"CAP_NET_RAW", "CAP_NET_ADMIN", "CAP_SYS_NICE"}


@pytest.mark.parametrize("unit", UNITS)
def test_the_command_line_of_the_unit_is_one_that_m3_takes(unit):
    _, name, *arguments = shlex.split(setting(unit, "ExecStart"))
    context = get_command(app).commands[name].make_context(name, arguments)
    assert context.args == []


def test_udev_gives_the_names_that_the_default_settings_use():
    rules = (DEPLOY / "99-m3-deviator.rules").read_text()
    links = {f"/dev/{name}" for name in re.findall(r'SYMLINK\+="(.*?)"', rules)}
    assert links == {drive.port for _, drive in DrivesSettings()} | {"/dev/m3-can"}
    assert set(re.findall(r'GOTO="(.*?)"', rules)) == set(re.findall(r'LABEL="(.*?)"', rules))


def test_shellcheck_passes():
    result = run("shellcheck", *map(str, DEPLOY.glob("*.sh")), package="shellcheck")
    assert (result.returncode, result.stdout) == (0, "")
