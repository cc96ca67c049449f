"""The link between the scan and the server: its messages, and the server's end of it.

Two private socket pairs carry it. One has requests going down and updates coming up. The other has only Stop,
so that nothing can stand in its way. Requests and stops are numbered from one sequence, which lets the scan
tell what was asked before a stop. `scan_end` is the other end.

Up the second pair come receipts: the number of the last request or stop that the scan has read. It sends one
before it looks at a command's age. So an old command without a receipt can never run, and is safe to call
refused. A stop without one stays in its socket for as long as it takes.
"""

import asyncio
import contextlib
import itertools
import pickle
import socket
import struct
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple, Self

from controller.mechanism.api.commands import (
    Command,
    CommandRecord,
    Configure,
    EndDoubt,
    Lock,
    Reply,
    Reset,
    ReturnToService,
    SetManual,
    Stop,
    TakeOutOfService,
    Teach,
    Unlock,
)
from controller.mechanism.api.snapshot import ClutchCurve, Snapshot
from controller.settings.schema import Settings

MAX_COMMAND_AGE_S = 0.5
MAX_WAITING = 64
"""Requests without an answer yet. Stop does not count."""
KEPT_RECORDS = 1000
RECEIPT_TIMEOUT_S = 2 * MAX_COMMAND_AGE_S
ANSWER_TIMEOUT_S = 10.0
RECORDING_TIMEOUT_S = 60.0
OVERTAKEN = "a stop came before this command had started"
MOTIONLESS = (Lock, Unlock, Reset, SetManual, Teach, Configure, EndDoubt, TakeOutOfService, ReturnToService)
"""These still run if a stop has overtaken them. Any other is refused."""

LENGTH = struct.Struct("<I")
NUMBER = struct.Struct("<Q")
READ_BYTES = 1 << 16


class ScanStatistics(NamedTuple):
    """Wall-clock figures. Those in seconds are over the last few hundred scans, but for `worst_late_s`."""

    scans: int = 0
    missed: int = 0
    """Periods in which no scan began. The virtual clock skips none: it falls behind instead."""
    work_median_s: float = 0.0
    """A whole scan: drivers, core, recorder and link, and the simulator if it is in this process."""
    work_max_s: float = 0.0
    late_median_s: float = 0.0
    """From a scan's deadline to its start."""
    late_max_s: float = 0.0
    worst_late_s: float = 0.0
    """Since the start."""


class Status(NamedTuple):
    snapshot: Snapshot
    timestamp: float
    """The wall clock, as `time.time()` gives it."""
    scan: ScanStatistics
    simulated: bool
    time_scale: float
    machine_time_s: float
    """Since the controller started."""


class Update(NamedTuple):
    """The newest status, and all that happened since the update before."""

    status: Status
    settings: Settings | None = None
    """The current settings, if they changed."""
    ended: tuple[CommandRecord, ...] = ()


class SaveRecording(NamedTuple):
    pass


class Ready(NamedTuple):
    """The server listens."""


class Saved(NamedTuple):
    path: Path | None
    problem: str = ""


class Request(NamedTuple):
    number: int
    sent_s: float
    """By `time.monotonic()`, which all processes share."""
    body: Command | SaveRecording | Ready


class Report(NamedTuple):
    """What the scan sends. The first one on a link has the settings, and the earlier commands' records."""

    update: Update
    """Its snapshot has no clutch curve, which is large and seldom changes."""
    new_curve: ClutchCurve | None
    answers: dict[int, Reply | Saved]
    """By the number of the request."""
    run_id: str
    """The same for as long as the scan's process lives."""


class LinkEnd(NamedTuple):
    """One end of both socket pairs."""

    messages: socket.socket
    stops: socket.socket

    def close(self) -> None:
        self.messages.close()
        self.stops.close()


class LinkError(Exception):
    """The scan is gone, is silent, or could not do what was asked."""


class Unanswered(LinkError):
    """The scan has the request, and gave no answer in time. It may still carry it out."""


def link_pair() -> tuple[LinkEnd, LinkEnd]:
    """The scan's end and the server's, for two processes or for one."""
    messages, stops = socket.socketpair(), socket.socketpair()
    return LinkEnd(messages[0], stops[0]), LinkEnd(messages[1], stops[1])


def frame(message: Request | Report) -> bytes:
    # Pickle is safe here: the sockets have no name, so only these two processes can write to them.
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(body)) + body


