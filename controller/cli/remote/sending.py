"""Send a command, show its progress, stop it on Ctrl-C, and report how it ended."""

import contextlib
import signal
import sys
import time
from collections.abc import Awaitable, Callable, Iterator
from typing import TYPE_CHECKING, NoReturn

import typer

from controller.cli.common import Exit, console, fail, print_json, printable, say
from controller.cli.remote.connection import Connection

if TYPE_CHECKING:
    from controller.client import AsyncClient, Command

Start = Callable[["AsyncClient"], Awaitable["Command"]]

# The controller bounds each command by itself; this only has to outlast a simulation in slow motion.
_WAIT_S = 4 * 3600.0
_INSIST_S = 30.0


def send(connection: Connection, start: Start, *, no_wait: bool = False, stoppable: bool = False) -> None:
    """`start` should return as soon as its command is accepted. Ctrl-C stops a `stoppable` one."""

    async def work(client: "AsyncClient") -> None:
        with reporting_failure(connection):
            if no_wait:
                command = await start(client)
            elif stoppable:
                command = await _run_stoppable(client, start)
            else:
                command = await _finish(client, await start(client))
        report(connection, command)

    connection.run(work)


def report(connection: Connection, command: "Command", **more: object) -> None:
    if connection.json:
        print_json(_as_json(command) | more)
    elif command.outcome == "running":
        say(f"Started, as command {command.id}. `m3 watch` shows its progress.")
    else:
        took = f" ({command.duration_s:.1f} s)" if command.duration_s >= 0.1 else ""
        say(f"{_message(command) or 'Done.'}{took}")


@contextlib.contextmanager
def reporting_failure(connection: Connection) -> Iterator[None]:
    """A command that is refused, aborted, fails or is not in position ends the program, in JSON if asked."""
    from controller.client import AccessDenied, CommandFailed, NotInPosition, Refused

    try:
        yield
    except (Refused, AccessDenied) as error:
        result = {"id": 0, "outcome": "refused", "message": str(error), "duration_s": 0.0}
        _fail(connection, f"Refused: {error}", result)
    except CommandFailed as error:
        result = _as_json(error.command) | {"alarms": [each.name for each in error.alarms]}
        text = str(error)
        if isinstance(error, NotInPosition):
            # A script that looks only for "done" must not go on to expose.
            result |= {"outcome": "failed", "in_position": False}
        elif error.alarms and "m3 recover" not in text:
            text += "\nOnce the cause is gone, run `m3 recover`."
        _fail(connection, text, result)


def _fail(connection: Connection, text: str, result: dict[str, object]) -> NoReturn:
    if not connection.json:
        fail(text)
    print_json(result)
    raise typer.Exit(Exit.FAILED)


def _message(command: "Command") -> str:
    return " ".join(dict.fromkeys(filter(None, (command.message, command.note))))


def _as_json(command: "Command") -> dict[str, object]:
    return {
        "id": command.id,
        "outcome": command.outcome,
        "message": _message(command),
        "duration_s": round(command.duration_s, 3),
    }


async def _run_stoppable(client: "AsyncClient", start: Start) -> "Command":
    import asyncio

    loop, interrupted = asyncio.get_running_loop(), asyncio.Event()

    def on_interrupt() -> None:
        interrupted.set()
        loop.remove_signal_handler(signal.SIGINT)  # A second Ctrl-C leaves at once.

    # The signal is only noted, so that a Stop can neither overtake the command nor be left out.
    loop.add_signal_handler(signal.SIGINT, on_interrupt)
    command = await start(client)
    finishing = asyncio.create_task(_finish(client, command))
    listening = asyncio.create_task(interrupted.wait())
    try:
        await asyncio.wait([finishing, listening], return_when=asyncio.FIRST_COMPLETED)
        if interrupted.is_set():
            await _insist_on_stop(client)
        return await finishing
    finally:
        finishing.cancel()
        listening.cancel()


async def _insist_on_stop(client: "AsyncClient") -> None:
    """A move goes on while its server restarts, and a second Stop does no harm."""
    import asyncio

    from controller.client import NoServer

    deadline_s, warned = time.monotonic() + _INSIST_S, False
    while True:
        try:
            await client.stop()
            return
        except NoServer as error:
            if time.monotonic() >= deadline_s:
                raise NoServer(f"The mirror may still be moving. {error}") from None
            if not warned:
                say(
                    "The server is away, so the mirror is not stopped yet. Trying again.",
                    color="red",
                    err=True,
                )
                warned = True
            await asyncio.sleep(0.2)


async def _finish(client: "AsyncClient", command: "Command") -> "Command":
    if sys.stderr.isatty() and command.outcome == "running":
        command = await _show_progress(client, command)
    return await client.wait(command, timeout_s=_WAIT_S)


async def _show_progress(client: "AsyncClient", command: "Command") -> "Command":
    from rich.progress import BarColumn, Progress, TextColumn

    columns = (
        BarColumn(bar_width=24),
        TextColumn("{task.percentage:3.0f} %", markup=False),
        TextColumn("{task.fields[left]:>10}", markup=False),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=console(err=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(command.name, total=1, left="")
        async for step in client.follow(command, timeout_s=_WAIT_S):
            command, left = step, f"{step.remaining_s:.0f} s left" if step.remaining_s else ""
            bar.update(task, completed=step.progress, description=printable(step.message), left=left)
    return command
