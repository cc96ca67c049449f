"""Help, usage errors and the configuration commands that need no controller."""

import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

from controller.cli.common import printable
from controller.cli.main import app
from controller.simulation.testbed import free_port
from tests.cli.running import m3, m3_json

ROOT = Path(__file__).parents[2]


def command_paths(command, path=()):
    yield path
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_paths(inner, (*path, name))


def test_every_command_has_help_and_is_in_the_manual():
    manual = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    for path in command_paths(typer.main.get_command(app)):
        assert m3(*path, "--help").exit_code == 0
        assert " ".join(("`m3", *path[:1])) in manual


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
        ("move --tilt 1,5", "'1,5' is not a number"),
        ("status --url http://127.0.0.1", "opc.tcp://"),
        ("status --user ann", "M3_PASSWORD"),
        ("alarms TiltSlip", "--acknowledge"),
        ("config apply missing.toml", "no such file"),
    ],
)
def test_bad_usage_is_exit_2(command, advice):
    result = m3(*command.split(), M3_URL=f"opc.tcp://127.0.0.1:{free_port()}")
    assert result.exit_code == 2
    assert advice in result.stderr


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
