"""Each way of losing the truth, in each size and phase: `python -m tests.mechanism.sweeps.truth_sweep`.

A case strikes a drawn machine that knows two nearby foci. An operator then goes on as the remedies say: more
moves, a reset, Initialize, a restart. Sizes and errors are in requirements, 23″ or 5.6 µm. An error is the
simulator's own, at any scan in which InPosition is true.

A cell has the worst error, and how the case ended:
  .  nothing was noticed      s  noticed, and settled: in position again
  D  in a doubt               F  in a fault that stays
  !  failed: wrong by over twice the requirement at a known place, harmed, or neither in position nor in doubt
A first visit has less to compare with. Those rows show the error at the new place, which has no bound.
"""

import copy
import functools
import random
import sys
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from controller.mechanism.api.alarms import ALARMS
from controller.mechanism.api.commands import GoTo, Initialize, Reset
from simulator import varied
from tests.mechanism.bench import Bench
from tests.mechanism.sweeps.sweeping import (
    REQUIRED_ARCSEC,
    REQUIRED_UM,
    Judge,
    command_line,
    cut_power,
    doubts,
    offer,
    run_chosen,
)

BOUND, JUST_BEYOND = 2.0, 2.2
SIZES, FIRST_VISIT_SIZES = (1.0, 1.5, JUST_BEYOND, 40.0, 1000.0), (JUST_BEYOND, 4.0, 7.0, 15.0, 40.0)
STEP_SIZES, STEPS_UP_TO, RESTART_EVERY = (0.15, 0.5), 3.5, 4
MACHINES = 6
# Rotation and tilt. A cruise adds only time, so they are near each other, and near the homing stop.
FOCI = {"home": (20.0, 0.0), "known": (23.0, 1.0), "new": (31.0, 4.0)}
DRIFT_S, LOOK_S = 1.5, 0.3
STOP_MM = -36.0
ROOM_MM = 0.5  # for a stop to move up, or a carriage to slip down, and still be clear of each other


class Way(NamedTuple):
    key: str
    """The simulator's. Its ending tells how a size is turned into its value."""
    axis: str
    phases: tuple[str, ...]


_MOVES = ("travel", "steps in travel", "first visit")
_DRIFTS = ("hold", "initialize", "travel", "first visit")
_LEAPS = ("hold", "landing", "initialize", "switched off", "steps in hold", *_MOVES)
WAYS = {
    "encoder jumps": Way("slip.encoder_deg", "rotation", (*_LEAPS, "power cut")),
    "encoder drifts": Way("miscount.encoder_deg_s", "rotation", _DRIFTS),
    "encoder loses counts": Way("miscount.encoder_lost", "rotation", _MOVES),
    "encoder's factor": Way("miscount.encoder_factor", "rotation", ("travel", "first visit")),
    "POS slips": Way("slip.pos_deg", "rotation", (*_LEAPS, "power cut")),
    "ABL slips": Way("slip.abl_deg", "rotation", ("hold", "travel", "steps in travel")),
    "scale jumps": Way("slip.scale_mm", "stage", (*_LEAPS, "leaving the stop")),
    "scale drifts": Way("miscount.scale_mm_s", "stage", _DRIFTS),
    "scale loses counts": Way("miscount.scale_lost", "stage", _MOVES),
    "scale's factor": Way("miscount.scale_factor", "stage", ("travel", "first visit")),
    "tilt slips": Way("slip.tilt_mm", "stage", (*_LEAPS, "power cut")),
    "stop moves": Way(
        "tilt.low_stop_mm", "stage", ("hold", "power cut", "steps in hold", "steps in power cuts")
    ),
}


class Case(NamedTuple):
    way: str
    phase: str
    size: float
    """Of the whole, or of each step."""
    round: int = 0
    """Each round gives a case another machine and sign."""

    def __str__(self):
        return f"{self.way}, {self.phase}, {self.size:g}x"

    @property
    def in_steps(self):
        return self.phase.startswith("steps")


@dataclass
class Result:
    machine: int
    sign: int
    worst: float = 0.0
    worst_at_new: float = 0.0
    caught_at: float | None = None
    """The size that had built up when an alarm called for a person."""
    alarms: tuple[str, ...] = ()
    ending: str = "."
    detail: str = ""
    failure: str = ""


def cases(round=0):
    return [
        Case(name, phase, size, round)
        for name, way in WAYS.items()
        for phase in sorted(way.phases, key=lambda phase: (phase == "first visit", phase.startswith("steps")))
        for size in _sizes(name, phase)
    ]


def _sizes(way, phase):
    if phase.startswith("steps"):
        return STEP_SIZES[-1:] if way == "stop moves" else STEP_SIZES  # each of the stop's takes a homing
    return FIRST_VISIT_SIZES if phase == "first visit" else SIZES


