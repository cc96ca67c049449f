"""Each injectable fault in each phase, judged on the simulated machine.

`python -m tests.mechanism.sweeps.fault_matrix` runs them all; test_faults.py runs a seeded sample.
A fault must get the name and keep the time of expected_alarms.py, and do no harm. Once it is mended,
Recover alone must end where the mirror was last asked to go, or in a doubt.
"""

import copy
import functools
import sys
from collections import Counter
from typing import NamedTuple

from controller.mechanism.api.alarms import ALARMS, Severity
from controller.mechanism.api.commands import Calibrate, Initialize, MoveTo, Outcome, Recover, Reset
from controller.mechanism.api.snapshot import State
from controller.motion.linkage import Linkage
from simulator import FAULTS
from tests.mechanism.bench import Bench, initialized
from tests.mechanism.sweeps.expected_alarms import FINDING, GRACE_S, expected_of, is_one_of
from tests.mechanism.sweeps.sweeping import Judge, command_line, doubts, error, offer, run_chosen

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

# A loose limiter slips by its nature. A jam at speed slips a sound one: the rotor's inertia alone does that.
MAY_SLIP = "*.limiter_slip *.jam rotation.obstacle rotation.pushed"
# With the switch dead and no zero known, nothing can tell that the stop is near.
MAY_HIT = {("tilt.low_switch_dead", "homing: seeking")}
# Only these part a sensor from its motor, or a zero from its stop. After any other, a doubt is a false one.
_MISCOUNTS = "*.jump *.frozen *.reversed *.wrong_scale"
MAY_DOUBT = f"{MAY_SLIP} {_MISCOUNTS} *.creep tilt.broken_coupling tilt.no_stop tilt.tight_spot"
# They tell what follows from a fault, or that one may follow.
ASIDES = ("AwayFromFocus", "ContactLost", "PositionDrifting")
HOLD_S = 2.0


@functools.cache
def _bench_in(phase, link="ports"):
    """With the id of the phase's command."""
    command, reached, after_s = PHASES[phase]
    machine = {} if link == "ports" else {"wiring.link": link}
    bench = Bench(machine) if isinstance(command, Initialize) else initialized(machine, at=START)
    command_id = bench.send(command)
    bench.until(lambda bench: reached(bench.shown))
    bench.run(after_s)
    return bench, command_id


class Witness(Judge):
    """Allows no wrong "in position"."""

    def __call__(self, bench):
        super().__call__(bench)
        assert self.worst <= 1, f"in position, but off by {self.worst:.1f} requirements"


class _Stopwatch(Witness):
    """Notes for how long the fault had been able to show when each alarm rose."""

    def __init__(self, expected):
        super().__init__()
        self.expected, self.shown_s, self.after_s = expected, 0.0, {}

    def __call__(self, bench):
        super().__call__(bench)
        self.shown_s += 0.01 * self.expected.shows(bench)
        for name in self.alarms:
            if name not in ASIDES:
                self.after_s.setdefault(name, self.shown_s)

    @property
    def named(self):
        """The first alarm. A drive's restart stops nothing, so any later one counts before it."""
        return min(self.after_s, key=lambda name: name == "DriveRestarted", default=None)

    @property
    def work_goes_on(self):
        return self.named in (None, "DriveRestarted")


def come_to_rest(bench, witness, then_s):
    bench.until(lambda bench: bench.outputs.at_rest, watch=witness)
    bench.run(then_s, witness)


def recover(bench):
    """The long way, by three commands."""
    bench.machine.clear()
    bench.run(3.0)
    bench.do(Reset())
    bench.do(Initialize())
    bench.do(MoveTo(*BACK))
    bench.assert_holds(BACK[0], bench.shown.stage.target)


def _assert_arrived(bench, place):
    """With no place, where the controller says that it parked."""
    shown, truth, tilt = bench.shown, bench.truth, bench.rig.core.settings.tilt
    assert shown.in_position, f"not in position: {bench.rig.core.alarms}"
    aim = shown.rotation.target, shown.stage.target
    if place:
        aim = place[0], Linkage(tilt.linkage_mm, tilt.linkage_deg).stage_mm(place[1])
    assert error(truth, *aim) <= 1, (
        f"it is at {truth.encoder_deg:.4f}°, {truth.stage_mm:.4f} mm, not at {aim}"
    )
    assert truth.clutch_nm >= 0.95 * truth.clutch_peak_nm, "there is no preload"


def _see_it_end(bench, command_id, place, watch):
    come_to_rest(bench, watch, HOLD_S)
    assert command_id in bench.ended, "the mechanism rests, and its command has no outcome"
    record = bench.ended[command_id]
    if watch.work_goes_on:
        assert record.outcome is Outcome.DONE, f"no alarm tells why: {record}"
        if "ContactLost" not in bench.alarms:
            _assert_arrived(bench, place)
    elif record.outcome is Outcome.FAILED:
        assert any(name in record.message for name in watch.after_s), f"it names no alarm: {record}"
    for _ in range(round(GRACE_S / 0.1)):
        if not (watch.work_goes_on and "ContactLost" in bench.alarms):
            break
        bench.run(0.1, watch)


