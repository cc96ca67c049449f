"""Runs a test in a network namespace of its own, where it may make a veth pair without being root."""

import functools
import importlib
import inspect
import os
import pickle
import shutil
import subprocess
import sys
import traceback
from pathlib import Path

ROOT = Path(__file__).parents[3]
# With a PID namespace too, no process outlives the test, however the test ends.
_PRIVATE = ["--net", "--pid", "--fork", "--kill-child", "--mount-proc", "--propagation=private"]
UNSHARE = ["unshare", "-r", *_PRIVATE]


@functools.cache
def obstacle():
    if importlib.util.find_spec("pysoem") is None:
        return "needs the extra `ethercat` (pysoem)"
    for program, package in (("unshare", "util-linux"), ("ip", "iproute2")):
        if shutil.which(program) is None:
            return f"needs the package {package}"
    attempt = subprocess.run([*UNSHARE, "ip", "link", "add", "type", "veth"], capture_output=True, text=True)
    return attempt.returncode and f"cannot make a veth pair in a namespace: {attempt.stderr.strip()}"


def in_namespace(test):
    """The test's fixtures and parameters must be picklable."""
    return _run_with(UNSHARE, obstacle, test)


def as_root_in_namespace(test):
    """The same with no user namespace, in which there are neither other users nor real-time priority."""

    def root_obstacle():
        if os.geteuid() != 0:
            return "needs root, to become the service's user"
        return obstacle() if shutil.which("systemd-sysusers") else "needs the system package systemd"

    return _run_with(["unshare", *_PRIVATE], root_obstacle, test)


def _run_with(unshare, obstacle, test):
    @functools.wraps(test)
    def outside(**arguments):
        import pytest

        if reason := obstacle():
            pytest.skip(reason)
        module = ".".join(Path(inspect.getfile(test)).relative_to(ROOT).with_suffix("").parts)
        command = [*unshare, sys.executable, "-m", __name__, module, test.__name__]
        if subprocess.run(command, input=pickle.dumps(arguments), cwd=ROOT).returncode:
            pytest.fail("failed in its namespace; see the captured stderr", pytrace=False)

    return outside


def _inside(module, name):
    test = getattr(importlib.import_module(module), name).__wrapped__
    try:
        test(**pickle.load(sys.stdin.buffer))
    except BaseException as error:
        report = traceback.TracebackException.from_exception(error, capture_locals=True)
        sys.exit("".join(report.format()))


if __name__ == "__main__":
    _inside(*sys.argv[1:])
