"""`m3` as users run it: each command a process of its own."""

import contextlib
import importlib
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time

from controller.runtime.scan.terminals import terminals_bus, terminals_config
from controller.runtime.state.terminals_as_found import AsFound
from controller.settings.files.loading import load_settings
from drivers.ethercat import Terminals
from simulator.wires import flash
from tests.simulator.wires.waiting import wait_for

M3 = [sys.executable, "-m", "controller.cli"]
_SHARED_IMPORTS = ("controller.cli.main", "controller.cli.local.doctor.checks", "controller.simulation.rig")


def m3_afresh(*arguments):
    return subprocess.run([*M3, *map(str, arguments)], capture_output=True, text=True, timeout=200)


def m3(*arguments):
    """In a fork, unless a thread forbids that: a command's imports cost more than its work."""
    if threading.active_count() > 1:
        return m3_afresh(*arguments)
    main, *_ = map(importlib.import_module, _SHARED_IMPORTS)
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:

        def command():
            os.dup2(stdout.fileno(), 1)
            os.dup2(stderr.fileno(), 2)
            sys.argv = ["m3", *map(str, arguments)]
            main.main()

        process = multiprocessing.get_context("fork").Process(target=command, daemon=True)
        process.start()
        process.join(200)
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(arguments, process.exitcode, stdout.read(), stderr.read())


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


def scan_until(terminals, condition):
    def scan():
        status = terminals.read(time.monotonic())
        terminals.write(False, True, time.monotonic())
        return condition(status) and status

    return wait_for(scan)


def all_valid(status):
    return status.bus_up and status.encoder_counts.valid and status.scale_counts.valid
