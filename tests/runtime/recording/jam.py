"""A short recording of a real fault: the wheel jams on its way to a focus."""

from functools import cache
from typing import NamedTuple

from controller.mechanism.api.alarms import ALARMS, Alarm, Severity
from controller.mechanism.api.commands import GoTo
from controller.runtime.recording.recorder import Recorder
from tests.runtime.rigs import initialized_rig

SCANS, JAM_SCAN = 800, 500


class Jam(NamedTuple):
    contents: list[bytes]
    fault: Alarm
    fault_scan: int
    turned_deg: float
    """By the simulated wheel, in all."""


@cache
def jam():
    rig, faults = initialized_rig(), {}
    rig.scanner.recorder = Recorder()
    from_deg = rig.machine.truth().rotation_deg
    for scan in range(SCANS):
        if scan == JAM_SCAN:
            rig.machine.inject("rotation.jam")
        rig.step([GoTo("folded_front")] if scan == 5 else [])
        for alarm in rig.core.alarms:
            if ALARMS[alarm.name].severity is Severity.FAULT:
                faults.setdefault(alarm, scan)
    turned_deg = rig.machine.truth().rotation_deg - from_deg
    return Jam(rig.scanner.recorder.contents(), *next(iter(faults.items())), turned_deg)
