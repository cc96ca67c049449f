"""A drive's input buffer and its parser, which takes one line at a time."""

from collections import deque

AMPLE_BYTES = 4096  # as much as the host's adapter holds; from here on nothing is counted
_LONGEST_LINE = 80
_CR = ord("\r")


class InputBuffer:
    """A line keeps its place until it has been parsed. Drives on one line hear alike, and share one."""

    __slots__ = (
        "_held",
        "_latency_s",
        "_parse_s",
        "_parsed_s",
        "_partial",
        "_size_bytes",
        "lines",
        "lost_bytes",
    )

    def __init__(self) -> None:
        self.lost_bytes = 0
        self.lines: deque[tuple[float, bytes, int]] = deque()  # when it acts, the line, its baud rate
        self._held: deque[tuple[float, int]] = deque()  # whole lines: when each is parsed, and its length
        self._partial = b""
        self._parsed_s = 0.0

    def configure(self, parse_s: float, latency_s: float, size_bytes: int) -> None:
        self._parse_s, self._latency_s, self._size_bytes = parse_s, latency_s, size_bytes

    def receive(self, data: bytes, time_s: float, byte_s: float, baud: int) -> None:
        data = data.replace(b"\n", b"\r")
        if self._size_bytes < AMPLE_BYTES:
            self._receive_bytewise(data, time_s, byte_s, baud)
            return
        pieces = data.split(b"\r")
        rest = pieces.pop()
        for piece in pieces:
            time_s += (len(piece) + 1) * byte_s
            if line := self._partial + piece:
                self._parse(line, time_s, baud)
        if rest:
            self._partial = (self._partial + rest)[:_LONGEST_LINE]

    def _receive_bytewise(self, data: bytes, time_s: float, byte_s: float, baud: int) -> None:
        held = self._held
        for byte in data:
            time_s += byte_s
            while held and held[0][0] <= time_s:
                held.popleft()
            if held and sum(length for _, length in held) + len(self._partial) >= self._size_bytes:
                self.lost_bytes += 1
            elif byte != _CR:
                self._partial = (self._partial + bytes((byte,)))[:_LONGEST_LINE]
            elif line := self._partial:
                self._parse(line, time_s, baud)
                held.append((self._parsed_s, len(line) + 1))

    def _parse(self, line: bytes, arrived_s: float, baud: int) -> None:
        self._partial = b""
        self._parsed_s = (arrived_s if arrived_s > self._parsed_s else self._parsed_s) + self._parse_s
        self.lines.append((self._parsed_s + self._latency_s, line[:_LONGEST_LINE], baud))