@functools.cache
def _at_home(seed):
    keys = ("rotation_deg", "tilt_deg")
    foci = [f"positions.{name}.{k}={v}" for name, at in FOCI.items() for k, v in zip(keys, at, strict=True)]
    bench = Bench(varied(seed) | {"elevation_rate_deg_s": seed % 2}, foci)
    for command in (Initialize(), GoTo("home"), GoTo("known"), GoTo("home")):
        bench.do(command)
    bench.run(1.0)
    return bench


@functools.cache
def _homing(seed, phase):
    bench = copy.deepcopy(_at_home(seed))
    bench.send(Initialize(full=True))
    bench.until(lambda bench: bench.shown.stage.phase == phase)
    bench.run(0.5)
    return bench


class Trial:
    def __init__(self, case):
        draw = random.Random(f"{case} {case.round}")
        self.case, self.way = case, WAYS[case.way]
        self.result = Result(case.round * MACHINES + draw.randrange(MACHINES), draw.choice((1, -1)))
        unit = REQUIRED_ARCSEC / 3600 if self.way.axis == "rotation" else REQUIRED_UM / 1000
        if case.size * unit > ROOM_MM:
            self.result.sign = {"stop moves": -1, "tilt slips": 1}.get(case.way, self.result.sign)
        self.amount = self.result.sign * case.size * unit
        homing = {"initialize": "touching stop", "leaving the stop": "retreating"}.get(case.phase)
        seed = self.result.machine
        self.bench = copy.deepcopy(_homing(seed, homing) if homing else _at_home(seed))
        self.judge, self.judge_at_new = Judge(), Judge()
        self.built_up, self.caught_at_new = 0.0, None

    def watch(self, bench):
        at_new = bench.outputs.at_rest and bench.truth.rotation_deg > FOCI["new"][0] - 1
        (self.judge_at_new if at_new and self.case.phase == "first visit" else self.judge)(bench)
        if self.result.caught_at is None and any(ALARMS[name].needs_person for name in bench.alarms):
            self.result.caught_at = self.built_up

    def offer(self, *commands):
        for command in commands:
            if why := offer(self.bench, command, self.watch):
                self.result.detail = why
            self.bench.run(LOOK_S, self.watch)

    def come_to_rest(self):
        self.bench.until(lambda bench: bench.outputs.at_rest, watch=self.watch)
        self.bench.run(LOOK_S, self.watch)

    def strike(self):
        """At once, or as a drift."""
        machine, key = self.bench.machine, self.way.key
        self.built_up += self.case.size
        if key.endswith("_s"):
            machine.set(key, self.amount / DRIFT_S)
            self.bench.run(DRIFT_S, self.watch)
            machine.set(key, 0.0)
        elif key.endswith("stop_mm"):
            machine.set(key, machine.parameters.tilt.low_stop_mm + self.amount)
        else:
            machine.set(key, self.amount)

    def strike_in_a_move(self, focus, *, landing=False):
        """From home. A wrong rate is set so that it adds up to the size on this way."""
        bench, key = self.bench, self.way.key
        bench.step(GoTo(focus))
        if not key.endswith(("_lost", "_factor")):
            bench.run(0.8, self.watch)
            if landing:
                bench.until(lambda bench: getattr(bench.shown, self.way.axis).phase == "trimming", 10)
            self.strike()
            self.come_to_rest()
            return
        self.built_up += self.case.size
        bench.step()
        axis = getattr(bench.shown, self.way.axis)
        share = self.amount / (axis.target - axis.position)
        bench.machine.set(key, min(abs(share), 1.0) if key.endswith("_lost") else max(1 + share, 0.0))
        self.come_to_rest()
        if key.endswith("_lost"):  # a wrong factor lasts until the restart
            bench.machine.set(key, 0.0)

    def strike_once(self):
        bench, phase = self.bench, self.case.phase
        if phase == "first visit":
            self.strike_in_a_move("new")
            self.caught_at_new = self.result.caught_at
        elif phase in ("travel", "landing"):
            self.strike_in_a_move("known", landing=phase == "landing")
        elif phase in ("switched off", "power cut"):
            self.strike()
            if phase == "power cut":
                cut_power(bench)
            else:
                bench.rig.stall(5.0)
                bench.rig.restart()
            self.offer(Initialize())
        else:
            self.strike()
            self.come_to_rest()
            self.offer(GoTo("home"))

    def strike_in_steps(self):
        """With arrivals and restarts between them, at which the controller could learn each step as true."""
        bench, phase, steps = self.bench, self.case.phase, 0
        while self.built_up < STEPS_UP_TO and not doubts(bench):
            if phase == "steps in travel":
                self.strike_in_a_move("known")
            else:
                self.strike()
            if phase == "steps in power cuts":
                cut_power(bench)
                self.offer(Initialize())
            elif self.case.way == "stop moves":
                self.offer(Initialize(full=True))
            steps += 1
            if steps % RESTART_EVERY == 0:
                bench.rig.restart()
            bench.run(LOOK_S, self.watch)
            if not bench.shown.in_position:
                self.offer(Reset(), Initialize())
            self.offer(GoTo("home" if phase == "steps in travel" or steps % 2 == 0 else "known"))

    def go_on(self):
        """Finding both references anew is dear. It is done at the one size where it could hide a failure."""
        full = self.case.size == JUST_BEYOND or self.case.way == "stop moves"
        self.offer(GoTo("known"), Reset(), Initialize(), GoTo("home"))
        if full:
            self.offer(Reset(), Initialize(full=True), GoTo("known"))
        if self.way.key.endswith("_factor"):
            self.bench.machine.set(self.way.key, 1.0)
        self.bench.rig.restart()
        last = GoTo("new" if self.case.phase == "first visit" else "known")
        self.offer(Initialize(), last)
        if not (self.bench.shown.in_position or doubts(self.bench)):
            self.offer(Reset(), Initialize(), last)

    def conclude(self):
        bench, result = self.bench, self.result
        result.worst, result.worst_at_new = self.judge.worst, self.judge_at_new.worst
        if self.case.phase == "first visit":  # not on the return to a known place
            result.caught_at = self.caught_at_new
        names = self.judge_at_new.alarms | self.judge.alarms
        result.alarms = tuple(name for name in names if ALARMS[name].needs_person)
        if doubts(bench):
            result.ending, result.detail = "D", doubts(bench)[0]
        elif bench.shown.in_position:
            result.ending, result.detail = "s" if result.alarms else ".", ""
        else:
            result.ending = "F"
        # Nobody has put the stop back, and that far from its switch no homing can accept it.
        stop_is_gone = abs(bench.machine.parameters.tilt.low_stop_mm - STOP_MM) > ROOM_MM
        truth = bench.truth
        if result.worst > BOUND:
            result.failure = f"in position, but off by {result.worst:.1f} requirements"
        elif truth.hard_stop_hits or truth.unfenced_commands:
            result.failure = "a stop was hit, or a speed sent without a fence"
        elif result.ending == "F" and not stop_is_gone:
            result.failure = "neither in position nor in doubt"
        return result


