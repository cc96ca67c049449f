"""Each injectable fault in each phase, judged on the simulated machine.

`python -m tests.mechanism.fault_matrix [PATTERN]` runs them all; test_faults.py runs a seeded sample.
"""

import copy
import functools
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch

from controller.mechanism.api.alarms import ALARMS, Severity
from controller.mechanism.api.commands import Calibrate, Initialize, MoveTo, Outcome, Reset
from controller.mechanism.api.snapshot import State
from simulator import FAULTS
from tests.mechanism.bench import Bench, initialized

START, AWAY, BACK = (20.0, 0.0), (32.0, 4.0), (26.0, 0.5)


def _phase(axis, name, after_s=0.0):
    return lambda shown: getattr(shown, axis).phase == name, after_s


# The command, the moment in it, and how long after that the fault strikes.
PHASES = {
    "homing: seeking": (Initialize(), *_phase("stage", "seeking switch", 0.8)),
    "homing: approaching": (Initialize(), *_phase("stage", "approaching stop", 2.0)),
    "homing: touching": (Initialize(), *_phase("stage", "touching stop", 2.0)),
    "calibration": (Calibrate(), *_phase("rotation", "sweeping back", 3.0)),
    "move: powering on": (MoveTo(*AWAY), *_phase("rotation", "powering on")),
    "move: cruising": (MoveTo(*AWAY), *_phase("rotation", "travelling", 3.2)),
    "move: braking": (MoveTo(*AWAY), *_phase("rotation", "travelling", 5.5)),
    "move: trimming": (MoveTo(*AWAY), *_phase("rotation", "trimming")),
    "hold": (MoveTo(*AWAY), *_phase("rotation", "idle", 1.0)),
}

RIDDEN_THROUGH = frozenset({None})
_LINK = {"DriveLinkLost", "DriveSettingRefused"}
_REBOOT = {"DriveRebooted", *_LINK}
_NO_CONTACT = {"HomingSwitchMissing", "HomingStopMisplaced", "HomingContactUnclear"}
_SWITCH = {"LimitSwitch", "SwitchStuck", "SwitchWiring"}

# The alarms that may name each fault; None where the work may go on unharmed. The first match counts.
EXPECTED = {
    "*.reply_split": RIDDEN_THROUGH,
    "*.reply_late": RIDDEN_THROUGH,
    "*.stale_line": RIDDEN_THROUGH,
    "*.wild_sample": RIDDEN_THROUGH,
    "*.noise": {None, *_LINK},
    "*reboot": _REBOOT,
    "*.boots_*": _REBOOT,
    "*.replies_lost": {"DriveLinkLost"},
    "*.cable_pulled": {"DriveLinkLost"},
    "*.unplugged": {"DriveLinkLost"},
    "cables.swapped": {"WrongDrive", *_REBOOT},
    "*.over_temperature": {"DriveOverTemperature"},
    "*.over_voltage": {"DriveOverVoltage"},
    "tilt.current_limit": {"MotorOverloaded", *_NO_CONTACT},
    "*.current_limit": {"MotorOverloaded"},
    "power.motor_cut": {"MotorNotTurning"},
    "pos.limiter_slip": {"RotationMismatch", "EncoderJumped", "PositionLost"},  # the clutch flings the wheel
    "abl.limiter_slip": {"PreloadMissing", "ClutchFitPoor", "PositionLost", "EncoderJumped"},
    "tilt.limiter_slip": {"TiltMismatch"},
    "tilt.broken_coupling": {"TiltMismatch"},
    "clutch.pole_jump": {"ClutchSlipped", "DriveRebooted"},  # all at once, it is a jump of the count
    "encoder.jump": {"EncoderJumped"},
    "encoder.stale": {"EncoderInvalid"},
    "encoder.error_bit": {"EncoderInvalid"},
    "encoder.*": {"RotationMismatch", "FlankMoved"},
    "scale.jump": {"ScaleJumped"},
    "scale.stale": {"ScaleInvalid"},
    "scale.error_bit": {"ScaleInvalid", "ScaleCountLost"},
    "scale.*": {"TiltMismatch", "HomingContactUnclear"},
    "bus.el2008_lost": RIDDEN_THROUGH,  # no relay is fitted
    "bus.*": {"BusLost", "ScaleCountLost"},
    "inhibit.*": {"Inhibited"},
    "*.both_switches": {"SwitchWiring"},
    "tilt.low_switch_stuck": {"HomingSwitchStuck", "HomingStopMissing", *_SWITCH},
    "*_switch_stuck": _SWITCH,
    "tilt.low_switch_dead": {None, "HomingSwitchMissing"},
    "*_switch_dead": RIDDEN_THROUGH,  # never reached
    "rotation.jam": {"MotorOverloaded", "RotationMismatch"},
    "tilt.jam": {"MotorOverloaded", *_NO_CONTACT},
    "rotation.creep": {"PositionLost", "NotSettled", "RotationMismatch"},
    "rotation.pushed": {
        None,
        "EncoderJumped",
        "FlankMoved",
        "PositionLost",
        "NotSettled",
        "MotorOverloaded",
        "RotationMismatch",
    },
    "tilt.creep": {"PositionLost", "NotSettled", "TiltMismatch", *_NO_CONTACT},
    "tilt.breakaway": RIDDEN_THROUGH,
    "tilt.tight_spot": {None, *_NO_CONTACT},
    "tilt.no_stop": {None, "HomingStopMissing", "HomingContactUnclear"},
}

