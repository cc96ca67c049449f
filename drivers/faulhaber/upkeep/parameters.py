"""Every parameter that a drive can tell, under the name of the command that sets it (manual, pp. 80-91)."""

from collections.abc import Mapping
from typing import NamedTuple

from drivers.common.serial_port import PortError
from drivers.faulhaber.upkeep.conversation import Conversation

Values = Mapping[str, int]

_MOST_COUNTS = 1_800_000_000


class Parameter(NamedTuple):
    meaning: str
    query: str
    low: int
    high: int
    first_bit: int | None = None
    """If it is a field of the query's word."""
    commands: tuple[str, ...] = ()
    """One for each value, if the command takes no number."""

    def decode(self, word: int) -> int:
        return word if self.first_bit is None else word >> self.first_bit & (1 << self.high.bit_length()) - 1


def _choice(meaning: str, query: str, first_bit: int, *commands: str) -> Parameter:
    return Parameter(meaning, query, 0, len(commands) - 1, first_bit, commands)


_MODES = ("CONTMOD", "STEPMOD", "APCMOD", "ENCMOD", "ENCSPEED", "GEARMOD", "VOLTMOD")

# In the order in which they are written. The line's own come last, since they change how the drive talks.
PARAMETERS = {
    "KN": Parameter("motor: speed constant, rpm/V", "GKN", 0, 16383),
    "RM": Parameter("motor: resistance, mΩ", "GRM", 10, 320_000),
    "POR": Parameter("speed loop: gain", "GPOR", 1, 255),
    "I": Parameter("speed loop: integral", "GI", 1, 255),
    "SR": Parameter("speed loop: period", "GSR", 1, 120),
    "PP": Parameter("position loop: gain", "GPP", 1, 255),
    "PD": Parameter("position loop: derivative", "GPD", 1, 255),
    "CI": Parameter("current limiter: integral", "GCI", 1, 255),
    "LPC": Parameter("peak current, mA", "GPC", 0, 12_000),
    "LCC": Parameter("continuous current, mA", "GCC", 0, 12_000),
    "SP": Parameter("top speed, rpm", "GSP", 0, 30_000),
    "AC": Parameter("acceleration, turns/s²", "GAC", 0, 30_000),
    "DEC": Parameter("braking, turns/s²", "GDEC", 0, 30_000),
    "DEV": Parameter("allowed error of speed, rpm", "GDEV", 0, 30_000),
    "DCE": Parameter("delay of an error, 10 ms", "GDCE", 0, 65_535),
    "CORRIDOR": Parameter("window of a position, counts", "GCORRIDOR", 1, 32_767),
    "LL+": Parameter("upper range limit, counts", "GPL", 0, _MOST_COUNTS),
    "LL-": Parameter("lower range limit, counts", "GNL", -_MOST_COUNTS, 0),
    "APL": Parameter("range limits are on", "CST", 0, 1, 13),
    "mode": _choice("operating mode", "CST", 7, *_MODES),
    "SOR": Parameter("source of the speed; 0 is the serial line", "CST", 0, 4, 3),
    "SIN": Parameter("sine commutation only", "CST", 0, 1, 14),
    "direction": _choice("direction of an analog demand", "CST", 12, "ADL", "ADR"),
    "levels": _choice("input levels", "IOC", 25, "SETTTL", "SETPLC"),
    "pin": _choice("use of the fault pin", "IOC", 26, "ERROUT", "ENCOUT", "DIGOUT", "DIRIN", "REFIN"),
    "HP": Parameter("inputs that are active when high", "IOC", 0, 7, 8),
    "HD": Parameter("inputs that block the positive way", "IOC", 0, 7, 16),
    "HB": Parameter("inputs that block the motor", "IOC", 0, 7, 0),
    "HOSP": Parameter("the drive's own homing: speed, rpm", "GHOSP", -30_000, 30_000),
    "SHA": Parameter("its inputs that zero the count", "HOC", 0, 7, 0),
    "SHN": Parameter("its inputs that notify", "HOC", 0, 7, 8),
    "SHL": Parameter("its inputs that stop", "HOC", 0, 7, 16),
    "POHOSEQ": Parameter("it runs at power-on", "HOC", 0, 1, 24),
    "ANSW": Parameter("answer mode", "CST", 0, 3, 1),
    "NET": Parameter("the line is shared", "CST", 0, 1, 15),
    "NODEADR": Parameter("node", "GNODEADR", 0, 255),
    "BAUD": Parameter("baud rate", "", 600, 115_200),
}


def read(drive: Conversation) -> dict[str, int]:
    """With queries alone."""
    queries = dict.fromkeys(each.query for each in PARAMETERS.values() if each.query)
    words = {query: drive.number(query) for query in queries} | {"": drive.baud}
    return {name: each.decode(words[each.query]) for name, each in PARAMETERS.items()}


def shown(name: str, value: int) -> str:
    commands = PARAMETERS[name].commands
    return commands[value] if value < len(commands) and commands else str(value)


def write(drive: Conversation, wanted: Values) -> dict[str, tuple[int, int]]:
    """Switch the motor off, set what differs, and read it all back. Returns the old and new values.

    Nothing reaches the flash, so a restart of the drive undoes it.
    """
    drive.tell("V0", "DI")
    found = read(drive)
    changes = {
        name: (found[name], wanted[name])
        for name in PARAMETERS
        if wanted.get(name, found[name]) != found[name]
    }
    if "BAUD" in changes and not drive.tunable:
        raise PortError(
            f"The rate of {drive.url} is set in its device server. Connect the drive to a port of this "
            f"computer to set {wanted['BAUD']} baud"
        )
    for name, (_, value) in changes.items():
        drive.tell(shown(name, value) if PARAMETERS[name].commands else f"{name.rstrip('+-')}{value}")
        if name == "NODEADR" and drive.node is not None:
            drive.node = value
        elif name == "BAUD":
            drive.tune(value)
    if not drive.hail():
        raise PortError(
            f"The drive on {drive.url} no longer answers; switch it off and on, which undoes this"
        )
    now = read(drive)
    if refused := [name for name, value in wanted.items() if now[name] != value]:
        raise PortError(
            f"The drive on {drive.url} did not take {', '.join(refused)}; switch it off and on, which undoes "
            "the rest"
        )
    return changes
