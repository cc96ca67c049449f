"""Starting the controller, and reading what its processes cost."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmark.figures import BenchmarkError
from controller.simulation.testbed import M3, free_port

_STOP_S = 30
_PARTS = {"controller.opcua": "server", "controller.panel": "panel"}


class Memory(NamedTuple):
    rss_mb: dict[str, float]
    """By process. Each counts the libraries that it shares in full."""
    pss_mb: float
    """Of all, with each shared page divided among its users."""

    @property
    def total_mb(self) -> float:
        return sum(self.rss_mb.values())


@dataclass(frozen=True)
class Controller:
    url: str
    panel_url: str
    processes: dict[str, psutil.Process]
    """Scan, server and panel. One that was restarted makes the next reading fail."""
    ready_s: float
    """When it printed Ready, by `time.monotonic()`."""

    def cpu_s(self, part: str) -> float:
        return cpu_s(self.processes[part].pid)

    @property
    def is_realtime(self) -> bool:
        return os.sched_getparam(self.processes["scan"].pid).sched_priority > 0

    def share_priority(self, process: subprocess.Popen[str]) -> None:
        """Give `process` the scan's priority: at a lower one, it would keep the scan waiting."""
        scan = self.processes["scan"].pid
        os.sched_setscheduler(process.pid, os.sched_getscheduler(scan), os.sched_getparam(scan))

    def memory(self) -> Memory:
        found = {part: process.memory_full_info() for part, process in self.processes.items()}
        rss_mb = {part: info.rss / 1e6 for part, info in found.items()}
        return Memory(rss_mb, sum(info.pss for info in found.values()) / 1e6)


def cpu_s(pid: int) -> float:
    """User and system time of all its threads, by Linux's clock of that process: /proc counts in 10 ms."""
    return time.clock_gettime(~pid << 3 | 2)


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A temporary folder. After a failure it is kept, for its logs and recordings."""
    folder = Path(tempfile.mkdtemp(prefix="m3-benchmark-"))
    try:
        yield folder
    except Exception:
        print(f"The logs are in {folder}.", file=sys.stderr)
        raise
    shutil.rmtree(folder)


@contextlib.contextmanager
def started(*command: str, log: Path) -> Iterator[subprocess.Popen[str]]:
    """A program, from when it prints "Ready" until the block ends."""
    with (
        log.open("a") as errors,
        subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as process,
    ):
        try:
            if not (process.stdout and process.stdout.readline().startswith("Ready")):
                raise BenchmarkError(f"{' '.join(command)} did not start:\n{log.read_text()[-2000:]}")
            yield process
            if process.poll() is not None:
                raise BenchmarkError(f"{' '.join(command)} ended early:\n{log.read_text()[-2000:]}")
        finally:
            process.terminate()
            try:
                process.wait(_STOP_S)
            finally:
                process.kill()


def ask(process: subprocess.Popen[str]) -> list[int]:
    """The counts that one of the benchmark's own programs prints at SIGUSR1."""
    process.send_signal(signal.SIGUSR1)
    if not (line := process.stdout and process.stdout.readline()):
        raise BenchmarkError(f"{process.args!r} has ended.")
    return [int(word) for word in line.split()]


@contextlib.contextmanager
def serving(folder: Path, *options: str, m3: tuple[str, ...] = M3) -> Iterator[Controller]:
    """`m3 serve` on free ports of the loopback."""
    port, http_port = free_port(), free_port()
    places = f"--state-dir={folder}", f"--port={port}", f"--http-port={http_port}"
    with started(*m3, "serve", *places, *options, log=folder / "serve.log") as process:
        ready_s = time.monotonic()
        processes = {"scan": psutil.Process(process.pid)}
        for child in processes["scan"].children(recursive=True):
            part = next((_PARTS[word] for word in child.cmdline() if word in _PARTS), str(child.pid))
            processes[part] = child
        yield Controller(f"opc.tcp://127.0.0.1:{port}", f"http://127.0.0.1:{http_port}", processes, ready_s)
