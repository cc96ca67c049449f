"""Every fault that can be injected. The part that suffers one looks for its name in `configure`."""

import difflib

from simulator.errors import SimulatorError

DRIVES = ("pos", "abl", "tilt")

_DRIVE_ONCE = {
    "reboot": "The drive reboots and loses its settings and its count.",
    "silent_reboot": "The drive reboots without a banner.",
    "reply_split": "The drive's next reply pauses halfway for 150 ms.",
    "reply_late": "The drive's next reply comes 150 ms late.",
    "stale_line": "A line that answers nothing lies in the host's input buffer.",
}
_DRIVE_LASTING = {
    "boots_enabled": "The drive reboots enabled, with 100 rpm set.",
    "boots_other_answer_mode": "The drive reboots in the debug answer mode, ANSW3.",
    "boots_other_baud": "The drive reboots at 4800 baud.",
    "boots_other_control_mode": "The drive reboots as a stepper with an analog set-point.",
    "noise": "One in five of the drive's replies has a garbled byte.",
    "replies_lost": "The drive obeys, but none of its replies arrives.",
    "cable_pulled": "The port works, but nothing reaches the drive or comes back.",
    "unplugged": "The drive's USB adapter is gone; its port must be opened again afterwards.",
    "over_temperature": "The drive overheats and switches its motor off.",
    "over_voltage": "The drive reports over-voltage and runs on.",
    "current_limit": "The motor binds, so any motion holds the drive at its current limit.",
    "limiter_slip": "The torque limiter has worked loose and slips under the least load.",
}
_SENSOR_LASTING = {
    "jump": "The count is off by 2000.",
    "frozen": "The count stands still, though the terminal marks each sample as new.",
    "stale": "The terminal repeats its last sample, toggle bit included.",
    "error_bit": "A wire is broken, and the terminal flags it.",
    "reversed": "From here on the count runs the wrong way.",
    "wrong_scale": "From here on the count runs at half the rate.",
}
_SWITCHES = {
    "low_switch_dead": "The limit switch at the low end never trips.",
    "low_switch_stuck": "The limit switch at the low end is always active.",
    "high_switch_dead": "The limit switch at the high end never trips.",
    "high_switch_stuck": "The limit switch at the high end is always active.",
    "both_switches": "Both limit switches of the axis are active.",
}


def _for_each(parts: tuple[str, ...], faults: dict[str, str]) -> dict[str, str]:
    return {f"{part}.{name}": text for part in parts for name, text in faults.items()}


_ONCE = {
    **_for_each(DRIVES, _DRIVE_ONCE),
    **_for_each(("encoder", "scale"), {"wild_sample": "One sample is far off, with no error bit."}),
    "clutch.pole_jump": "ABL ends up one period of the clutch ahead of the wheel.",
    "bus.power_cycle": "The terminals lose power briefly: the scale's count is zero, the bus needs opening.",
}
_LASTING = {
    **_for_each(DRIVES, _DRIVE_LASTING),
    **_for_each(("encoder", "scale"), _SENSOR_LASTING),
    **_for_each(("rotation", "tilt"), _SWITCHES),
    "rotation.jam": "The wheel is blocked where it stands.",
    "rotation.obstacle": "The wheel cannot pass rotation.obstacle_deg, but is free to back away.",
    "rotation.creep": "POS's train gives way at 0.005° a second, unseen by its Hall sensors.",
    "rotation.pushed": "A torque that grows to 22 Nm in 2 s pushes the wheel against the preload.",
    "tilt.jam": "The carriage is blocked where it stands.",
    "tilt.creep": "The carriage sinks by 2 µm a second, unseen by the Hall sensors.",
    "tilt.breakaway": "After a rest the screw takes three times its friction to start.",
    "tilt.tight_spot": "The screw is tight at one place, between the switch and the homing stop.",
    "tilt.no_stop": "The homing stop is missing.",
    "tilt.broken_coupling": "The tilt motor turns freely and the screw does not.",
    "cables.swapped": "The serial cables of POS and ABL are swapped (no effect on a shared line).",
    "power.motor_cut": "The motors' supply is off; the drives' logic stays up.",
    "bus.silent": "No EtherCAT frame comes back.",
    "bus.el5001_lost": "The encoder's terminal drops off the bus.",
    "bus.el5101_lost": "The scale's terminal drops off the bus.",
    "bus.el1088_lost": "The switches' terminal drops off the bus.",
    "bus.el2008_lost": "The relay's terminal, if fitted, drops off the bus.",
    "inhibit.active": "The inhibit input forbids motion.",
    "inhibit.broken_wire": "The inhibit input's wire is broken.",
}

FAULTS: dict[str, str] = dict(sorted((_ONCE | _LASTING).items()))
ONE_SHOT_FAULTS = frozenset(_ONCE)  # these happen once; all others last until they are cleared

LINK_FAULTS = {
    "terminals": {
        "serial_terminal.lost": "The serial terminal of POS and ABL drops off the bus.",
        "serial_terminal.stuck": "The serial terminal of POS and ABL answers no handshake.",
    },
    "canopen": {
        "can.bus_off": "The CAN wires are shorted, and the adapter leaves the bus until it is opened again.",
        "can.cable_pulled": "The CAN cable is off the adapter, which keeps what it could not send.",
        "can.doubled_node": "ABL restarts with the node number of POS.",
        "can.frames_lost": "The adapter loses one frame in fifty, each way.",
        "can.other_master": "A PLC on the same bus sends its own SYNC.",
        "can.wrong_bit_rate": "All drives restart at 125 kbit/s.",
    },
}
"""Lasting faults that only a machine with this `wiring.link` can have."""
ALL_FAULTS = FAULTS | {
    name: f"{text} Only with wiring.link = {link}."
    for link, faults in LINK_FAULTS.items()
    for name, text in faults.items()
}

_PARTS = {
    "Rotation": ("rotation", "clutch"),
    "Tilt": ("tilt",),
    "Rotation's encoder": ("encoder",),
    "Tilt's scale": ("scale",),
    "Power and inhibit": ("power", "inhibit"),
    "Buses and cables": ("bus", "cables", "serial_terminal", "can"),
}
_DRIVE_GROUPS = {"pos": "POS drive", "abl": "ABL drive", "tilt": "Tilt drive"}


def _group_of(name: str) -> str:
    part, _, kind = name.partition(".")
    if part in DRIVES and kind in _DRIVE_ONCE | _DRIVE_LASTING:
        return _DRIVE_GROUPS[part]
    return next(group for group, parts in _PARTS.items() if part in parts)


FAULT_GROUPS: dict[str, tuple[str, ...]] = {
    group: tuple(name for name in ALL_FAULTS if _group_of(name) == group)
    for group in (*_PARTS, *_DRIVE_GROUPS.values())
}
"""Each of `ALL_FAULTS` once, under the title of the part that suffers it."""


def is_possible(name: str, link: str) -> bool:
    """Whether a machine with this `wiring.link` can have the fault."""
    return name in FAULTS or name in LINK_FAULTS.get(link, {})


def check_fault(name: str, link: str | None = None) -> None:
    if name in ALL_FAULTS and link and not is_possible(name, link):
        raise SimulatorError(f"This machine has wiring.link = {link}, so it cannot have the fault {name}.")
    if name not in ALL_FAULTS:
        close = difflib.get_close_matches(name, ALL_FAULTS)
        hint = f"Did you mean {' or '.join(close)}? " if close else ""
        raise SimulatorError(f"There is no fault {name!r}. {hint}`m3 sim fault --list` names them all.")