# A loose limiter slips by its nature. A jam at speed slips a sound one: the rotor's inertia alone does that.
MAY_SLIP = ("*.limiter_slip", "*.jam", "rotation.pushed")
# With the switch dead and no zero known, nothing can tell that the stop is near.
MAY_HIT = {("tilt.low_switch_dead", "homing: seeking")}
# The requirement. The angle is a healthy encoder's, since only teaching takes out the wheel's pitch error.
ROTATION_TOLERANCE_DEG, STAGE_TOLERANCE_MM = 23 / 3600, 0.0056
# A displacement is believed from its second sample on.
NOTICE_SCANS = 3


@functools.cache
def _bench_in(phase, machine=()):
    command, reached, after_s = PHASES[phase]
    bench = Bench(dict(machine)) if isinstance(command, Initialize) else initialized(dict(machine), at=START)
    bench.send(command)
    bench.until(lambda bench: reached(bench.shown))
    bench.run(after_s)
    return bench


class Witness:
    """Watches each scan for a wrong "in position", and notes the alarms in the order that they rise."""

    def __init__(self):
        self.alarms, self._wrong_scans = [], 0

    def __call__(self, bench):
        self.alarms += [name for name in bench.alarms if name not in (*self.alarms, "AwayFromFocus")]
        if bench.rig.core.state is not State.IDLE or not (shown := bench.shown).in_position:
            self._wrong_scans = 0
            return
        truth = bench.truth
        right = (
            abs(truth.encoder_deg - shown.rotation.target) <= ROTATION_TOLERANCE_DEG
            and abs(truth.stage_mm - shown.stage.target) <= STAGE_TOLERANCE_MM
        )
        self._wrong_scans = 0 if right else self._wrong_scans + 1
        assert self._wrong_scans <= NOTICE_SCANS, f"in position, but {truth}"


def come_to_rest(bench, witness, then_s):
    bench.until(lambda bench: bench.outputs.at_rest, watch=witness)
    bench.run(then_s, witness)


def recover(bench):
    bench.machine.clear()
    bench.run(3.0)
    bench.do(Reset())
    bench.do(Initialize())
    bench.do(MoveTo(*BACK))
    bench.assert_holds(BACK[0], bench.shown.stage.target)


def run_case(fault, phase, *, machine=(), expected=None, cut_off=False):
    """Returns the alarm that named the fault, or None.

    For another wiring: its keys as pairs, the alarms for a fault of its own, and whether the fault leaves no
    way to switch a drive off.
    """
    bench, witness = copy.deepcopy(_bench_in(phase, machine)), Witness()
    bench.machine.inject(fault)
    come_to_rest(bench, witness, 3.0)
    # Some faults show only when the mechanism moves that way.
    for place in (AWAY, START):
        if not witness.alarms:
            bench.send(MoveTo(*place))
            come_to_rest(bench, witness, 2.0)

    truth = bench.truth
    assert all(abs(rpm) < 1 for rpm in truth.motor_rpm.values()), "a motor still turns"
    assert not truth.motors_powered or cut_off or fault.endswith((".cable_pulled", ".unplugged"))
    named = witness.alarms[0] if witness.alarms else None
    expected = expected or next(names for pattern, names in EXPECTED.items() if fnmatch(fault, pattern))
    assert named in expected, f"named {bench.rig.core.alarms or witness.alarms}"
    if named and ALARMS[named].severity is Severity.FAULT:
        assert bench.shown.state is State.FAULT
    assert all(record.outcome is not Outcome.RUNNING for record in bench.ended.values())

    # The repair itself does not count: a missing stop comes back through the carriage.
    bench.machine.clear()
    bench.run(0.1)
    repair_hits = bench.truth.hard_stop_hits - truth.hard_stop_hits if fault == "tilt.no_stop" else 0
    recover(bench)
    truth = bench.truth
    # That fault puts the motor 267 turns beyond its fence in no time.
    assert truth.unfenced_commands == 0 or fault == "clutch.pole_jump", "a speed was sent without a fence"
    assert truth.hard_stop_hits == repair_hits or (fault, phase) in MAY_HIT, "a hard stop was hit"
    assert truth.limiter_slips == 0 or any(fnmatch(fault, pattern) for pattern in MAY_SLIP), (
        "a limiter slipped"
    )
    return named


CASES = [(fault, phase) for fault in FAULTS for phase in PHASES]


def _report(case):
    try:
        return "named" if run_case(*case) else "ridden through"
    except BaseException as error:  # pytest.fail raises no Exception
        print(f"FAILED {case[0]} in {case[1]}: {error!r}"[:600], flush=True)
        return "failed"


if __name__ == "__main__":
    chosen = [case for case in CASES if re.search("".join(sys.argv[1:]), " in ".join(case))]
    with ProcessPoolExecutor() as pool:
        tally = Counter(pool.map(_report, chosen))
    print(f"{len(chosen)} cases:", ", ".join(f"{count} {what}" for what, count in tally.items()))
    sys.exit(bool(tally["failed"]))
