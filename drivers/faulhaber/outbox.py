"""Commands on their way to the port, held back so that the drives' input buffer never overflows.

A lost byte is worse than a lost command: `V3000` and `LL412077` could arrive as `V3077`. The buffer's size
and the parser's speed are unpublished, so the worst is assumed. Drives on one line all hear every byte.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence

from drivers.faulhaber import wire

BUFFER_BYTES = 16
"""The smallest input buffer that is served. A line is taken to stay in it until it has been parsed."""
PARSE_S = 0.0025
"""2 ms for the slowest drive to parse a line, and a margin for an adapter that bunches writes."""
DRAIN_S = 4 * PARSE_S
"""A full buffer of short lines is empty after this."""


def fits(commands: Iterable[str], node: int | None) -> bool:
    """Whether these can go out in one piece to a drive that has nothing left to parse."""
    return len(wire.encode(commands, node)) <= BUFFER_BYTES


class Outbox:
    """First in, first out, so that no speed can overtake the stop that came after it."""

    __slots__ = ("_behind_query", "_unparsed", "busy_until_s", "byte_s", "due_s", "query_sent_s", "waiting")

    def __init__(self, baud: int) -> None:
        self.byte_s = wire.BITS_PER_BYTE / baud
        self.waiting: deque[bytes] = deque()
        self.due_s = -math.inf
        """When the first waiting line may go."""
        self.busy_until_s = -math.inf
        """When the last byte that was let go is on the wire."""
        self.query_sent_s = math.inf
        """The same for the last query; infinite while that is waiting."""
        self._unparsed: deque[tuple[float, int]] = deque()
        """Lines that the drive may still hold: when each is parsed at the latest, and its length."""
        self._behind_query = 0

    def put(self, commands: Sequence[str], node: int | None, *, ends_in_query: bool = False) -> None:
        for command in commands:
            self.waiting.append(wire.command_line(command, node))
        if ends_in_query:
            self.query_sent_s, self._behind_query = math.inf, 0
        else:
            self._behind_query += len(commands)

    def take(self, now_s: float) -> bytes:
        """What may be written now."""
        waiting, unparsed, data = self.waiting, self._unparsed, b""
        start_s = self.busy_until_s if self.busy_until_s > now_s else now_s
        while unparsed and unparsed[0][0] <= start_s:
            unparsed.popleft()
        parsed_s = unparsed[-1][0] if unparsed else start_s
        held_bytes = BUFFER_BYTES if unparsed else 0  # an upper bound, which mostly spares the exact count
        while waiting:
            length = len(waiting[0])
            held_bytes += length
            if held_bytes > BUFFER_BYTES and (room_s := self._room_s(length)) > start_s:
                self.due_s = room_s
                break
            data += waiting.popleft()
            start_s = self.busy_until_s = start_s + length * self.byte_s
            parsed_s = (parsed_s if parsed_s > start_s else start_s) + PARSE_S
            unparsed.append((parsed_s, length))
            if len(waiting) == self._behind_query:
                self.query_sent_s = start_s
        return data

    def answered(self) -> None:
        """A drive works in order, so all up to the query has left its buffer."""
        unparsed, sent_since = self._unparsed, self._behind_query - len(self.waiting)
        while len(unparsed) > sent_since:
            unparsed.popleft()

    def _room_s(self, length: int) -> float:
        """The earliest start at which each byte of a line finds room when it arrives."""
        room_bytes = BUFFER_BYTES
        start_s = -math.inf
        for parsed_s, held_bytes in reversed(self._unparsed):
            room_bytes -= held_bytes
            if length > room_bytes:
                start_s = max(start_s, parsed_s - max(room_bytes, 0) * self.byte_s)
        return start_s
