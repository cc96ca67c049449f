"""A reader's terminal, in a scratch folder that looks enough like a checkout."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from controller.simulation.testbed import M3, free_port
from tests.cli.running import m3
from tests.docs.pages import ROOT
from tests.simulator.wires.namespace import obstacle

PASSWORD = "a long enough password"
_TIMEOUT_S = 280
SERVES = re.compile(r"(m3 serve|m3 panel|make run)\b")
_PLAIN_M3 = re.compile(r"(?:\.venv/bin/)?m3 ([^$|&;<>~*`\n]*)(?:> (\S+))?")
# The usual ports may be in use, so servers get others. Each exit status is noted: a script ignores them.
_WRAPPER = """#!/bin/sh
case $1 in
    serve) exec {m3} "$@" --port={port} --http-port={http_port} ;;
    panel) exec {m3} "$@" --http-port={http_port} ;;
    sim) [ "$2" = run ] && exec {m3} "$@" ;;
esac
{m3} "$@"
status=$?
echo "$status m3 $*" >> {statuses}
exit $status
"""


class Terminal:
    def __init__(self, folder, simulator):
        """`simulator` stands for the controller that the page says runs in another terminal."""
        self.folder = folder
        self._port, self._statuses = free_port(), folder / "statuses"
        usual_state = folder / ".local/state/m3-deviator"
        usual_state.parent.mkdir(parents=True)
        if simulator:
            usual_state.symlink_to(simulator.state_dir)
        self._own = {
            "HOME": str(folder),
            "PATH": os.pathsep.join(
                [str(self._make_checkout()), str(Path(sys.executable).parent), os.environ["PATH"]]
            ),
            "M3_URL": simulator.url if simulator else f"opc.tcp://127.0.0.1:{self._port}",
            "M3_STATE_DIR": str(usual_state),
            "M3_CLIENT_DIR": str(folder / "client"),
            "M3_PASSWORD": PASSWORD,
        }

    def run(self, command):
        line = command.line
        if SERVES.match(line):
            self._start_and_interrupt(line)
        elif (plain := _PLAIN_M3.fullmatch(line)) and not line.startswith("m3 user add"):
            self._run_here(*plain.groups(), command.fails_with)
        else:
            assert not command.fails_with, "Only a plain m3 command can be expected to fail."
            self._run_in_bash(command.text)

    def _make_checkout(self):
        """With a .venv that is up to date, so that `make` installs nothing."""
        for name in ("Makefile", "pyproject.toml", "constraints.txt"):
            shutil.copy2(ROOT / name, self.folder)
        wrapper = self.folder / ".venv/bin/m3"
        wrapper.parent.mkdir(parents=True)
        ports = {"port": self._port, "http_port": free_port()}
        wrapper.write_text(
            _WRAPPER.format(m3=shlex.join(M3), statuses=shlex.quote(str(self._statuses)), **ports)
        )
        wrapper.chmod(0o755)
        (self.folder / ".venv/installed").touch()
        return wrapper.parent

    def _run_here(self, arguments, redirection, fails_with):
        """In this process, which saves a second for each command."""
        with contextlib.chdir(self.folder):
            result = m3(*shlex.split(arguments), **self._own)
        told = f"m3 {arguments}\n{result.output}"
        assert result.exit_code == (1 if fails_with else 0), told
        assert (fails_with or "") in result.output, told
        if redirection:
            (self.folder / redirection).write_bytes(result.stdout_bytes)

    def _run_in_bash(self, command):
        if command.startswith("unshare") and (reason := obstacle()):
            pytest.skip(reason)
        self._statuses.write_text("")
        with self._started(command) as process:
            output, _ = process.communicate(f"{PASSWORD}\n", _TIMEOUT_S)
        assert process.returncode == 0, f"{command}\n{output}"
        # Only the last try counts of a command that a loop repeats.
        last = dict(reversed(line.split(" ", 1)) for line in self._statuses.read_text().splitlines())
        assert {name for name, status in last.items() if status != "0"} == set(), output

    def _start_and_interrupt(self, command):
        if command.startswith("make") and not shutil.which("make"):
            pytest.skip("needs the package make")
        with self._started(command, M3_STATE_DIR=str(self.folder / "served")) as process:
            output = ""
            while "Ctrl-C" not in output:
                line = process.stdout.readline()
                assert line, f"{command}\n{output}"
                output += line
            os.killpg(process.pid, signal.SIGINT)
            output += process.communicate(timeout=_TIMEOUT_S)[0]
        assert "Traceback" not in output, output
        assert process.returncode == (-signal.SIGINT if command.startswith("make") else 0), output

    @contextlib.contextmanager
    def _started(self, command, **environment):
        inherited = {name: value for name, value in os.environ.items() if not re.match("M3_|XDG_|MAKE", name)}
        with subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", command],
            cwd=self.folder,
            env=inherited | self._own | environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                yield process
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
