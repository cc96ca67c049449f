"""All the talking on one port: one query in flight, never faster than the line carries.

A reply names neither its query nor its drive. So after anything odd, replies are thrown away until the drive
has answered `GTYP`: that answer is no number, and a drive answers in order, so nothing older can follow it.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from drivers.faulhaber import wire
from drivers.faulhaber.contact import GREETING, RUNNING, SETUP
from drivers.faulhaber.drive import FaulhaberDrive, Wakeup
from drivers.faulhaber.outbox import Outbox, fits
from drivers.faulhaber.timing import LONGEST_TURNAROUND_S, Timing
from drivers.protocols import SCAN_S

TIMEOUT_S = 0.05
PROMPT_S = 0.02
"""An answer, or a poll, that comes later than this has been held up."""
REOPEN_S = 0.25
SEARCH_EVERY_S = 2.0
DEAD_PORT_S = 10.0

_REPLY_BYTES = 16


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


@runtime_checkable
class HandshakingPort(Protocol):
    """A port that takes one write at a time. Writes that queued up in it would undo the outbox's pacing."""

    @property
    def busy(self) -> bool: ...


@dataclass(slots=True)
class _Request:
    drive: FaulhaberDrive
    resync: bool
    started_s: float
    commands: tuple[str, ...]
    """The last one is the query."""
    deadline_s: float = math.inf
    """Infinite until the query has left the outbox."""
    graced: bool = False
    spoilt: bool = False
    """Something arrived before the query had gone out."""


