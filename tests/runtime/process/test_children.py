import asyncio
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from controller.runtime.process import children
from controller.runtime.process.children import Children, keep_running
from tests.runtime.waiting import until, wait_until

STUBBORN = """
import os, pathlib, signal, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
pathlib.Path(sys.argv[1] + ".new").write_text(str(os.getpid()))
os.rename(sys.argv[1] + ".new", sys.argv[1])
time.sleep(120)
"""


@pytest.fixture
def pid_file(tmp_path, monkeypatch):
    (tmp_path / "stubborn.py").write_text(STUBBORN)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return tmp_path / "pid"


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


async def test_a_child_that_will_not_end_is_killed(pid_file, monkeypatch):
    monkeypatch.setattr(children, "GRACE_S", 0.05)
    family = Children()
    running = asyncio.create_task(family.run("stubborn", [str(pid_file)]))
    await until(pid_file.exists)
    family.close()
    assert await running == -9


async def test_a_child_that_hangs_is_killed(pid_file):
    family = Children()
    assert await family.run("stubborn", [str(pid_file)], hangs=pid_file.exists) == -9
    family.close()


def test_a_child_dies_with_a_killed_parent(pid_file):
    code = f"""
import asyncio
from controller.runtime.process.children import Children
asyncio.run(Children().run("stubborn", [{str(pid_file)!r}]))
"""
    with subprocess.Popen([sys.executable, "-c", code]) as parent:
        try:
            wait_until(pid_file.exists)
        finally:
            parent.kill()
    wait_until(lambda: is_gone(int(pid_file.read_text())))


async def test_restarts_slow_down_to_a_bound(monkeypatch):
    delays_s = []

    async def sleep(delay_s):
        delays_s.append(delay_s)
        if len(delays_s) == 9:
            raise EOFError

    async def fail_at_once():
        return 1

    monkeypatch.setattr(children, "asyncio", SimpleNamespace(sleep=sleep))  # Other threads sleep too.
    with pytest.raises(EOFError):
        await keep_running("server", fail_at_once)
    assert delays_s == [0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 10, 10, 10]
