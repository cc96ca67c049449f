"""One RS-232 channel of an EL6001 or EL6002: the handshakes that carry its bytes in process images."""

import math
import struct
from enum import Enum, auto

from drivers.ethercat.bus import SERIAL_BLOCK_BYTES
from drivers.ethercat.channels import STALE_S

FRAME_S = 0.0025
"""Between two frames while a drive is talked to. A query and its answer take four frames or more."""

_IMAGE = struct.Struct(f"<BB{SERIAL_BLOCK_BYTES}s")
# The first three are the same in the control byte and in the status byte. Two toggle, and one is a level.
_TRANSMIT, _RECEIVE, _INIT = 1, 2, 4
_ERRORS = 0b111_1000  # buffer full, parity, framing, overrun
_GARBAGE = b"\xff"  # no drive sends it, so it spoils the reply that it lands in

_PATIENCE_S = STALE_S + 0.05  # a silent bus is named as such first
_FIRST_FRAME_S = 2.0  # by then the bus has said why it does not start
_LATCHED_S = 0.05  # an error bit that stays this long is taken to stay until the next init
_LATE_S = 5 * FRAME_S  # a block is accepted within three frames, unless one was lost or the host stood still
_DRAIN_S = 0.01  # a drive has worked through a block after this
_MOST_UNREAD_BYTES = 4096


class _State(Enum):
    RESETTING = auto()
    RELEASING = auto()
    READY = auto()


_RESETTING, _RELEASING, _READY = _State


class SerialChannel:
    """A `faulhaber.Port`. Whoever sends the frames puts `outputs` in each, and gives `take` what returns."""

    __slots__ = (
        "_asked_for_s",
        "_control",
        "_error_s",
        "_frame_s",
        "_is_open",
        "_quiet_until_s",
        "_received",
        "_state",
        "_trouble",
        "_unanswered_s",
        "_unsent",
        "_wanted",
        "name",
        "outputs",
    )  # fmt: skip

    def __init__(self, name: str) -> None:
        self.name = name
        self._is_open = self._wanted = False
        self._trouble, self._received = "", b""
        self._frame_s = self._quiet_until_s = -math.inf
        self._unanswered_s: float | None = None
        self._reset()

    @property
    def busy(self) -> bool:
        """Bytes written now would wait, and reach the drive closer behind the last than was meant."""
        return self.sending or self._frame_s < self._quiet_until_s

    @property
    def sending(self) -> bool:
        return (
            self._asked_for_s is not None
            or bool(self._unsent)
            or (self._wanted and self._state is not _READY)
        )

    def open(self) -> None:
        if self._is_open:
            return
        if not self._wanted:
            self._wanted = True
            self._reset()
        if self._state is not _READY:
            if self._trouble:
                raise OSError(self._trouble)
            raise BlockingIOError(f"the {self.name} is being initialized")
        self._is_open, self._trouble = True, ""

    def close(self) -> None:
        """What was written, such as a last stop, still goes out."""
        self._wanted &= not self._is_open
        self._is_open = False

    def write(self, data: bytes) -> None:
        self._check_open()
        self._unsent += data
        self._offer()

    def read(self) -> bytes:
        self._check_open()
        data, self._received = self._received, b""
        return data

    def restart(self) -> None:
        """The terminal has forgotten its handshakes, or has new settings to load."""
        if self._state is _READY:
            self._is_open = False
            self._reset()

    def take(self, image: bytes | None, now_s: float) -> None:
        """None if the frame was lost, or the terminal is not in it."""
        if image is None:
            self._miss(now_s)
            return
        # Time without frames is not held against the terminal.
        waited_s = min(now_s - self._frame_s, _LATE_S + FRAME_S)
        self._frame_s, self._unanswered_s = now_s, None
        if self._asked_for_s is not None:
            self._asked_for_s += waited_s
        status, length, data = _IMAGE.unpack(image)
        if self._state is _READY:
            self._carry(status, data[:length], now_s)
        elif self._wanted:
            self._initialize(status)
        if self._asked_for_s is not None and self._asked_for_s > _PATIENCE_S:
            self._fail(f"the {self.name} does not answer its handshake; power-cycle the terminals")

    def _check_open(self) -> None:
        if not self._is_open:
            raise OSError(self._trouble or f"the {self.name} was restarted")

    def _miss(self, now_s: float) -> None:
        if self._unanswered_s is None:
            self._unanswered_s = now_s
        if now_s - self._unanswered_s > (_PATIENCE_S if self._frame_s > -math.inf else _FIRST_FRAME_S):
            self._fail(
                f"the {self.name} is silent; check the EtherCAT cable, and that the terminal is seated"
            )

    def _fail(self, trouble: str) -> None:
        """Old speeds must not reach the drive later, nor old replies the driver: the init drops both."""
        self._trouble, self._is_open = trouble, False
        self._reset()

    def _reset(self) -> None:
        self._state, self._control = _RESETTING, _INIT
        self._unsent = self._received = b""
        self._asked_for_s: float | None = None
        """How long the terminal has been asked for a handshake."""
        self._error_s: float | None = None
        self.outputs = _IMAGE.pack(_INIT, 0, b"")

    def _initialize(self, status: int) -> None:
        self._asked_for_s = self._asked_for_s or 0.0
        if self._state is _RESETTING:
            if status & _INIT:
                self._state, self._control = _RELEASING, 0
        elif not status & _INIT:
            if status & (_TRANSMIT | _RECEIVE):  # The handshakes count on toggles that start at 0.
                self._state, self._control = _RESETTING, _INIT
            else:
                self._state, self._asked_for_s = _READY, None
        self.outputs = _IMAGE.pack(self._control, 0, b"")

    def _carry(self, status: int, data: bytes, now_s: float) -> None:
        if not status & _ERRORS:
            self._error_s = None
        elif self._error_s is None:
            self._error_s = now_s
            self._received += _GARBAGE
        differing = status ^ self._control
        if differing & _RECEIVE:
            self._received = (self._received + data)[:_MOST_UNREAD_BYTES]
            self._control ^= _RECEIVE
            self.outputs = bytes((self._control,)) + self.outputs[1:]
        if self._asked_for_s is not None and not differing & _TRANSMIT:
            if self._asked_for_s > _LATE_S:
                self._quiet_until_s = now_s + _DRAIN_S
            self._asked_for_s = None
        self._offer()
        if self._error_s is not None and now_s - self._error_s > _LATCHED_S and self._asked_for_s is None:
            self._reset()
            self._received = _GARBAGE  # The port stays open, but a reply may be cut.

    def _offer(self) -> None:
        if self._unsent and self._asked_for_s is None and self._state is _READY:
            block, self._unsent = self._unsent[:SERIAL_BLOCK_BYTES], self._unsent[SERIAL_BLOCK_BYTES:]
            self._control ^= _TRANSMIT
            self.outputs, self._asked_for_s = _IMAGE.pack(self._control, len(block), block), 0.0