def run_case(case):
    trial = Trial(case)
    if case.in_steps:
        trial.strike_in_steps()
    else:
        trial.strike_once()
    trial.go_on()
    return trial.conclude()


def _survived(case):
    try:
        return run_case(case)
    except BaseException as error:  # pytest.fail raises no Exception
        return Result(-1, 0, ending="F", failure=repr(error))


def _cell(case, result):
    worst = result.worst_at_new if case.phase == "first visit" else result.worst
    return f"{case.size:>5g}x {worst:4.1f}{result.ending}{'!' if result.failure else ' '}"


def _summary(results):
    """By way: the smallest size caught, the largest that was not, and the worst error."""
    yield f"{'':22}{'at known places':^27}{'on a first visit':^27}"
    yield f"{'':22}" + 2 * f"{'caught':>9}{'missed':>9}{'error':>9}"
    for way, group in groupby(results, lambda each: each[0].way):
        line, rows = f"{way:22}", list(group)
        for first in (False, True):
            mine = [(case, result) for case, result in rows if (case.phase == "first visit") == first]
            caught = [result.caught_at for _, result in mine if result.caught_at]
            missed = [STEPS_UP_TO if c.in_steps else c.size for c, result in mine if not result.caught_at]
            errors = [result.worst_at_new if first else result.worst for _, result in mine]
            for value in (min(caught, default=None), max(missed, default=None), max(errors, default=None)):
                line += f"{'-' if value is None else f'{value:.4g}' if value > 100 else f'{value:.1f}':>9}"
        yield line


def main():
    parser = command_line(__doc__)
    parser.add_argument("--round", type=int, default=0, help="other machines and signs")
    parser.add_argument("--verbose", action="store_true", help="each case's alarms, not only a failed one's")
    options, results = parser.parse_args(), []
    for (way, phase), row in groupby(
        run_chosen(_survived, cases(options.round), options), lambda r: r[0][:2]
    ):
        results += (cells := list(row))
        print(f"{way:22}{phase:20}", *(_cell(*each) for each in cells), flush=True)
    print("", *_summary(results), "", sep="\n")
    for case, result in results:
        if result.failure or options.verbose:
            where = f"{case} (varied({result.machine}), sign {result.sign:+})"
            print(
                f"{'FAILED ' * bool(result.failure)}{where}: {result.failure}", *result.alarms, result.detail
            )
    failed = sum(bool(result.failure) for _, result in results)
    beyond = sum(result.worst > 1 for _, result in results)
    print(f"{len(results)} cases: {failed} failed; {beyond} beyond the requirement at a known place")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
