"""Hard blocking: a drive's own stop at its limit inputs. It is kept as found, and lifted on demand.

While it is lifted, a note of it stands in the place of the mark. So whoever next meets the drive can put it
back, even if the host was killed and its files are gone; and a restart of the drive ends both together.
"""

from drivers.common.config import DriveConfig
from drivers.faulhaber import setup
from drivers.faulhaber.setup import Step, setting

_NOTE_BASE = 31_411  # above every mark, and no round number that an engineer would give `CORRIDOR`
_INPUTS = {1: "analog input", 2: "fault pin", 4: "input 3"}
_LAGGING = 0.8  # of the speed sent: a motor that is slower than this may be blocked

# IOC has `HB`, `HP` and `HD` in its first three bytes, and OST the inputs' levels in its second.
_POLARITY_BIT, _DIRECTION_BIT, _LEVEL_BIT = 8, 16, 8
_FAULT_PIN, _PIN_ROLE_BIT, _PIN_IS_INPUT = 2, 26, 4


def barring_inputs(inputs_word: int, operating_state: int, rpm: int) -> list[str]:
    """From the answers to `IOC` and `OST`: the inputs that now keep the motor from turning that way."""
    active = ~(operating_state >> _LEVEL_BIT ^ inputs_word >> _POLARITY_BIT)
    clockwise = inputs_word >> _DIRECTION_BIT
    barring = inputs_word & active & (clockwise if rpm > 0 else ~clockwise)
    if inputs_word >> _PIN_ROLE_BIT & 0b111 != _PIN_IS_INPUT:
        barring &= ~_FAULT_PIN
    return [name for bit, name in _INPUTS.items() if barring & bit]


def noted_mask(corridor: int) -> int:
    """From the answer to `GCORRIDOR`: the `HB` that was lifted and not put back, else 0."""
    return corridor - _NOTE_BASE if 0 < corridor - _NOTE_BASE <= setup.HARD_BLOCKING else 0


class Blocking:
    __slots__ = ("_config", "_inputs_word", "cause", "kept", "left_lifted", "lifted")

    def __init__(self, config: DriveConfig) -> None:
        self._config = config
        self._inputs_word = 0
        self.kept = 0
        """The `HB` that is in force unless `lifted`."""
        self.lifted = False
        self.left_lifted = 0
        """What the note said at this contact."""
        self.cause = ""
        """A sentence, while an input bars the speed that was sent."""

    def mending_steps(self) -> list[Step]:
        """The first of a contact, ahead of the mark that replaces the note."""
        self.kept, self.lifted, self.cause = 0, False, ""
        if not self._config.hard_blocking:
            return [setting("HB", "IOC", 0)]
        return [setting("HB", "IOC", self.left_lifted)] if self.left_lifted else []

    def keep(self, inputs_word: int) -> None:
        self._inputs_word, self.kept = inputs_word, inputs_word & setup.HARD_BLOCKING

    def lift(self) -> list[Step]:
        self.lifted, self.cause = True, ""
        return [setting("CORRIDOR", "GCORRIDOR", _NOTE_BASE + self.kept), setting("HB", "IOC", 0)]

    def put_back(self, corridor_tag: int) -> list[Step]:
        self.lifted = False
        return [setting("HB", "IOC", self.kept), setting("CORRIDOR", "GCORRIDOR", corridor_tag)]

    def is_own_note(self, corridor: int) -> bool:
        return 0 < self.kept == noted_mask(corridor)

    def suspected(self, sent_rpm: int, speed_rpm: float) -> bool:
        """Whether to look at the inputs ahead of their turn."""
        return not self.lifted and (bool(self.cause) or abs(speed_rpm) < _LAGGING * abs(sent_rpm))

    def see(self, operating_state: int, sent_rpm: int) -> None:
        self.cause = ""
        if self.lifted or not sent_rpm:
            return
        if inputs := barring_inputs(self._inputs_word, operating_state, sent_rpm):
            self.cause = (
                f"The {self._config.name} drive's hard blocking (HB{self.kept}) stops its motor: "
                f"a limit is signalled at its {' and '.join(inputs)}."
            )
