"""The two position terminals: which of their samples can be believed, and for how long."""

import random

from drivers.ethercat.bus import ENCODER_INPUTS, SCALE_INPUTS, SCALE_OUTPUTS, SET_COUNTER
from drivers.protocols import Reading

STALE_S = 0.3
"""A value stays valid for this long, which rides through a few lost frames or a stall of 250 ms."""
FLAGGED_SAMPLES = 3
"""An error that lasts this many samples is not noise."""

_TOGGLE = 1 << 15
_NOT_VALID = 1 << 14

ENCODER_BITS = 29
"""The width of the count that the controller is given, whatever the encoder's own."""
_ENCODER_ERRORS = {
    1 << 0: "The EL5001 reports a data error: check the encoder's supply and its data wires.",
    1 << 1: "The EL5001 reports a frame error: check the clock wires, and ethercat.encoder_frame_bits.",
    1 << 2: "The encoder reports a power failure: check its supply.",
    _NOT_VALID: "The EL5001 marks its value as invalid: check the encoder's cable.",
}
_ENCODER_ERROR_BITS = sum(_ENCODER_ERRORS)
WRONG_FRAME_ERRORS = (_ENCODER_ERRORS[1 << 1], _ENCODER_ERRORS[1 << 2])
"""Those that a sound encoder also gets, if it is read with the wrong frame."""

_LATCH_C = 1 << 0
"""In the control word: keep the count at the reference mark's next pulse. In the status word: it is kept."""
_IDLE, _ARMED = SCALE_OUTPUTS.pack(0, 0), SCALE_OUTPUTS.pack(_LATCH_C, 0)
_OPEN_CIRCUIT = 1 << 6
_MARKS = (1 << 26, (1 << 31) - (1 << 26))
"""Far from the 0 at which a terminal wakes up, and from the wrap of a signed or unsigned count."""


class Channel:
    """The last good value of a terminal that flips a toggle bit with each new sample."""

    __slots__ = (
        "_error", "_errors_in_a_row", "_flipped", "_taken_s", "_terminal", "_toggle", "_value",
        "flagged_samples",
    )  # fmt: skip

    def __init__(self, terminal: str) -> None:
        self.flagged_samples = 0
        self._terminal = terminal
        self._toggle: int | None = None
        self._flipped = False
        self._value = 0
        self._taken_s: float | None = None
        self._errors_in_a_row = 0
        self._error = ""

    def reconnect(self) -> None:
        self._toggle, self._flipped = None, False

    def skim(self, image: bytes) -> None:
        """A frame between two scans. Its sample is not used, but two flips must not pass for none."""
        self._flipped = self._is_new(int.from_bytes(image[:2], "little"))

    def reading(self, now_s: float) -> Reading:
        if self._taken_s is None:
            return Reading()
        age_s = now_s - self._taken_s
        return Reading(self._value, age_s <= STALE_S and self._errors_in_a_row < FLAGGED_SAMPLES, age_s)

    def why_invalid(self) -> str:
        if self._errors_in_a_row:
            return self._error
        return f"The {self._terminal} delivers no new samples: power-cycle the terminals, or replace it."

    def _is_new(self, status: int) -> bool:
        # The first image after connecting proves nothing: it may have lain there for hours.
        previous, self._toggle = self._toggle, status & _TOGGLE
        flipped, self._flipped = self._flipped, False
        return flipped or (previous is not None and previous != self._toggle)

    def _accept(self, value: int, now_s: float) -> None:
        self._value, self._taken_s, self._errors_in_a_row = value, now_s, 0

    def _reject(self, error: str) -> None:
        self.flagged_samples += 1
        self._errors_in_a_row += 1
        self._error = error


