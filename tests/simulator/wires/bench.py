"""`m3` as users run it: each command a process of its own."""

import contextlib
import json
import subprocess
import sys
import time

from controller.runtime.scan.terminals import terminals_bus, terminals_config
from controller.runtime.state.terminals_as_found import AsFound
from controller.settings.files.loading import load_settings
from drivers.ethercat import Terminals
from simulator.wires import flash

M3 = [sys.executable, "-m", "controller.cli"]


def m3(*arguments):
    return subprocess.run([*M3, *map(str, arguments)], capture_output=True, text=True, timeout=200)


def m3_json(*arguments):
    result = m3(*arguments, "--json")
    assert result.stdout, result.stderr
    return json.loads(result.stdout)


def started(*arguments):
    return running([*M3, *map(str, arguments)])


@contextlib.contextmanager
def running(command, **options):
    """A command that runs until it is stopped, once it says that it is ready. It logs to our stderr."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            assert process.stdout.readline().startswith("Ready")
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()


def bench(folder, *keys):
    return started("sim", "run", "--state-dir", folder, *(f"--set={key}" for key in keys))


def lasting_settings(folder):
    """Of each device on the bench's bus, in order: its `name`, `settings`, and its number of `writes`."""
    return json.loads((folder / flash.FILE_NAME).read_text())["devices"]


def terminals_of(folder, *keys, resume_mark=0):
    """The driver as the controller builds it from the bench's configuration."""
    settings = load_settings(folder / "m3.toml", keys)
    return Terminals(terminals_bus(settings, AsFound(folder)), terminals_config(settings), resume_mark)


def wait_for(condition, timeout_s=30):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.02)
    return result


def scan_until(terminals, condition):
    def scan():
        status = terminals.read(time.monotonic())
        terminals.write(False, True, time.monotonic())
        return condition(status) and status

    return wait_for(scan)


def all_valid(status):
    return status.bus_up and status.encoder_counts.valid and status.scale_counts.valid