class Line:
    __slots__ = (
        "_byte_s", "_greeted", "_handshake", "_heard_s", "_open", "_out_of_step", "_outbox", "_quiet_until_s",
        "_request", "_search", "_searched_s", "_splitter", "_timing", "_turns", "baud", "drives", "port",
        "wake_s", "wakeup",
    )  # fmt: skip

    def __init__(self, port: Port, baud: int, drives: Sequence[FaulhaberDrive]) -> None:
        nodes = [drive.config.node for drive in drives]
        if problem := wire.node_problem({drive.config.name: drive.config.node for drive in drives}):
            raise ValueError(problem)
        self.port, self.baud, self.drives = port, baud, list(drives)
        self._handshake = port if isinstance(port, HandshakingPort) else None
        self.wakeup = Wakeup()
        self.wake_s = -math.inf
        """When `poll` has work at the latest, if no byte arrives and nobody wakes it."""
        self._byte_s = wire.BITS_PER_BYTE / baud
        self._splitter = wire.ReplySplitter()
        self._outbox = Outbox(baud)
        self._timing = Timing(baud, nodes)
        self._open = False
        self._request: _Request | None = None
        self._turns = list(drives)
        self._out_of_step = list(drives)
        self._greeted: FaulhaberDrive | None = None
        self._search: list[int] = []
        self._quiet_until_s = self._searched_s = self._heard_s = -math.inf
        for drive in drives:
            drive.wakeup, drive.agenda.cycle_s = self.wakeup, self._timing.cycle_s

    @property
    def listening(self) -> bool:
        return self._request is not None

    def poll(self, now_s: float) -> None:
        if urgent := self.wakeup.pending:
            self.wakeup.pending = False
        elif self._request is None and now_s < self.wake_s:
            return
        try:
            if self._open or self._reopen(now_s):
                if data := self.port.read():
                    self._take_replies(self._splitter.feed(data), now_s)
                if self._request and now_s >= self._request.deadline_s:
                    self._time_out(self._request, now_s)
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
            # There is no time to pace this, so it must fit the buffer: one `V0` without a node serves all.
            data = wire.encode(("V0",), self.drives[0].config.node if len(self.drives) == 1 else None)
            # A motor that still turns keeps its power, to brake with.
            data += b"".join(wire.encode(("DI",), d.config.node) for d in self.drives if not d.powered)
            with contextlib.suppress(OSError):
                self.port.write(data)
        self._drop_port()

    def _drop_port(self) -> None:
        self._open, self._request, self._greeted, self._search = False, None, None, []
        self._outbox = Outbox(self.baud)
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

    def _take_replies(self, replies: list[str], now_s: float) -> None:
        """Bytes have arrived, though they may complete no reply."""
        request = self._request
        if request is None:
            self._out_of_step = list(self.drives)
        elif request.deadline_s == math.inf:
            request.spoilt = True
        elif request.resync:
            self._take_type(request.drive, replies, now_s)
        else:
            while request.drive.contact.type in replies:
                replies.remove(request.drive.contact.type)
            if replies:
                self._take_answer(request, replies, now_s)

    def _time_out(self, request: _Request, now_s: float) -> None:
        if now_s - request.deadline_s > PROMPT_S and not request.graced:
            # The host stood still, and whatever carries the answer may have, too.
            request.deadline_s, request.graced = now_s + TIMEOUT_S, True
        else:
            self._miss(request, now_s)

    def _take_type(self, drive: FaulhaberDrive, replies: list[str], now_s: float) -> None:
        if not replies or self._splitter.unfinished:
            return
        if drive.contact.phase is GREETING and wire.could_be_type(replies[-1]):
            drive.greeted(replies[-1], now_s)
        if drive.contact.type and replies[-1] == drive.contact.type:
            self._request, self._heard_s = None, now_s
            self._outbox.answered()
            self._out_of_step.remove(drive)

    def _take_answer(self, request: _Request, replies: list[str], now_s: float) -> None:
        reply, drive, sent_s = replies[0], request.drive, self._outbox.query_sent_s
        if len(replies) > 1 or self._splitter.unfinished or reply == wire.GARBLED or request.spoilt:
            self._miss(request, now_s)
            return
        turnaround_s = now_s - sent_s - (len(reply) + 2) * self._byte_s
        sampled_s = sent_s + self._timing.sample_delay_s(request.commands[-1], turnaround_s)
        setting_up = drive.contact.phase is SETUP
        if not drive.answer(reply, sampled_s if sampled_s < now_s else now_s, turnaround_s < PROMPT_S, now_s):
            self._miss(request, now_s)
            return
        self._request, self._heard_s = None, now_s
        self._outbox.answered()
        self._time_step(request, setting_up, now_s)

    def _time_step(self, request: _Request, setting_up: bool, now_s: float) -> None:
        drive, commands, timing = request.drive, request.commands, self._timing
        if len(commands) == 2 and (
            drive.output.sent_rpm or (setting_up and fits(commands, drive.config.node))
        ):
            timing.note_step(now_s - request.started_s)
        if setting_up and drive.contact.phase is RUNNING:
            timing.guess()
        # The core plans a move's speed from the cycle, so that changes only while every motor is off.
        if drive.agenda.cycle_s != timing.cycle_s and not any(other.powered for other in self.drives):
            for other in self.drives:
                other.agenda.cycle_s = timing.cycle_s

    def _miss(self, request: _Request, now_s: float) -> None:
        self._request = None
        self._out_of_step = list(self.drives)
        # The true answer may still be on its way, and must not collide with another drive's.
        self._quiet_until_s = now_s + LONGEST_TURNAROUND_S + _REPLY_BYTES * self._byte_s
        # Time in which the host stood still is not held against the drive.
        longest_s = len(self.drives) * (2 * TIMEOUT_S + 4 * _REPLY_BYTES * self._byte_s)
        all_silent = all(drive.contact.phase is GREETING and not drive.powered for drive in self.drives)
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
        outbox = self._outbox
        if self._handshake and self._handshake.busy:
            self.wake_s = now_s
            return
        if now_s < outbox.busy_until_s:
            self.wake_s = outbox.busy_until_s
            return
        if self._search:
            self._search_on(now_s)
            return
        for drive in self.drives:
            if commands := drive.stop_commands(now_s):
                outbox.put(commands, drive.config.node)
        if outbox.waiting:
            self._flush(now_s)
        free = self._request is None and not outbox.waiting and now_s >= self._quiet_until_s
        if free and (next_drive := self._greeted or self._first_due(now_s)):
            self._take_turn(next_drive, now_s)
            self._flush(now_s)
        if outbox.waiting:
            self.wake_s = outbox.due_s
        elif self._request:
            self.wake_s = self._request.deadline_s
        else:
            self.wake_s = self._next_turn_s()

    def _next_turn_s(self) -> float:
        due_s = math.inf
        for drive in self.drives:
            if drive.agenda.due_s < due_s:
                due_s = drive.agenda.due_s
        return due_s if due_s > self._quiet_until_s else self._quiet_until_s

    def _flush(self, now_s: float) -> None:
        outbox, request = self._outbox, self._request
        if not (data := outbox.take(now_s)):
            return
        self.port.write(data)
        if request and request.deadline_s == math.inf:
            request.deadline_s = outbox.query_sent_s + TIMEOUT_S + _REPLY_BYTES * self._byte_s
        elif self._greeted:
            # In another answer mode, the drive acknowledges some of its greeting.
            self._quiet_until_s = outbox.busy_until_s + PROMPT_S + 2 * _REPLY_BYTES * self._byte_s

    def _take_turn(self, drive: FaulhaberDrive, now_s: float) -> None:
        if drive.contact.phase is GREETING and not self._greeted:
            self._greet(drive)
            return
        self._greeted = None
        if drive is not self._turns[-1]:
            self._turns.remove(drive)
            self._turns.append(drive)
        resync = drive in self._out_of_step
        self._splitter.unfinished = b""
        commands = (*drive.output.blind_commands(), "GTYP") if resync else drive.request(now_s)
        self._outbox.put(commands, drive.config.node, ends_in_query=True)
        self._request = _Request(drive, resync, now_s, commands)

    def _first_due(self, now_s: float) -> FaulhaberDrive | None:
        for drive in self._turns:
            if drive.agenda.due_s <= now_s:
                return drive
        return None

    def _greet(self, drive: FaulhaberDrive) -> None:
        network = ("NET1",) if len(self.drives) > 1 else ()
        self._outbox.put((wire.FRESH_LINE,), None)
        self._outbox.put((*drive.output.blind_commands(), "ANSW0", *network), drive.config.node)
        self._greeted, self._out_of_step = drive, list(self.drives)

    def _search_on(self, now_s: float) -> None:
        """Stop a drive that woke up at another baud rate, and bring it to ours until its next restart."""
        assert isinstance(self.port, TunablePort)
        if not self._outbox.waiting and now_s >= self._quiet_until_s:
            baud = self.port.baud = self._search.pop()
            self._outbox = Outbox(baud)
            if self._search:
                self._outbox.put((wire.FRESH_LINE,), None)
                for drive in self.drives:
                    self._outbox.put(("V0", "DI", f"BAUD{self.baud}"), drive.config.node)
        if data := self._outbox.take(now_s):
            self.port.write(data)
            # The adapter must have sent it all, and the drives parsed it, before the rate changes.
            self._quiet_until_s = self._outbox.busy_until_s + 2 * SCAN_S
        self.wake_s = self._outbox.due_s if self._outbox.waiting else self._quiet_until_s