class EncoderChannel(Channel):
    """The EL5001. It decodes Gray code itself."""

    __slots__ = ("_near", "_range")

    def __init__(self, terminal: str, data_bits: int, zero_count: int) -> None:
        super().__init__(terminal)
        self._range = 1 << min(data_bits, ENCODER_BITS)
        self._near = zero_count

    def take(self, image: bytes, now_s: float) -> None:
        status, counts = ENCODER_INPUTS.unpack(image)
        is_new = self._is_new(status)
        if status & _ENCODER_ERROR_BITS:
            self._reject(next(error for bit, error in _ENCODER_ERRORS.items() if status & bit))
        elif is_new:
            self._accept(self._widened(counts), now_s)

    def _widened(self, counts: int) -> int:
        """A shorter count would wrap where the controller expects no wrap, perhaps inside the travel."""
        half = self._range // 2
        counts = self._near + (counts - self._near + half) % self._range - half
        if self._taken_s is None:
            self._near = counts  # The zero may not have been set yet, but this is surely inside the travel.
        return counts % (1 << ENCODER_BITS)


class ScaleChannel(Channel):
    """The EL5101. Its counter is preset to the mark, so a count near the mark is an unbroken one."""

    __slots__ = (
        "_length_counts", "_mark_is_unused", "_must_preset", "_resume_mark", "_rng", "mark", "outputs",
        "pulse_counts", "pulses",
    )  # fmt: skip

    def __init__(self, terminal: str, length_counts: int, resume_mark: int, rng: random.Random) -> None:
        super().__init__(terminal)
        self.mark = 0
        self.outputs = _IDLE
        self.pulse_counts: int | None = None
        self.pulses = 0
        self._length_counts = min(length_counts, _MARKS[0] // 2)  # 0 must never be near a mark
        self._resume_mark = resume_mark
        self._rng = rng
        self._must_preset = False
        self._mark_is_unused = False

    def take(self, image: bytes, now_s: float) -> None:
        status, count, latched = SCALE_INPUTS.unpack(image)
        is_new = self._is_new(status)
        if status & _OPEN_CIRCUIT:
            # Even one such sample may have cost counts.
            if not self._mark_is_unused:
                self._draw_mark(count)
            self._reject("The EL5101 reports an open circuit: check the scale's supply and its cable.")
        elif status & _NOT_VALID:
            self._reject("The EL5101 marks its count as invalid: check the scale's cable.")
        elif is_new and not self._must_preset and not status & SET_COUNTER:
            self._take_count(count, now_s)
            if not self._errors_in_a_row:
                self._take_pulse(bool(status & _LATCH_C), latched)
        if self._must_preset:
            self._preset(bool(status & SET_COUNTER), count)

    def _take_count(self, count: int, now_s: float) -> None:
        mark = self.mark or self._resume_mark
        if mark and abs(count - mark) <= self._length_counts:
            self.mark, self._mark_is_unused = mark, False
            self._accept(count - mark, now_s)
            return
        if self.mark:
            self._reject("The EL5101's count is off the scale.")
        if not self.mark or self._errors_in_a_row >= FLAGGED_SAMPLES:
            self._draw_mark(count)

    def _take_pulse(self, is_latched: bool, count: int) -> None:
        """The latch fires once for each arming. One that was full before it was armed here proves nothing."""
        if is_latched and self.outputs == _ARMED and abs(count - self.mark) <= self._length_counts:
            self.pulse_counts = count - self.mark
            self.pulses += 1
        self.outputs = _IDLE if is_latched else _ARMED

    def _draw_mark(self, count: int) -> None:
        self.pulse_counts = None
        if self.mark:
            self._error = "The EL5101 lost its count: check the terminals' supply and the scale's cable."
        else:
            self._error = "The EL5101 does not accept a preset: power-cycle the terminals, or replace it."
        # No count under the old mark may pass for one under the new.
        taken = (count, self.mark, self._resume_mark)
        while any(abs(self.mark - other) <= 2 * self._length_counts for other in taken):
            self.mark = self._rng.randrange(*_MARKS)
        self._must_preset = self._mark_is_unused = True
        self._errors_in_a_row = FLAGGED_SAMPLES

    def _preset(self, acknowledged: bool, count: int) -> None:
        """The terminal acts on the request's rising edge, so an old acknowledgement must drop first."""
        if not acknowledged:
            self.outputs = SCALE_OUTPUTS.pack(SET_COUNTER, self.mark)
            return
        self.outputs = _IDLE
        self._must_preset = abs(count - self.mark) > self._length_counts