class ServerLink:
    """The server's end: `link = await ServerLink.open(end)`, then keep `link.run(listener)` running."""

    status: Status
    """As last given to the listener."""
    settings: Settings
    earlier: tuple[CommandRecord, ...]
    """The last commands that ended before this link was opened, oldest first; then those that still ran."""
    run_id: str
    """Tells a restart of the server alone from one of the whole controller."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, stops: socket.socket
    ) -> None:
        self._reader, self._writer, self._stops = reader, writer, stops
        self._numbers = itertools.count(1)
        self._waiting: dict[int, asyncio.Future[Reply | Saved]] = {}
        self._last_receipt = 0
        self._curve: ClutchCurve | None = None
        self._update: Update | None = None
        self._answers: dict[int, Reply | Saved] = {}
        self._news = asyncio.Event()

    @classmethod
    async def open(cls, end: LinkEnd) -> Self:
        """Wait for the scan's first status and settings."""
        end.stops.setblocking(False)
        link = cls(*await asyncio.open_unix_connection(sock=end.messages), end.stops)
        try:
            first = await asyncio.wait_for(link._receive(), ANSWER_TIMEOUT_S)
        except (EOFError, OSError) as error:
            link.close()
            raise LinkError("the scan is not running") from error
        assert first.settings is not None
        link.status, link.settings, link.earlier = first.status, first.settings, first.ended
        return link

    async def run(self, listener: Callable[[Update], Awaitable[None]]) -> None:
        """Hand over updates one at a time, until the scan closes the link.

        A slow listener skips statuses, but never settings or ended commands. It must not wait for `submit`,
        which waits for it.
        """
        reading = asyncio.create_task(self._read())
        reading.add_done_callback(lambda _: self._news.set())
        try:
            while self._update or not reading.done():
                if self._update is None:
                    await self._news.wait()
                    self._news.clear()
                else:
                    await self._deliver(self._update, listener)
            reading.result()
        finally:
            reading.cancel()
            self.close()

    async def submit(self, command: Command) -> Reply:
        """The core's reply, once the listener has seen a status that shows the command.

        Raises `Unanswered` if the scan froze with the command in hand: a refusal could then prove false.
        """
        try:
            answer = await self._ask(command, ANSWER_TIMEOUT_S)
        except LinkError as error:
            if isinstance(error, Unanswered) and not isinstance(command, Stop):
                raise
            latched = isinstance(command, Stop) and not self._writer.is_closing()
            return Reply(
                False,
                0,
                f"{error}; the stop stays latched, and is the first thing that it does when it goes on"
                if latched
                else str(error),
            )
        assert isinstance(answer, Reply)
        return answer

    async def save_recording(self) -> Path:
        """Write the flight recorder out. Raises `LinkError` with the reason if that fails."""
        answer = await self._ask(SaveRecording(), RECORDING_TIMEOUT_S)
        assert isinstance(answer, Saved)
        if answer.path is None:
            raise LinkError(answer.problem)
        return answer.path

    def announce_ready(self) -> None:
        self._writer.write(frame(Request(0, time.monotonic(), Ready())))

    def close(self) -> None:
        self._writer.close()
        self._stops.close()
        for waiting in self._waiting.values():
            if not waiting.done():
                waiting.set_exception(LinkError("the controller is shutting down"))

    async def _ask(self, body: Command | SaveRecording, timeout_s: float) -> Reply | Saved:
        number = next(self._numbers)
        self._read_receipts()
        self._send(number, body)
        answer: asyncio.Future[Reply | Saved] = asyncio.get_running_loop().create_future()
        self._waiting[number] = answer
        try:
            async with asyncio.timeout(timeout_s):
                await asyncio.wait([answer], timeout=RECEIPT_TIMEOUT_S)
                if answer.done() or isinstance(body, SaveRecording) or self._read_receipts() >= number:
                    return await answer
        except TimeoutError:
            raise Unanswered(f"the scan did not answer within {timeout_s:g} s") from None
        finally:
            del self._waiting[number]
        late = "" if isinstance(body, Stop) else ", and will not run this command late; send it again"
        raise LinkError(f"the scan is held up{late}")

    def _read_receipts(self) -> int:
        with contextlib.suppress(OSError):
            for (number,) in NUMBER.iter_unpack(self._stops.recv(READ_BYTES)):
                self._last_receipt = max(self._last_receipt, number)
        return self._last_receipt

    def _send(self, number: int, body: Command | SaveRecording) -> None:
        if self._writer.is_closing():
            raise LinkError("the controller is shutting down")
        if isinstance(body, Stop):
            try:
                self._stops.send(NUMBER.pack(number))
            except OSError as error:  # Full of stops that wait for a frozen scan, or closed.
                raise LinkError("the scan does not answer") from error
        elif len(self._waiting) >= MAX_WAITING or self._writer.transport.get_write_buffer_size():
            raise LinkError("too many commands are waiting for the scan; try again")
        else:
            self._writer.write(frame(Request(number, time.monotonic(), body)))

    async def _receive(self) -> Update:
        (length,) = LENGTH.unpack(await self._reader.readexactly(LENGTH.size))
        report: Report = pickle.loads(await self._reader.readexactly(length))
        self._answers.update(report.answers)
        self.run_id = report.run_id
        self._curve = report.new_curve or self._curve
        status = report.update.status
        snapshot = status.snapshot._replace(clutch_curve=self._curve)
        return report.update._replace(status=status._replace(snapshot=snapshot))

    async def _read(self) -> None:
        while True:
            try:
                new = await self._receive()
            except (EOFError, ConnectionError):
                return
            if old := self._update:
                ended = (old.ended + new.ended)[-KEPT_RECORDS:]
                new = Update(new.status, new.settings or old.settings, ended)
            self._update = new
            self._news.set()

    async def _deliver(self, update: Update, listener: Callable[[Update], Awaitable[None]]) -> None:
        answers, self._answers, self._update = self._answers, {}, None
        self.status, self.settings = update.status, update.settings or self.settings
        await listener(update)
        for number, answer in answers.items():
            if (waiting := self._waiting.get(number)) and not waiting.done():
                waiting.set_result(answer)
