"""The terminal's side of a long procedure: progress, questions, and Ctrl-C."""

import contextlib
import signal
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import console, fail, printable, say

if TYPE_CHECKING:
    from controller.client import AsyncClient

Yes = Annotated[bool, typer.Option("--yes", "-y", help="Ask nothing, not even before moving.")]

# A closed terminal or a `kill` must not leave the mirror moving unwatched either.
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_ANSWERS = {"y": True, "yes": True, "n": False, "no": False, "": None, "?": None}
_TRIES = 3


class Terminal:
    def __init__(self, client: "AsyncClient", *, yes: bool) -> None:
        from rich.progress import BarColumn, Progress, TextColumn

        self.interrupted = False
        self._client, self._yes = client, yes
        self._step = ""
        self._asking = False
        self._bar = Progress(
            BarColumn(bar_width=24),
            TextColumn("{task.percentage:3.0f} %", markup=False),
            console=console(err=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task("", total=1)

    def show(self, step: str, progress: float) -> None:
        with contextlib.suppress(OSError):  # the terminal is gone, but the results are still wanted
            if step != self._step:
                self._step = step
                self._hide_bar()
                say(step, err=True)
            if sys.stderr.isatty():
                self._bar.update(self._task, completed=progress)
                self._bar.start()

    async def ask(self, question: str) -> bool | None:
        if self._yes:
            return None
        return await self._prompt(f"{question} [y/n, or Enter if you did not see]")

    async def confirm(self, plan: str) -> None:
        """End the command unless the person agrees."""
        if self._yes:
            return
        say(plan, err=True)
        if not await self._prompt("Is everybody clear of the mechanism, and may it move? [y/N]"):
            fail("Nothing moved. Answer y, or give --yes.")

    async def _prompt(self, text: str) -> bool | None:
        self._hide_bar()
        # Nothing keeps the session alive while a person thinks. The next request connects again.
        await self._client.close()
        try:
            self._asking = True
            for _ in range(0 if self.interrupted else _TRIES):
                typer.echo(f"{printable(text)} ", nl=False, err=True)
                answer = sys.stdin.readline(100).strip().casefold()
                if not sys.stdin.isatty():
                    say(answer, err=True)
                if answer in _ANSWERS:
                    return _ANSWERS[answer]
        except (KeyboardInterrupt, OSError, UnicodeError):
            self.interrupted = True
            say(err=True)
        finally:
            self._asking = False
        return None

    def _hide_bar(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def _on_signal(self, number: int, frame: object) -> None:
        # It is only noted, so that a Stop can neither overtake a command nor be left out.
        again, self.interrupted = self.interrupted, True
        if self._asking or (again and number == signal.SIGINT):
            raise KeyboardInterrupt


@contextlib.contextmanager
def at_the_terminal(client: "AsyncClient", *, yes: bool) -> Iterator[Terminal]:
    """Inside the block, Ctrl-C asks the procedure to stop. A second one leaves at once."""
    terminal = Terminal(client, yes=yes)
    before = {number: signal.getsignal(number) for number in _SIGNALS}
    for number, handler in before.items():
        if number != signal.SIGHUP or handler != signal.SIG_IGN:  # under nohup, it goes on
            signal.signal(number, terminal._on_signal)
    try:
        yield terminal
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        with contextlib.suppress(OSError):
            terminal._hide_bar()
