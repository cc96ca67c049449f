"""Engineering units, with the UNECE codes by which OPC UA identifies them."""

from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str
    name: str
    code: str = ""
    """Empty for a unit that has none."""


DEGREE = Unit("°", "degree", "DD")
DEGREE_PER_S = Unit("°/s", "degree per second", "E96")
DEGREE_PER_S2 = Unit("°/s²", "degree per second squared", "M45")
DEGREE_PER_S3 = Unit("°/s³", "degree per second cubed")
ARCSECOND = Unit("″", "second of arc", "D62")
MILLIMETRE = Unit("mm", "millimetre", "MMT")
MILLIMETRE_PER_S = Unit("mm/s", "millimetre per second", "C16")
MILLIMETRE_PER_S2 = Unit("mm/s²", "millimetre per second squared", "M41")
MILLIMETRE_PER_S3 = Unit("mm/s³", "millimetre per second cubed")
MICROMETRE = Unit("µm", "micrometre", "4H")
SECOND = Unit("s", "second", "SEC")
MILLISECOND = Unit("ms", "millisecond", "C26")
KILOBIT_PER_S = Unit("kbit/s", "kilobit per second", "C74")
PER_SECOND = Unit("1/s", "reciprocal second", "C97")
PER_MILLIMETRE = Unit("1/mm", "reciprocal millimetre")
RPM = Unit("rpm", "revolution per minute", "M46")
RPM_PER_V = Unit("rpm/V", "revolution per minute and volt")
MILLIOHM = Unit("mΩ", "milliohm", "E45")
MILLIAMPERE = Unit("mA", "milliampere", "4K")
CELSIUS = Unit("°C", "degree Celsius", "CEL")
MEGABYTE = Unit("MB", "megabyte", "4L")
PERCENT = Unit("%", "percent", "P1")
ONE = Unit("1", "one", "C62")

# A longer suffix stands before any that it ends with.
_SUFFIXES = {
    "_deg_s3": DEGREE_PER_S3,
    "_deg_s2": DEGREE_PER_S2,
    "_deg_s": DEGREE_PER_S,
    "_deg": DEGREE,
    "_arcsec": ARCSECOND,
    "_mm_s3": MILLIMETRE_PER_S3,
    "_mm_s2": MILLIMETRE_PER_S2,
    "_mm_s": MILLIMETRE_PER_S,
    "_per_mm": PER_MILLIMETRE,
    "_mm": MILLIMETRE,
    "_um": MICROMETRE,
    "_per_s": PER_SECOND,
    "_kbit_s": KILOBIT_PER_S,
    "_s": SECOND,
    "_ms": MILLISECOND,
    "_rpm": RPM,
    "_rpm_v": RPM_PER_V,
    "_mohm": MILLIOHM,
    "_ma": MILLIAMPERE,
    "_mb": MEGABYTE,
}


def unit_of_key(key: str) -> Unit | None:
    """The unit that a configuration key's suffix names."""
    return next((unit for suffix, unit in _SUFFIXES.items() if key.endswith(suffix)), None)


def with_unit(amount: str, symbol: str) -> str:
    return f"{amount}{'' if symbol in ('°', '″') else ' '}{symbol}".strip()
