"""Reach into a running simulator through a Unix socket in its state folder.

One connection carries one line of JSON each way. The answer is the truth after the request, or an error.
"""

import contextlib
import json
import os
import socket
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simulator.errors import NotRunningError, SimulatorError
from simulator.faults import check_fault
from simulator.truth import Scene, Truth

if TYPE_CHECKING:
    from simulator.machine import Machine

SOCKET_NAME = "simulator.sock"
_LONGEST_ADDRESS = 100  # the kernel allows 108 bytes
_LONGEST_MESSAGE = 65536
_TIMEOUT_S = 10.0


@contextlib.asynccontextmanager
async def serve_control(machine: "Machine", state_dir: Path | str) -> AsyncIterator[None]:
    """Answer requests on the running event loop, which must be the one that advances the machine."""
    import asyncio

    handlers: set[asyncio.Task[None]] = set()

    async def handle(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # A client that stalls, floods or hangs up is dropped.
        with contextlib.closing(writer), contextlib.suppress(OSError, ValueError):
            async with asyncio.timeout(_TIMEOUT_S):
                if request := await reader.readline():
                    writer.write(json.dumps(_answer(machine, request)).encode() + b"\n")
                    await writer.drain()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(handle(reader, writer))
        handlers.add(task)
        task.add_done_callback(handlers.discard)

    folder = Path(state_dir).absolute()
    server = await asyncio.start_unix_server(accept, sock=_listener(folder), limit=_LONGEST_MESSAGE)
    try:
        yield
    finally:
        server.close()
        with contextlib.suppress(OSError):
            (folder / SOCKET_NAME).unlink()
        for task in handlers:
            task.cancel()
        await asyncio.gather(*handlers, return_exceptions=True)


class ControlClient:
    """Blocking. Each call returns the truth after it, or raises SimulatorError with nothing changed."""

    def __init__(self, state_dir: Path | str) -> None:
        self._folder = Path(state_dir)

    def truth(self) -> dict[str, Any]:
        return self._ask("truth", None)

    def scene(self) -> Scene:
        scene = self._ask("scene", None)
        scene["truth"]["faults"] = tuple(scene["truth"]["faults"])
        scene.update(truth=Truth(**scene["truth"]), clutch_curve_nm=tuple(scene["clutch_curve_nm"]))
        return Scene(**scene)

    def set(self, values: Mapping[str, object]) -> dict[str, Any]:
        return self._ask("set", dict(values))

    def fault(self, *names: str) -> dict[str, Any]:
        return self._ask("fault", names)

    def clear(self, name: str | None = None) -> dict[str, Any]:
        return self._ask("clear", name)

    def _ask(self, action: str, argument: object) -> dict[str, Any]:
        request = json.dumps([action, argument]).encode() + b"\n"
        if len(request) > _LONGEST_MESSAGE:
            raise SimulatorError(f"The request is longer than the simulator's {_LONGEST_MESSAGE} bytes.")
        try:
            with _connection(self._folder) as connection, connection.makefile("rb") as replies:
                connection.sendall(request)
                answer = json.loads(replies.readline(4 * _LONGEST_MESSAGE))
        except (FileNotFoundError, ConnectionRefusedError):
            raise NotRunningError(
                f"No simulator runs in {self._folder}. Start one with `m3 serve --simulate` or "
                "`m3 sim run`, and give both commands the same --state-dir."
            ) from None
        except (OSError, ValueError) as error:
            reason = error if isinstance(error, OSError) else "it hung up"
            raise NotRunningError(f"The simulator in {self._folder} does not answer: {reason}.") from None
        if "error" in answer:
            raise SimulatorError(answer["error"])
        return dict(answer["truth"])


def _answer(machine: "Machine", request: bytes) -> dict[str, object]:
    try:
        match json.loads(request):
            case ["truth", None]:
                pass
            case ["scene", None]:
                return {"truth": asdict(machine.scene())}
            case ["set", dict(values)]:
                machine.update(values)
            case ["fault", list(names)]:
                _inject_all(machine, [str(name) for name in names])
            case ["clear", str() | None as name]:
                machine.clear(name)
            case _:
                raise ValueError
    except SimulatorError as error:
        return {"error": str(error)}
    except (ValueError, RecursionError):
        return {"error": "The request is not one of truth, scene, set, fault and clear."}
    return {"truth": asdict(machine.truth())}


def _inject_all(machine: "Machine", names: Sequence[str]) -> None:
    for name in names:
        check_fault(name, machine.parameters.wiring.link)
    for name in names:
        machine.inject(name)


def _listener(folder: Path) -> socket.socket:
    with contextlib.suppress(OSError), _connection(folder):
        raise SimulatorError(f"A simulator already runs in {folder}. Stop it, or use another --state-dir.")
    listener = socket.socket(socket.AF_UNIX)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / SOCKET_NAME).unlink(missing_ok=True)  # left by a simulator that was killed
        with _address(folder) as address:
            listener.bind(address)
        (folder / SOCKET_NAME).chmod(0o600)
    except OSError as error:
        listener.close()
        raise SimulatorError(f"The simulator's socket cannot be made in {folder}: {error}.") from None
    return listener


@contextlib.contextmanager
def _connection(folder: Path) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_TIMEOUT_S)
        with _address(folder) as address:
            connection.connect(address)
        yield connection


@contextlib.contextmanager
def _address(folder: Path) -> Iterator[str]:
    """The socket's path, or for a deep folder a short way to it through a descriptor."""
    path = str(folder / SOCKET_NAME)
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS:
        yield path
        return
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_NAME}"
    finally:
        os.close(descriptor)
