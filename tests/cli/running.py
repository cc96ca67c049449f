"""Run `m3` in this process, which is quick, or as a child where signals and terminals matter."""

import json
import os
import subprocess

from typer.testing import CliRunner

from controller.cli.main import app
from controller.simulation.testbed import M3


def m3(*arguments, **environment):
    cleared = {name: None for name in os.environ if name.startswith("M3_")}
    return CliRunner().invoke(
        app, list(map(str, arguments)), env=cleared | environment, catch_exceptions=False, prog_name="m3"
    )


def m3_json(*arguments, exit_code=0, **environment):
    result = m3(*arguments, "--json", **environment)
    assert result.exit_code == exit_code, result.output
    return json.loads(result.stdout)


def start_m3(*arguments, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen([*M3, *arguments], text=True, env=os.environ | {"TERM": "xterm"}, **streams)
