"""The ASCII language of the Faulhaber MCBL 300x RS (manual 7000.05029), one line at a time."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from simulator.devices.drive import MODES, POSITION_RANGE, ROM_TUNING, Drive
from simulator.errors import SimulatorError

OK, UNKNOWN, INVALID = "OK", "Unknown command", "Invalid parameter"
UNAVAILABLE, OVERHEATED = "Command not available", "Overtemperature - drive disabled"
BAUD_RATES = (600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)

_LINE = re.compile(rb"(\d*)(GADV[13]|[A-Z]*)(?:([+-]?\d+)(?:\.\d*)?)?(.*)", re.DOTALL)
_SELF_HEATING_K = 20  # of the housing, over the air
_SPEED, _POSITION = (-30000, 30000), (-POSITION_RANGE, POSITION_RANGE)

# The range of each command's argument. Those without an entry in _ACTIONS only store it.
# fmt: off
RANGES = {
    **dict.fromkeys(("V", "HOSP", "NV"), _SPEED),
    **dict.fromkeys(("LL", "LA", "HO", "NP"), _POSITION),
    **dict.fromkeys(("SP", "AC", "DEC", "DEV", "MV"), (0, 30000)),
    **dict.fromkeys(("LPC", "LCC"), (0, 12000)),
    **dict.fromkeys(("POR", "I", "PP", "PD", "CI", "LPN"), (1, 255)),
    **dict.fromkeys(("APL", "SIN", "NET", "NE", "POHOSEQ"), (0, 1)),
    **dict.fromkeys(("HP", "HB", "HD", "SHA", "SHL", "SHN", "HA", "HL", "HN", "ANSW"), (0, 7)),
    "DCE": (0, 65535), "STW": (1, 65535), "STN": (1, 65535), "ENCRES": (8, 65535),
    "LR": (-2_140_000_000, 2_140_000_000), "SR": (1, 120), "SOR": (0, 4), "CORRIDOR": (1, 32767),
    "KN": (0, 16383), "RM": (10, 320000), "POLNUM": (2, 4), "MAV": (0, 10000), "NODEADR": (0, 255),
    "BAUD": (600, 115200),
}
_READ_BACK = {
    "GPC": "LPC", "GCC": "LCC", "GPL": "LL+", "GNL": "LL-", "GPN": "LPN",
    **{f"G{name}": name for name in (
        "SP", "AC", "DEC", "POR", "I", "PP", "PD", "CI", "SR", "DEV", "DCE", "CORRIDOR", "HOSP", "KN", "RM",
        "NODEADR", "ENCRES", "STW", "STN", "MV", "MAV",
    )},
}
# fmt: on
_SELECTORS = {
    **{name: ("MODE", index) for index, name in enumerate(MODES)},
    **{name: ("PIN", index) for index, name in enumerate(("ERROUT", "ENCOUT", "DIGOUT", "DIRIN", "REFIN"))},
    "POSOUT": ("PIN", 5),  # assumed: the manual's table of IOC ends at 4
    "HALLSPEED": ("MODE", MODES.index("ENCMOD")),
    "CO": ("OUT", 0),
    "SO": ("OUT", 1),
    "SETTTL": ("PLC", 0),
    "SETPLC": ("PLC", 1),
    "ADL": ("ADR", 0),
    "ADR": ("ADR", 1),
}
_WITHOUT_EFFECT = frozenset(("DIPROG",))  # no program is stored
_NOT_AVAILABLE = frozenset(("IXRMOD", "GOHOSEQ", "GOHIX", "PROGSEQ", "ENPROG", "BINSEND"))


def execute(drive: Drive, line: bytes, now_s: float) -> bytes:
    """Obey one line, given without its ending, and return the reply: empty if the drive stays silent."""
    node, name, argument, well_formed = _parse(line)
    settings = drive.settings
    if node is not None and node != settings["NODEADR"]:
        return b""
    if well_formed and argument is None:
        if name in _QUERIES:
            return f"{_QUERIES[name](drive, now_s)}\r\n".encode()
        if name in _READ_BACK:
            return b"%d\r\n" % settings[_READ_BACK[name]]
        if name in ("SAVE", "EEPSAV"):
            return _save(drive, now_s)
        if not name:
            return b""
    mode = settings["ANSW"] & 3
    outcome = _obey(drive, name, argument, now_s) if well_formed else UNKNOWN
    if name == "ANSW" and drive.behaviour.answ_acknowledged:
        mode = settings["ANSW"] & 3
    if mode < 2 or not outcome or (node is None and settings["NET"]):
        return b""
    if mode == 3:
        outcome = f"{name.lower()}{'' if argument is None else f',{argument}'}: {outcome}"
    return f"{outcome}\r\n".encode()


def store_in_flash(drive: Drive, commands: Iterable[str], key: str) -> None:
    """As if someone had sent these and `SAVE` before the start, and switched the drive off and on."""
    for command in commands:
        node, name, argument, well_formed = _parse(command.encode(errors="replace"))
        if node is not None or not well_formed or _obey(drive, name, argument, 0.0) != OK:
            raise SimulatorError(
                f"{key}: a drive does not take {command[:40]!r} as a setting, as it does KN475."
            )
    drive.flash = _saved(drive)
    drive.boot(-drive.behaviour.boot_s, banner=False)


@lru_cache(maxsize=1024)
def _parse(line: bytes) -> tuple[int | None, str, int | None, bool]:
    match = _LINE.match(line.translate(None, b" \x11\x13").upper())
    assert match is not None  # every part of the pattern is optional
    node, name, argument, rest = match.groups()
    return int(node) if node else None, name.decode(), int(argument) if argument else None, not rest


def _obey(drive: Drive, name: str, argument: int | None, now_s: float) -> str:
    if name in RANGES:
        low, high = RANGES[name]
        if argument is None:
            if name not in ("HO", "NP"):
                return INVALID
            argument = drive.goal if name == "NP" else 0
        if not low <= argument <= high:
            if not drive.behaviour.clamps_arguments:
                return INVALID
            argument = max(low, min(high, argument))
        if name in _ACTIONS:
            return _ACTIONS[name](drive, argument, now_s)
        drive.settings[name] = argument
        return OK
    if name in _NOT_AVAILABLE:
        return UNAVAILABLE
    if name in _SELECTORS or name in _ORDERS or name in _WITHOUT_EFFECT:
        if argument is not None:
            return INVALID
        if name in _SELECTORS:
            key, drive.settings[key] = _SELECTORS[name]
        return _ORDERS[name](drive, now_s) if name in _ORDERS else OK
    return UNKNOWN


def _set_speed(drive: Drive, rpm: int, now_s: float) -> str:
    if drive.settings["MODE"] or drive.settings["SOR"]:
        return UNAVAILABLE
    if rpm and drive.tripped:
        return OVERHEATED
    drive.set_speed(rpm, now_s)
    return OK


def _set_limit(drive: Drive, limit: int, now_s: float) -> str:
    side = "upper" if limit > 0 else "lower" if limit < 0 else drive.behaviour.limit_zero
    if side != "ignored":
        drive.settings["LL+" if side == "upper" else "LL-"] = limit
    return OK


def _set_position(drive: Drive, position: int, now_s: float) -> str:
    shift = drive.position(now_s) - position
    drive.origin += shift
    drive.goal -= shift
    return OK


def _set_baud(drive: Drive, baud: int, now_s: float) -> str:
    if baud not in BAUD_RATES:
        return INVALID
    drive.settings["BAUD"] = baud
    return OK


def _set_poles(drive: Drive, poles: int, now_s: float) -> str:
    if poles % 2:
        return INVALID
    drive.settings["POLNUM"] = poles
    return OK


def _set_output(drive: Drive, level: int) -> str:
    drive.settings["OUT"] = level
    return OK


def _load_absolute(drive: Drive, position: int, now_s: float) -> str:
    drive.settings["LA"] = position
    return OK


def _load_relative(drive: Drive, distance: int, now_s: float) -> str:
    return _load_absolute(drive, _target_position(drive, now_s) + distance, now_s)


def _notify_position(drive: Drive, position: int | None, now_s: float) -> str:
    drive.notify_position = position
    return OK


def _notify_speed(drive: Drive, rpm: int | None, now_s: float) -> str:
    drive.notify_rpm = rpm
    return OK


def _enable(drive: Drive, now_s: float) -> str:
    drive.update_power()
    if drive.tripped:
        return OVERHEATED
    drive.settings["EN"] = 1
    drive.update_power()
    return OK


def _disable(drive: Drive, now_s: float) -> str:
    drive.settings["EN"] = 0
    if not drive.behaviour.target_survives_disable:
        drive.settings["V"] = 0
    drive.update_power()
    return OK


def _start_move(drive: Drive, now_s: float) -> str:
    drive.goal = drive.settings.pop("LA", _target_position(drive, now_s))
    drive.position_mode = True
    return OK


def _reset(drive: Drive, now_s: float) -> str:
    drive.boot(now_s)
    return ""


def _reset_tuning(drive: Drive, now_s: float) -> str:
    factory = drive.factory_settings()
    drive.settings.update({key: factory[key] for key in (*ROM_TUNING, "LPC", "LCC")})
    return OK


def _reset_to_factory(drive: Drive, now_s: float) -> str:
    drive.flash = drive.factory_settings()
    drive.flash_writes += 1
    return _reset(drive, now_s)


def _saved(drive: Drive) -> dict[str, int]:
    never_saved = {"HA": 0, "HL": 0, "HN": 0} | ({} if drive.behaviour.saves_speed else {"V": 0})
    return {key: drive.settings[key] for key in drive.flash} | never_saved


def _save(drive: Drive, now_s: float) -> bytes:
    drive.flash = _saved(drive)
    drive.flash_writes += 1
    drive.messages.append((now_s + drive.behaviour.save_s, b"EEPROM writing done\r\n"))
    return b""


def _target_position(drive: Drive, now_s: float) -> int:
    return drive.goal if drive.position_mode else drive.position(now_s)


def _target_speed(drive: Drive, now_s: float) -> int:
    return round(drive.ramp_rpm) if drive.behaviour.reports_ramped_target else drive.settings["V"]


def current_ma(drive: Drive, now_s: float) -> int:
    if not drive.powered:
        return 0
    behaviour = drive.behaviour
    true_ma = 1000.0 * (drive.motor.current_a + drive.motor.ripple_a())
    mean_ma = behaviour.current_gain * true_ma + behaviour.current_offset_ma
    current_ma = round(drive.noise.gauss(mean_ma, behaviour.current_noise_ma))
    return current_ma if behaviour.signed_current else abs(current_ma)


def temperature_c(drive: Drive) -> int:
    return 95 if drive.overheated else round(drive.temperature_c) + _SELF_HEATING_K


def _output_voltage(drive: Drive, now_s: float) -> int:
    data, motor = drive.data, drive.motor
    volts = motor.current_a * data.resistance_ohm + motor.rpm * data.back_emf_mv_rpm / 1000
    return round(32767 * volts / data.supply_v) if drive.powered else 0


def _configuration(drive: Drive, now_s: float) -> int:
    word = _packed(drive, SOR=3, MODE=7, EN=10, ADR=12, APL=13, SIN=14, NET=15)
    return word | (drive.settings["ANSW"] & 3) << 1 | drive.position_mode << 11


def _packed(drive: Drive, **first_bits: int) -> int:
    return sum(drive.settings[name] << bit for name, bit in first_bits.items())


_ACTIONS: dict[str, Callable[[Drive, int, float], str]] = {
    "V": _set_speed,
    "LL": _set_limit,
    "HO": _set_position,
    "BAUD": _set_baud,
    "POLNUM": _set_poles,
    "LA": _load_absolute,
    "LR": _load_relative,
    "NP": _notify_position,
    "NV": _notify_speed,
}
_ORDERS: dict[str, Callable[[Drive, float], str]] = {
    "EN": _enable,
    "DI": _disable,
    "M": _start_move,
    "RESET": _reset,
    "RN": _reset_tuning,
    "FCONFIG": _reset_to_factory,
    "ENCMOD": lambda drive, now_s: _set_position(drive, 0, now_s),
    "DIGOUT": lambda drive, _: _set_output(drive, 0),
    "TO": lambda drive, _: _set_output(drive, 1 - drive.settings["OUT"]),
    "NPOFF": lambda drive, now_s: _notify_position(drive, None, now_s),
    "NVOFF": lambda drive, now_s: _notify_speed(drive, None, now_s),
}
_QUERIES: dict[str, Callable[[Drive, float], object]] = {
    "POS": Drive.read_position,
    "OST": Drive.read_status,
    "TPOS": _target_position,
    "GV": _target_speed,
    "GRC": current_ma,
    "GRU": _output_voltage,
    "CST": _configuration,
    "GN": lambda drive, _: round(drive.motor.rpm),
    "GCL": lambda drive, _: drive.current_ceiling_ma(),
    "TEM": lambda drive, _: temperature_c(drive),
    "GTYP": lambda drive, _: "MCBL3006S-RS",
    "GSER": lambda drive, _: drive.serial,
    "VER": lambda drive, _: "Version 3150.12B",
    "GMOD": lambda drive, _: "csahegv"[drive.settings["MODE"]],
    "IOC": lambda drive, _: _packed(drive, HB=0, HP=8, HD=16, OUT=24, PLC=25, PIN=26),
    "HOC": lambda drive, _: _packed(drive, SHA=0, SHN=8, SHL=16, POHOSEQ=24),
    "SWS": lambda drive, _: _packed(drive, HA=0, HN=8, HL=16),
    **dict.fromkeys(("GU", "GADV1", "GADV3"), lambda drive, _: 0),
}
