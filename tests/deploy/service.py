"""The service as installed, in front of the bench, for a test that is decorated with `as_root_in_namespace`.

Users, groups, capabilities and limits are the unit file's. Its read-only folders and its filters of devices
and system calls need systemd itself, and are not applied.
"""

import contextlib
import os
import shlex
import shutil
import stat
import subprocess
import sys
from pathlib import Path

from controller.runtime.process.unit import INSTALLED, Unit
from simulator.control import ControlClient
from tests.simulator.wires.bench import lasting_settings, running, started
from tests.simulator.wires.namespace import ROOT

DEPLOY = ROOT / "deploy"
CONFIG = Path("/etc/m3-deviator/m3.toml")
STATE_DIR = Path("/var/lib/m3-deviator")


class Site:
    def __init__(self, bench_dir):
        self.bench_dir = bench_dir
        self.machine = ControlClient(bench_dir)

    def m3(self, *arguments):
        """Run `m3` as the service."""
        return _run(_as_service([Unit.read().command[0], *arguments]))

    def sudo_m3(self, *arguments):
        """Run `m3` as root."""
        return _run([Unit.read().command[0], *arguments])

    def service(self):
        """A context: the unit's own command line runs, until it is stopped as systemd stops it."""
        return running(_as_service(Unit.read().command), cwd=STATE_DIR, env=_environment())

    def terminals(self):
        return lasting_settings(self.bench_dir)

    def drop_in(self, *lines):
        """As `systemctl edit` does."""
        folder = INSTALLED.with_name(f"{INSTALLED.name}.d")
        folder.mkdir(exist_ok=True)
        (folder / "override.conf").write_text("\n".join(["[Service]", *lines, ""]))


@contextlib.contextmanager
def installed(tmp_path, *bench_options):
    """A bench with these options of `m3 sim run`, and the service with the bench's configuration."""
    assert os.getpid() == 1, "This mounts over /etc, so it needs `as_root_in_namespace`."
    os.umask(0o022)
    for folder in (sys.base_prefix, sys.prefix, ROOT, tmp_path):
        _open_the_way(Path(folder).resolve(), [sys.base_prefix, sys.prefix, ROOT, tmp_path])
    tmp_path.chmod(0o755)
    _install(tmp_path / "layers")
    bench_dir = tmp_path / "bench"
    with started("sim", "run", "--state-dir", bench_dir, *bench_options):
        shutil.copy(bench_dir / "m3.toml", CONFIG)
        shutil.chown(CONFIG, "m3", "m3")
        for port in (bench_dir / "ports").iterdir():  # as udev leaves a serial port
            shutil.chown(port, group="dialout")
            port.chmod(0o660)
        yield Site(bench_dir)


def _install(layers):
    """What install.sh does, on layers that only this namespace sees, with this checkout as the release."""
    _mount("-t", "tmpfs", "tmpfs", _made(layers))
    for folder in ("etc", "opt", "var/lib"):
        upper, work = _made(layers / folder / "upper"), _made(layers / folder / "work")
        _mount(
            "-t", "overlay", "-o", f"lowerdir=/{folder},upperdir={upper},workdir={work}", "none", f"/{folder}"
        )
    for folder in (CONFIG.parent, STATE_DIR, "/opt/m3-deviator", f"{INSTALLED}.d"):
        _mount("-t", "tmpfs", "-o", "mode=755", "tmpfs", _made(Path(folder)))  # hides a real installation
    subprocess.run(["systemd-sysusers", DEPLOY / "sysusers.conf"], check=True, capture_output=True)
    shutil.copy(DEPLOY / INSTALLED.name, _made(INSTALLED.parent))
    for folder in (CONFIG.parent, STATE_DIR):
        shutil.chown(folder, "m3", "m3")
        folder.chmod(0o750)
    program = Path(Unit.read().command[0])
    _made(program.parent)
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m controller.cli "$@"\n')
    program.chmod(0o755)


def _open_the_way(path, needed):
    """A private folder above `path`, such as /root, is covered by one that holds only what is needed."""
    closed = next((p for p in reversed(path.parents) if not p.stat().st_mode & stat.S_IXOTH), None)
    if closed is None:
        return
    inside = sorted({folder for each in needed if closed in (folder := Path(each).resolve()).parents})
    handles = {folder: os.open(folder, os.O_PATH) for folder in inside}
    _mount("-t", "tmpfs", "-o", "mode=755", "tmpfs", closed)
    for folder, handle in handles.items():
        _mount("--no-canonicalize", "--bind", f"/proc/1/fd/{handle}", _made(folder))
        os.close(handle)


def _made(folder):
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _mount(*arguments):
    subprocess.run(["mount", "--no-mtab", *map(str, arguments)], check=True)


def _as_service(command):
    unit = Unit.read()
    return unit.as_service(list(map(str, command)), unit.groups())


def _environment():
    return {"PATH": os.defpath, "HOME": str(STATE_DIR), "LANG": "C.UTF-8", "PYTHONPATH": str(ROOT)}


def _run(command):
    options = {"cwd": "/", "env": _environment(), "stdin": subprocess.DEVNULL, "timeout": 280}
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
