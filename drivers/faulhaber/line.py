"""All the talking on one port: one query in flight, never faster than the line carries.

A reply names neither its query nor its drive. So after anything odd, replies are thrown away until the drive
has answered `GTYP`: that answer is no number, and a drive answers in order, so nothing older can follow it.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Protocol, runtime_checkable

from drivers.faulhaber import wire
from drivers.faulhaber.drive import SCAN_S, FaulhaberDrive, Phase
from drivers.faulhaber.wakeup import Wakeup

TURNAROUND_S = 0.003
"""From the end of a query to the start of its answer."""
TIMEOUT_S = 0.05
PROMPT_S = 0.02
"""An answer, or a poll, that comes later than this has been held up."""
REOPEN_S = 0.25
SEARCH_EVERY_S = 2.0
DEAD_PORT_S = 10.0

_STEP_BYTES = 22
_REPLY_BYTES = 16
_DUE_S = attrgetter("due_s")


class Port(Protocol):
    """No method blocks. Each raises OSError when the port is gone."""

    def open(self) -> None:
        """BlockingIOError means that it is under way: call again."""

    def close(self) -> None: ...

    def write(self, data: bytes, /) -> object: ...

    def read(self) -> bytes: ...


@runtime_checkable
class TunablePort(Protocol):
    """A port whose rate can be changed while it is open."""

    baud: int


@dataclass(slots=True)
class _Request:
    drive: FaulhaberDrive
    resync: bool
    started_s: float
    sent_s: float
    """When its last byte is on the wire."""


class Line:
    def __init__(self, port: Port, baud: int, drives: Sequence[FaulhaberDrive]) -> None:
        nodes = [drive.config.node for drive in drives]
        if len(drives) > 1 and (None in nodes or len(set(nodes)) < len(nodes)):
            names = " and ".join(drive.config.name for drive in drives)
            raise ValueError(f"The drives {names} share a port, so each needs a node of its own")
        self.port, self.baud, self.drives = port, baud, list(drives)
        self.wakeup = Wakeup()
        self.wake_s = -math.inf
        """When `poll` has work at the latest, if no byte arrives and nobody wakes it."""
        self._byte_s = wire.BITS_PER_BYTE / baud
        self._splitter = wire.ReplySplitter()
        self._open = False
        self._request: _Request | None = None
        self._turns = list(drives)
        self._out_of_step = list(drives)
        self._greeted: FaulhaberDrive | None = None
        self._search: list[int] = []
        self._busy_until_s = self._quiet_until_s = self._deadline_s = self._searched_s = -math.inf
        self._heard_s = -math.inf
        self._graced = False
        step_s = (_STEP_BYTES + 2 * len(str(nodes[0] or ""))) * self._byte_s + TURNAROUND_S
        for drive in drives:
            drive.wakeup = self.wakeup
            drive.cycle_s = math.ceil(2 * len(drives) * step_s / SCAN_S) * SCAN_S

    @property
    def listening(self) -> bool:
        return self._request is not None

    def poll(self, now_s: float) -> None:
        if now_s < self.wake_s and self._request is None and not self.wakeup.pending:
            return
        urgent, self.wakeup.pending = self.wakeup.pending, False
        try:
            if self._open or self._reopen(now_s):
                self._listen(now_s)
                if urgent or self._request is None or now_s >= self.wake_s:
                    self._talk(now_s)
        except OSError as error:
            self._drop_port()
            self.wake_s = now_s + REOPEN_S
            for drive in self.drives:
                drive.lose(f"cannot be reached: {error}", now_s)

    def close(self) -> None:
        """Stop every drive, without waiting to hear of it, and give up the port."""
        if self._open:
            with contextlib.suppress(OSError):
                for drive in self.drives:
                    # A motor that still turns keeps its power, to brake with.
                    self.port.write(wire.encode(drive.blind_commands() or ("V0",), drive.config.node))
        self._drop_port()

    def _drop_port(self) -> None:
        self._open, self._request, self._greeted, self._search = False, None, None, []
        with contextlib.suppress(OSError):
            self.port.close()

    def _reopen(self, now_s: float) -> bool:
        if now_s < self.wake_s:
            return False
        try:
            self.port.open()
        except BlockingIOError:
            self.wake_s = now_s + PROMPT_S
            return False
        if isinstance(self.port, TunablePort) and self.port.baud != self.baud:
            self.port.baud = self.baud  # it went away in the middle of a search
        self._open, self._heard_s = True, now_s
        return True

    def _listen(self, now_s: float) -> None:
        data = self.port.read()
        replies = self._splitter.feed(data) if data else []
        request = self._request
        if request is None:
            if data:
                self._out_of_step = list(self.drives)
        elif request.resync:
            self._take_type(request.drive, replies, now_s)
        else:
            while request.drive.type in replies:
                replies.remove(request.drive.type)
            if replies:
                self._take_answer(request, replies, now_s)
        if self._request and now_s >= self._deadline_s:
            if now_s - self._deadline_s > PROMPT_S and not self._graced:
                # The host stood still, and whatever carries the answer may have, too.
                self._deadline_s, self._graced = now_s + TIMEOUT_S, True
            else:
                self._miss(self._request, now_s)

    def _take_type(self, drive: FaulhaberDrive, replies: list[str], now_s: float) -> None:
        if not replies or self._splitter.unfinished:
            return
        if drive.phase is Phase.GREETING and wire.could_be_type(replies[-1]):
            drive.greeted(replies[-1], now_s)
        if drive.type and replies[-1] == drive.type:
            self._request, self._heard_s = None, now_s
            self._out_of_step.remove(drive)

    def _take_answer(self, request: _Request, replies: list[str], now_s: float) -> None:
        reply = replies[0]
        slack_s = max(0.0, now_s - request.sent_s - (len(reply) + 2) * self._byte_s)
        # Adapters and polling delay the answer more than the query, hence the cap.
        sampled_s = min(now_s, request.sent_s + min(slack_s, TURNAROUND_S) / 2)
        alone = len(replies) == 1 and not self._splitter.unfinished and reply != wire.GARBLED
        if alone and request.drive.answer(reply, sampled_s, slack_s < PROMPT_S, now_s):
            self._request, self._heard_s = None, now_s
        else:
            self._miss(request, now_s)

    def _miss(self, request: _Request, now_s: float) -> None:
        self._request = None
        self._out_of_step = list(self.drives)
        # The true answer may still be on its way, and must not collide with another drive's.
        self._quiet_until_s = now_s + TURNAROUND_S + _REPLY_BYTES * self._byte_s
        # Time in which the host stood still is not held against the drive.
        longest_s = len(self.drives) * (2 * TIMEOUT_S + 4 * _REPLY_BYTES * self._byte_s)
        all_silent = all(drive.phase is Phase.GREETING and not drive.powered for drive in self.drives)
        request.drive.missed(request.started_s, longest_s, now_s)
        if not all_silent:
            return
        if now_s - self._heard_s > DEAD_PORT_S:
            # A device server that lost power leaves a connection that looks open.
            self._drop_port()
        elif now_s - self._searched_s > SEARCH_EVERY_S and isinstance(self.port, TunablePort):
            self._searched_s = now_s
            self._search = [self.baud, *(baud for baud in reversed(wire.BAUD_RATES) if baud != self.baud)]

    def _talk(self, now_s: float) -> None:
        if not self._open:
            self.wake_s = now_s + REOPEN_S
            return
        if now_s < self._busy_until_s:
            self.wake_s = self._busy_until_s
            return
        if self._search:
            self._call_at_next_rate(now_s)
            return
        for drive in self.drives:
            if commands := drive.stop_commands(now_s):
                self._send(drive, commands, now_s)
        if self._request is None and now_s >= self._quiet_until_s:
            self._take_turn(now_s)
        if self._request:
            self.wake_s = self._deadline_s
        else:
            self.wake_s = max(self._quiet_until_s, min(map(_DUE_S, self.drives)))

    def _take_turn(self, now_s: float) -> None:
        drive = self._greeted or self._first_due(now_s)
        if drive is None:
            return
        if drive.phase is Phase.GREETING and not self._greeted:
            self._greet(drive, now_s)
            return
        self._greeted = None
        self._turns.remove(drive)
        self._turns.append(drive)
        resync = drive in self._out_of_step
        self._splitter.unfinished = b""
        self._send(drive, (*drive.blind_commands(), "GTYP") if resync else drive.request(now_s), now_s)
        self._request, self._graced = _Request(drive, resync, now_s, self._busy_until_s), False
        self._deadline_s = self._busy_until_s + TIMEOUT_S + _REPLY_BYTES * self._byte_s

    def _first_due(self, now_s: float) -> FaulhaberDrive | None:
        for drive in self._turns:
            if drive.due_s <= now_s:
                return drive
        return None

    def _greet(self, drive: FaulhaberDrive, now_s: float) -> None:
        network = ("NET1",) if len(self.drives) > 1 else ()
        self._send(drive, ("", *drive.blind_commands(), "ANSW0", *network), now_s)
        # In another answer mode, the drive acknowledges some of that.
        self._quiet_until_s = self._busy_until_s + PROMPT_S + 2 * _REPLY_BYTES * self._byte_s
        self._greeted, self._out_of_step = drive, list(self.drives)

    def _call_at_next_rate(self, now_s: float) -> None:
        """Stop a drive that woke up at another baud rate, and bring it to ours until its next restart."""
        assert isinstance(self.port, TunablePort)
        baud = self._search.pop()
        self.port.baud = baud
        if self._search:
            commands = ("", "V0", "DI", f"BAUD{self.baud}")
            data = b"".join(wire.encode(commands, drive.config.node) for drive in self.drives)
            self.port.write(data)
            self._busy_until_s = now_s + len(data) * wire.BITS_PER_BYTE / baud + SCAN_S
        self.wake_s = self._busy_until_s

    def _send(self, drive: FaulhaberDrive, commands: tuple[str, ...], now_s: float) -> None:
        data = wire.encode(commands, drive.config.node)
        self.port.write(data)
        self._busy_until_s = max(now_s, self._busy_until_s) + len(data) * self._byte_s
