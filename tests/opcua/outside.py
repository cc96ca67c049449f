"""Runs scripts with node-opcua, which shares no code with the server."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

NODE_DIR = Path(__file__).parent / "node"


def require_node():
    if not shutil.which("node"):
        pytest.skip("nodejs is not installed")
    if not (NODE_DIR / "node_modules").is_dir():
        pytest.skip("node-opcua is not installed: run `npm ci` in tests/opcua/node")


def node(arguments, folder, **environment):
    """Whatever the library stores goes to `folder`."""
    require_node()
    own = {"HOME": str(folder), "XDG_CONFIG_HOME": str(folder), "NODE_PATH": str(NODE_DIR / "node_modules")}
    finished = subprocess.run(
        ["node", *map(str, arguments)],
        cwd=folder,
        env=os.environ | own | environment,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


def run_node(script, folder, *arguments, **environment):
    """The script's findings come in a file, since the library logs to standard output."""
    node([NODE_DIR / script, *arguments], folder, **environment)
    return json.loads((folder / "result.json").read_text(encoding="utf-8"))
