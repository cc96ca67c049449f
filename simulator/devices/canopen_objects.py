"""The object dictionary of the Faulhaber MCBL 300x CO, as far as it bears on velocity mode.

Types, ranges and factory values are those of its device description for firmware 3150.67B.
"""

from typing import NamedTuple

Key = tuple[int, int]
"""Index and subindex."""

_LIMIT = 1_800_000_000


class Object(NamedTuple):
    size_bytes: int
    low: int
    high: int
    factory: int = 0
    writable: bool = True
    mappable: bool = False
    setting: str = ""
    """Its name among `Drive.settings`, if it is kept there."""


def _unsigned(size_bytes: int, factory: int = 0) -> Object:
    return Object(size_bytes, 0, 256**size_bytes - 1, factory)


def _told(size_bytes: int, factory: int = 0, *, signed: bool = False, mappable: bool = True) -> Object:
    return Object(size_bytes, -signed, 0, factory, writable=False, mappable=mappable)


def _setting(size_bytes: int, low: int, high: int, name: str, *, mappable: bool = True) -> Object:
    return Object(size_bytes, low, high, mappable=mappable, setting=name)


_APPLICATION = {
    (0x2310, 1): _unsigned(1),
    (0x2310, 2): _unsigned(1),
    (0x2310, 5): _setting(1, 0, 7, "HP", mappable=False),
    (0x2320, 0): _told(2),
    (0x2321, 1): _unsigned(2, 0xFFFF),
    (0x2321, 2): _unsigned(2),
    (0x2323, 1): _told(2, signed=True),
    (0x2331, 1): _setting(2, 1, 255, "POR"),
    (0x2331, 2): _setting(2, 1, 255, "I"),
    (0x2333, 1): _setting(2, 0, 12000, "LCC"),
    (0x2333, 2): _setting(2, 0, 12000, "LPC"),
    (0x2338, 2): Object(2, 0, 1),
    (0x2350, 1): _setting(2, 0, 16383, "KN", mappable=False),
    (0x2350, 2): _setting(4, 10, 320000, "RM", mappable=False),
    (0x2350, 3): _setting(2, 2, 4, "POLNUM", mappable=False),
    (0x257A, 0): Object(4, -_LIMIT, _LIMIT, mappable=True),
    (0x257D, 1): Object(4, -_LIMIT, _LIMIT, -_LIMIT, mappable=True),
    (0x257D, 2): Object(4, -_LIMIT, _LIMIT, _LIMIT, mappable=True),
    (0x6040, 0): Object(2, 0, 0xFFFF, mappable=True),
    (0x6041, 0): _told(2),
    (0x6060, 0): Object(1, -9, 6, 1, mappable=True),
    (0x6061, 0): _told(1, signed=True),
    (0x6063, 0): _told(4, signed=True),
    (0x6064, 0): _told(4, signed=True),
    (0x6067, 0): Object(4, 1, 32000, 20, mappable=True),
    (0x6068, 0): Object(2, 0, 0xFFFF, 200, mappable=True),
    (0x606C, 0): _told(4, signed=True),
    (0x6070, 0): Object(2, 0, 0xFFFF, 200, mappable=True),
    (0x6078, 0): _told(2, signed=True),
    (0x607A, 0): Object(4, -(2**31), 2**31 - 1, mappable=True),
    (0x607E, 0): Object(1, 0, 0xFF, mappable=True),
    (0x607F, 0): _setting(4, 0, 30000, "SP"),
    **{(index, 0): Object(4, 0, 32000, 30000, mappable=True) for index in (0x6083, 0x6084, 0x6085)},
    **{key: Object(4, 1, 32700, 1) for key in ((0x6091, 1), (0x6091, 2), (0x6092, 2))},
    (0x6092, 1): Object(4, 1, 32700, 3000),
    (0x60FD, 0): _told(4),
    (0x60FF, 0): Object(4, -(2**31), 2**31 - 1, mappable=True),
    (0x6502, 0): _told(4, 0x25),
}

RECEIVE, TRANSMIT, MAPPING = 0x1400, 0x1800, 0x200
"""The parameters of the first PDO each way, and the step from there to its mapping."""

_FACTORY_PDOS = {
    RECEIVE: ((0x60400010,), (0x60400010, 0x607A0020), (0x60400010, 0x60FF0020), (0x60400010, 0x257A0020)),
    TRANSMIT: ((0x60410010,), (0x60410010, 0x60640020), (0x60410010, 0x606C0020), (0x60640020, 0x606C0020)),
}
# As Mercator's PLC has them: one object in each, at every tenth SYNC.
_PLC_PDOS = {
    RECEIVE: ((0x60400010,), (0x60FF0020,), (), ()),
    TRANSMIT: ((0x60410010,), (0x60640020,), (0x60780010,), (0x60FD0020,)),
}
# Its node guarding is known. The polarity and the gear ratio are made up.
_PLC_VALUES = {(0x100C, 0): 100, (0x100D, 0): 3, (0x607E, 0): 0xC0, (0x6091, 1): 43}


def dictionary(node: int, serial: int, *, left_by_plc: bool) -> dict[Key, Object]:
    objects = _APPLICATION | {
        (0x1000, 0): _told(4, 0x420192, mappable=False),
        (0x1005, 0): _unsigned(4, 0x80),
        (0x100C, 0): _unsigned(2),
        (0x100D, 0): _unsigned(1),
        (0x1010, 1): _unsigned(4, 1),
        (0x1016, 1): Object(4, 0, 0x7FFFFF),
        (0x1017, 0): _unsigned(2),
        **{(0x1018, n): _told(4, value, mappable=False) for n, value in enumerate((327, 3150, 2, serial), 1)},
        (0x1029, 1): Object(1, 0, 2),
    }
    for first, mappings in (_PLC_PDOS if left_by_plc else _FACTORY_PDOS).items():
        for number, mapping in enumerate(mappings):
            index, identifier = first + number, (0x200 if first == RECEIVE else 0x180) + 0x100 * number + node
            objects[index, 0] = _told(1, 2, mappable=False)
            objects[index, 1] = _unsigned(4, identifier)
            objects[index, 2] = _unsigned(1, 10 if left_by_plc else 255)
            objects[index + MAPPING, 0] = Object(1, 0, 4, len(mapping))
            for place, entry in enumerate((*mapping, 0, 0, 0, 0)[:4], 1):
                objects[index + MAPPING, place] = _unsigned(4, entry)
    for key, value in _PLC_VALUES.items() if left_by_plc else ():
        objects[key] = objects[key]._replace(factory=value)
    return objects