class Verdict(NamedTuple):
    named: str | None = None
    after_s: float = 0.0
    doubt: str = ""
    failure: str = ""


def _suffer(bench, command_id, fault, phase, expected):
    """Returns the stopwatch, and the place last asked for."""
    watch = _Stopwatch(expected)
    place = None if phase in FINDING else AWAY
    bench.machine.inject(fault)
    _see_it_end(bench, command_id, place, watch)
    if fault == "rotation.jam" and phase in FINDING:
        assert bench.ended[command_id].outcome is Outcome.FAILED, "it passed with the wheel blocked"
    # Some faults show only when the mechanism moves.
    if watch.work_goes_on:
        place = START if place else AWAY
        _see_it_end(bench, bench.send(MoveTo(*place)), place, watch)
    return watch, place


def judge_case(fault, phase, link="ports", expected=None, cut_off="*.cable_pulled *.unplugged"):
    """Another `link` may have faults of its own, and more that leave no way to switch a drive off."""
    bench, command_id = copy.deepcopy(_bench_in(phase, link))
    watch, place = _suffer(bench, command_id, fault, phase, expected or expected_of(fault, phase))
    truth, named, expected = bench.truth, watch.named, watch.expected
    assert all(abs(rpm) < 1 for rpm in truth.motor_rpm.values()), "a motor still turns"
    assert not truth.motors_powered or is_one_of(fault, cut_off), "a motor is still on"
    if named:
        assert named in expected.names.split(), f"named {named}: {watch.alarms[named]}"
        assert watch.after_s[named] <= expected.within_s, f"{named} took {watch.after_s[named]:.2f} s"
        assert ALARMS[named].severity is not Severity.FAULT or bench.shown.state is State.FAULT
    else:
        assert expected.may_pass, "it went unnoticed"

    # The repair itself does not count: a missing stop comes back through the carriage.
    bench.machine.clear()
    bench.run(0.1)
    repair_hits = bench.truth.hard_stop_hits - truth.hard_stop_hits if fault == "tilt.no_stop" else 0
    bench.run(3.0)
    witness = Witness()
    why_not = offer(bench, Recover(), witness)
    bench.run(0.1, witness)
    if doubt := " ".join(doubts(bench)):
        assert is_one_of(fault, MAY_DOUBT), f"a false doubt: {doubt}"
        assert not bench.shown.in_position
    else:
        assert not why_not, f"after {named}, Recover: {why_not}"
        _assert_arrived(bench, place)
    truth = bench.truth
    # That fault puts the motor 267 turns beyond its fence in no time.
    assert truth.unfenced_commands == 0 or fault == "clutch.pole_jump", "a speed was sent without a fence"
    assert truth.hard_stop_hits == repair_hits or (fault, phase) in MAY_HIT, "a hard stop was hit"
    assert truth.limiter_slips == 0 or is_one_of(fault, MAY_SLIP), "a limiter slipped"
    return Verdict(named, watch.after_s.get(named, 0.0), doubt)


def run_case(fault, phase):
    """Returns the alarm that named the fault, or None."""
    return judge_case(fault, phase).named


CASES = [(fault, phase) for fault in FAULTS for phase in PHASES]


def _survived(case):
    try:
        return judge_case(*case)
    except BaseException as error:  # pytest.fail raises no Exception
        return Verdict(failure=f"{type(error).__name__}: {error}"[:400])


def main():
    tally, times_s, in_doubt = Counter(), {}, 0
    for case, verdict in run_chosen(_survived, CASES, command_line(__doc__).parse_args(), " in ".join):
        if verdict.failure or verdict.doubt:
            print(
                "FAILED" if verdict.failure else "doubt",
                " in ".join(case),
                verdict.failure or verdict.doubt,
                flush=True,
            )
        if verdict.named:
            times_s.setdefault(verdict.named, []).append(verdict.after_s)
        passed = "ridden through" if expected_of(*case).met else "never met their fault"
        tally["failed" if verdict.failure else "named" if verdict.named else passed] += 1
        in_doubt += bool(verdict.doubt)
    print(f"{'alarm':24}{'cases':>6}{'median s':>10}{'longest s':>10}")
    for name, times in sorted(times_s.items()):
        print(f"{name:24}{len(times):6}{sorted(times)[len(times) // 2]:10.2f}{max(times):10.2f}")
    print(f"{tally.total()} cases:", ", ".join(f"{count} {what}" for what, count in tally.items()))
    print(f"Recover ended in a doubt in {in_doubt}, and in position in all others that passed.")
    return bool(tally["failed"])


if __name__ == "__main__":
    sys.exit(main())
