"""A drive's own stop at its limit inputs. It is kept as found, and lifted on demand.

While it is lifted, a note of it stands in the drive. So whoever next meets the drive can put it back, even if
the host was killed; and a restart of the drive ends both together.
"""

from collections.abc import Iterator

from drivers.canopen import objects
from drivers.canopen.frames import Entry
from drivers.canopen.setup import Step, settings
from drivers.common.config import DriveConfig

ENTRIES = (objects.NOTE, objects.NEGATIVE_INPUTS, objects.POSITIVE_INPUTS)
"""To be read at each contact."""

_NOTED, _NO_NOTE = 0xB000, 200  # as a time, no engineer would choose 45 to 49 s; the other is the factory's
_MASK_BITS = 6  # a drive has five inputs at most
_MASK = (1 << _MASK_BITS) - 1


class LimitInputs:
    def __init__(self, config: DriveConfig) -> None:
        self._config = config
        self._negative = self._positive = self._active = 0
        self.lifted = False

    @property
    def kept(self) -> bool:
        return bool(self._negative or self._positive)

    def adopt(self, found: dict[Entry, int]) -> Iterator[Step]:
        note, self._negative, self._positive = (found[entry] for entry in ENTRIES)
        left_lifted = note >> 2 * _MASK_BITS == _NOTED >> 2 * _MASK_BITS
        if not self._config.hard_blocking:
            self._negative = self._positive = 0
        elif left_lifted:
            self._negative, self._positive = note & _MASK, note >> _MASK_BITS & _MASK
        self.lifted, self._active = False, 0
        return self.put_back() if left_lifted or not self._config.hard_blocking else iter(())

    def lift(self) -> Iterator[Step]:
        self.lifted, self._active = True, 0
        note = _NOTED | self._negative & _MASK | (self._positive & _MASK) << _MASK_BITS
        return settings({objects.NOTE: note, objects.NEGATIVE_INPUTS: 0, objects.POSITIVE_INPUTS: 0})

    def put_back(self) -> Iterator[Step]:
        self.lifted = False
        masks = {objects.NEGATIVE_INPUTS: self._negative, objects.POSITIVE_INPUTS: self._positive}
        return settings(masks | {objects.NOTE: _NO_NOTE})

    def see(self, active_inputs: int) -> None:
        self._active = 0 if self.lifted else active_inputs

    def cause(self, rpm: int) -> str:
        """A sentence, while an input bars this speed."""
        if not (rpm and self._active & objects.ACTIVE_LIMIT[1 if rpm > 0 else -1]):
            return ""
        side, entry = (
            ("positive", objects.POSITIVE_INPUTS) if rpm > 0 else ("negative", objects.NEGATIVE_INPUTS)
        )
        return f"The {self._config.name} drive stops its motor: its {side} limit input ({entry}) is active."
