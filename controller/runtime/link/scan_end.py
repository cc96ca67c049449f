"""The scan's end of the link to the server. Nothing here blocks, whatever the server does."""

import contextlib
import pickle
import select
import time
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controller.mechanism.api.commands import Command, CommandRecord, Reply, Stop
from controller.mechanism.api.snapshot import ClutchCurve
from controller.runtime.link.messages import (
    KEPT_RECORDS,
    LENGTH,
    MAX_COMMAND_AGE_S,
    MOTIONLESS,
    NUMBER,
    OVERTAKEN,
    READ_BYTES,
    LinkEnd,
    Ready,
    Report,
    Request,
    Saved,
    SaveRecording,
    Status,
    Update,
    frame,
)
from controller.settings.schema import Settings

_RUN_ID = uuid.uuid4().hex


class Order(NamedTuple):
    command: Command
    numbers: list[int]
    """The requests that its reply answers. Stops that arrive together are one command."""


class ScanLink:
    """The link to one run of the server. A restarted server gets a new one."""

    def __init__(self, end: LinkEnd, earlier: Iterable[CommandRecord] = ()) -> None:
        end.messages.setblocking(False)
        end.stops.setblocking(False)
        self.server_ready = False
        self.closed = False
        self.last_taken_s = time.monotonic()
        """When the socket last took any bytes. It holds some seconds of statuses."""
        self.recordings_asked: list[int] = []
        """Numbers of requests, for the scan to take."""
        self._end = end
        self._readable = select.poll()
        for each in end:
            self._readable.register(each, select.POLLIN)
        self._incoming = bytearray()
        self._outgoing = b""
        self._last_stop = 0
        self._answers: dict[int, Reply | Saved] = {}
        self._ended = deque(earlier, maxlen=KEPT_RECORDS)
        self._sent_settings: Settings | None = None
        self._sent_curve: ClutchCurve | None = None

    @property
    def has_news(self) -> bool:
        """Something should go out at once."""
        return bool(self._answers or self._ended) or self._sent_settings is None

    @property
    def busy(self) -> bool:
        """The server has not taken the last report yet."""
        return bool(self._outgoing)

    def take_orders(self) -> list[Order]:
        """The commands for this scan, with Stop ahead of all."""
        if not self._readable.poll(0):
            return []
        # Stops are read last: one that was sent before any of these requests is then sure to be seen.
        requests = list(self._read_requests())
        stops = self._read_stops()
        if numbers := [*stops, *(request.number for request in requests)]:
            # The server empties this socket before each request, so only its end can make this fail.
            with contextlib.suppress(OSError):
                self._end.stops.send(NUMBER.pack(max(numbers)))
        orders = [Order(Stop(), stops)] if stops else []
        self._last_stop = max(stops, default=self._last_stop)
        for number, sent_s, body in requests:
            if isinstance(body, Ready):
                self.server_ready, self.last_taken_s = True, time.monotonic()
            elif isinstance(body, SaveRecording):
                self.recordings_asked.append(number)
            elif reason := self._why_not(body, number, time.monotonic() - sent_s):
                self.answer([number], Reply(False, 0, reason))
            else:
                orders.append(Order(body, [number]))
        return orders

    def answer(self, numbers: Iterable[int], answer: Reply | Saved) -> None:
        """It goes out with the next status."""
        self._answers.update(dict.fromkeys(numbers, answer))

    def add_ended(self, records: Iterable[CommandRecord]) -> None:
        self._ended.extend(records)

    def publish(self, status: Status, settings: Settings) -> None:
        """Only while not `busy`: a status is never queued, so the newest one wins."""
        curve = status.snapshot.clutch_curve
        update = Update(
            status._replace(snapshot=status.snapshot._replace(clutch_curve=None)),
            None if settings is self._sent_settings else settings,
            tuple(self._ended),
        )
        new_curve = None if curve is self._sent_curve else curve
        self._outgoing = frame(Report(update, new_curve, self._answers, _RUN_ID))
        self._sent_settings, self._sent_curve, self._answers = settings, curve, {}
        self._ended.clear()
        self.flush()

    def flush(self) -> None:
        if self._outgoing:
            try:
                self._outgoing = self._outgoing[self._end.messages.send(self._outgoing) :]
                self.last_taken_s = time.monotonic()
            except BlockingIOError:
                pass
            except OSError:
                self.closed = True

    def close(self) -> None:
        self.closed = True
        self._end.close()

    def _why_not(self, command: Command, number: int, waited_s: float) -> str:
        if number < self._last_stop and not isinstance(command, MOTIONLESS):
            return OVERTAKEN
        if waited_s > MAX_COMMAND_AGE_S:
            return f"the command took {waited_s:.1f} s to reach the scan, and is not run late; send it again"
        return ""

    def _read_requests(self) -> Iterator[Request]:
        try:
            received = self._end.messages.recv(READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            received = b""
        self.closed |= not received
        self._incoming += received
        while len(self._incoming) >= LENGTH.size:
            end = LENGTH.size + LENGTH.unpack_from(self._incoming)[0]
            if len(self._incoming) < end:
                return
            yield pickle.loads(self._incoming[LENGTH.size : end])
            del self._incoming[:end]

    def _read_stops(self) -> list[int]:
        try:
            received = self._end.stops.recv(READ_BYTES)
        except OSError:
            return []
        return [number for (number,) in NUMBER.iter_unpack(received)]
