"""Help, usage errors and the configuration commands that need no controller."""

import os
import pty
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

from controller.cli.common import printable
from controller.cli.main import app
from controller.simulation.testbed import free_port
from simulator.faults import ALL_FAULTS
from tests.cli.running import m3, m3_json

ROOT = Path(__file__).parents[2]


def commands(command, path=()):
    yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, (*path, name))


def test_every_command_has_help_without_python_and_is_in_the_manual():
    manual = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    for path, command in commands(typer.main.get_command(app)):
        result = m3(*path, "--help")
        assert result.exit_code == 0
        assert not re.findall(
            r"[<>{}]|\[\[|\(\(|\b(?:None|True|False|bool|str|int|float)\b", result.stdout
        ), path
        assert " ".join(("`m3", *path[:1])) in manual
        shown = " ".join(result.stdout.split())
        for each in command.params:
            assert each.help.split()[0] in shown, (path, each.name)
            assert each.metavar in shown if each.metavar else each.is_flag, (path, each.name)


def test_help_gives_usage_defaults_and_variables():
    assert m3("user", "add", "-h").stdout.startswith("Usage: m3 user add NAME --role ROLE [OPTIONS]\n")
    assert m3("replay", "-h").stdout.startswith("Usage: m3 replay [FILE] [OPTIONS]\n")
    shown = " ".join(m3("status", "-h").stdout.split())
    assert "Default: opc.tcp://127.0.0.1:4840. Environment: M3_URL." in shown


def test_version():
    assert m3("--version").stdout == f"m3 {version('m3-deviator')}\n"


def test_the_shell_completes_commands():
    request = {"_M3_COMPLETE": "complete_bash", "COMP_WORDS": "m3 got", "COMP_CWORD": "1"}
    assert m3(**request).stdout.split() == ["goto"]


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("controller.cli.main", {"asyncua", "numpy", "pydantic", "nicegui", "matplotlib"}),
        ("controller.client", {"numpy", "controller.settings.schema", "nicegui", "matplotlib"}),
    ],
)
def test_nothing_heavy_is_imported_before_it_is_needed(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    assert heavy & set(subprocess.check_output([sys.executable, "-c", code], text=True).split()) == set()


@pytest.mark.parametrize("command", ["status", "watch", "alarms", "init", "stop", "goto x", "config show"])
def test_no_server_is_exit_3_with_one_line(command):
    result = m3(*command.split(), M3_URL=f"opc.tcp://127.0.0.1:{free_port()}")
    assert (result.exit_code, result.stdout) == (3, "")
    assert result.stderr.startswith("No controller at opc.tcp://127.0.0.1:")
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("move", "--rotation"),
        ("move --tilt 1,500", "could be 1.500 or 1500"),
        ("move --tilt 4 5", "needs a number"),
        ("jog tilt 1°", "needs a number in mm"),
        ("jog pos 1mm", "needs a number in degrees"),
        ("jog up 1", "'MOTOR': 'up' is not one of"),
        ("accept --homings 1", "from 2 to 50"),
        ("panel --http-port 80,80", "a whole number"),
        ("history --since 2 huors", "'2 huors', is not a time"),
        ("archive --interval 2 hours", "not 7200"),
        ("serve --simulate --speed 20000x", "not 20000"),
        ("sim fault jam", "Did you mean tilt.jam or rotation.jam?"),
        ("sim clear pos.rebot", "Did you mean pos.reboot"),
        ("sim set elevation_deg=1,500", "could be 1.500 or 1500"),
        ("status --url http://127.0.0.1", "opc.tcp://"),
        ("status --user ann", "M3_PASSWORD"),
        ("alarms TiltSlip", "--acknowledge"),
        ("config apply missing.toml", "no such file"),
    ],
)
def test_bad_usage_is_exit_2(command, advice, tmp_path):
    result = m3(*command.split(), M3_STATE_DIR=str(tmp_path), M3_URL=f"opc.tcp://127.0.0.1:{free_port()}")
    assert result.exit_code == 2
    assert advice in result.stderr


def test_the_list_of_faults_has_each_once_under_its_group():
    listed = m3("sim", "fault", "--list").stdout
    assert sorted(re.findall(r"^  (\S+)", listed, re.MULTILINE)) == sorted(ALL_FAULTS)
    assert re.search(r"^Rotation:\n(  .*\n)*  rotation.jam +lasts", listed, re.MULTILINE)
    assert m3_json("sim", "fault", "--list") == ALL_FAULTS


def test_replay_takes_the_newest_recording(tmp_path):
    assert "`m3 record` saves one" in m3("replay", "--state-dir", tmp_path).stderr
    (folder := tmp_path / "recordings").mkdir()
    for time_s, name in enumerate(("z.m3rec", "newest.m3rec", "z.m3rec.new", "z.html")):
        shutil.copy(ROOT / "tests/compatibility/files/recording-v2.m3rec", folder / name)
        os.utime(folder / name, (time_s, time_s))
    result = m3("replay", M3_STATE_DIR=str(tmp_path))
    assert str(folder / "newest.m3rec") in result.stderr
    assert (folder / "newest.html").is_file()


def test_serve_speaks_to_a_terminal_before_it_loads_the_controller(tmp_path):
    screen, terminal = pty.openpty()
    code = (
        "import sys; sys.modules['controller.runtime'] = None; from controller.cli.main import main; main()"
    )
    command = [sys.executable, "-c", code, "serve", "--simulate", f"--state-dir={tmp_path}"]
    with open(screen, "rb", buffering=0) as shown, open(terminal, "wb") as errors:
        subprocess.run(command, stderr=errors, timeout=60)
        assert shown.readline().startswith(b"Starting the controller")


def test_the_example_is_the_profile_and_passes_the_check(tmp_path):
    (file := tmp_path / "m3.toml").write_bytes(m3("config", "example").stdout_bytes)
    assert file.read_bytes() == (ROOT / "config/telescope.toml").read_bytes()
    change = ("config", "check", file, "--set", "rotation.speed_deg_s=2")
    assert "rotation.speed_deg_s: 2.8 -> 2.0" in m3(*change).stdout
    assert m3_json(*change)["rotation"]["speed_deg_s"] == 2.0


def test_a_bad_file_is_exit_2_and_its_text_stays_text(tmp_path):
    (file := tmp_path / "m3.toml").write_text('[rotation]\n"[bold]\\u001b[2J" = 1\n')
    result = m3("config", "check", file)
    assert result.exit_code == 2
    assert result.stderr.startswith(f"{file}, line ")
    assert "rotation.[bold]\\x1b[2J: unknown key" in result.stderr


def test_only_what_a_terminal_would_obey_is_spelled_out():
    assert printable("é°″\n\x1b]0;x\x07\r\x9b\u202e") == "é°″\n\\x1b]0;x\\x07\\r\\x9b\\u202e"
