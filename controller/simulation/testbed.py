"""`m3 serve --simulate` as a child process, for tests."""

import contextlib
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

from controller.client import Client
from simulator.control import ControlClient

M3 = (sys.executable, "-m", "controller.cli")

_START_S = 120.0
_STOP_S = 30.0


@dataclass(frozen=True)
class Simulator:
    """A running controller, and a way into the simulated machine behind it."""

    url: str
    client: Client
    """Anonymous. It connects at its first request."""
    state_dir: Path
    log: Path
    process: subprocess.Popen[bytes]

    def truth(self) -> SimpleNamespace:
        """What the machine really does: the fields of `m3 sim truth`, as attributes."""
        return SimpleNamespace(**ControlClient(self.state_dir).truth())

    def set(self, **keys: object) -> None:
        """Change the machine, as `m3 sim set` does: `set(elevation_deg=20)`."""
        ControlClient(self.state_dir).set(keys)

    def fault(self, *names: str) -> None:
        """Inject faults; `m3 sim fault --list` names them."""
        ControlClient(self.state_dir).fault(*names)

    def clear(self, name: str | None = None) -> None:
        """Take one fault away, or all."""
        ControlClient(self.state_dir).clear(name)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextlib.contextmanager
def run_simulator(
    folder: Path, *overrides: str, speed: float = 50, config: Path | str | None = None
) -> Iterator[Simulator]:
    """Serve on a free port until the block ends. The state goes to `folder`/state, the log beside it.

    Each override is a KEY=VALUE of `m3 serve --set`. A second run in the same folder is a restart.
    """
    port, state_dir, log = free_port(), folder / "state", folder / "serve.log"
    command = [*M3, "serve", "--simulate", "--no-panel", f"--speed={speed}", f"--port={port}"]
    command += [f"--state-dir={state_dir}", *(f"--set={override}" for override in overrides)]
    if config is not None:
        command.append(f"--config={config}")
    with log.open("ab") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        _wait_until_listening(process, port, log)
        client = Client(f"opc.tcp://127.0.0.1:{port}", client_dir=folder / "client", timeout_s=30)
        with contextlib.closing(client):
            yield Simulator(client.url, client, state_dir, log, process)
    finally:
        process.terminate()
        try:
            process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
            raise


def _wait_until_listening(process: subprocess.Popen[bytes], port: int, log: Path) -> None:
    deadline_s = time.monotonic() + _START_S
    while process.poll() is None and time.monotonic() < deadline_s:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
            return
        time.sleep(0.05)
    raise RuntimeError(f"m3 serve did not start:\n{log.read_text(errors='replace')[-4000:]}")
