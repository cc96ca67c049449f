"""A fleet of drawn machines, each initialized and moved ten times: `python -m tests.mechanism.sweeps.fleet`.

All figures are the simulator's truth. The machines are `varied(0)` to `varied(199)`. Each cools by 10 K in
skipped hours between its moves, and has a restart and a power cut, at rest or in a move. Half of the short
moves return to an earlier place, where the witnesses are compared most strictly. None may raise a doubt.
"""

import random
import sys
from dataclasses import dataclass, field
from statistics import fmean

from controller.mechanism.api.commands import GoTo, Initialize, MoveTo, Outcome, Recover
from tests.mechanism.bench import Bench
from tests.mechanism.sweeps.sweeping import (
    NIGHT_K,
    REQUIRED_ARCSEC,
    REQUIRED_UM,
    at_dusk,
    command_line,
    cut_power,
    doubts,
    floor_s,
    run_chosen,
    skip,
)

MACHINES, MOVES_EACH = 200, 10
NEAR_ARCSEC, NEAR_UM = 5.0, 2.0
HOLD_S = 1
# A cruise adds only time, so most moves are short: up to 13° and 2°.
SHORT = 0.05


@dataclass
class Tour:
    name: str
    fault: str = ""
    doubts: int = 0
    found_again: int = 0
    """Moves that first homed or calibrated by themselves. Their time is not held against the floor."""
    initialize_s: float = 0.0
    homing_shift_um: float = 0.0
    harm: int = 0
    """Limiter slips, hits on a stop, and speeds sent without a fence."""
    worst_arcsec: float = 0.0
    worst_um: float = 0.0
    """While InPosition: the angle as the encoder's gear renders it, and the stage itself."""
    residuals: list[tuple[float, float]] = field(default_factory=list)
    """Of each move, in arcseconds and micrometres, by the sensors without their shake."""
    over_floor_s: list[float] = field(default_factory=list)

    @property
    def near(self):
        return sum(arcsec <= NEAR_ARCSEC and um <= NEAR_UM for arcsec, um in self.residuals)


class _Faulted(Exception):
    pass


def tour(name, machine, moves=MOVES_EACH, foci=True, eventful=False):
    """With `foci`, the last move is a change of focus. The others are free ones."""
    draw, result = random.Random(f"tour {name}"), Tour(name)
    start = {
        "rotation_deg": draw.uniform(0, 270),
        "stage_mm": draw.uniform(-35.5, -25),
        "elevation_deg": draw.uniform(0, 90),
        "elevation_rate_deg_s": draw.choice((0.0, 2.0)),
    }
    bench, places = Bench(start | machine), []
    events = [(0, _home_again)]
    if eventful:
        events = [(draw.randrange(moves), _restart), (draw.randrange(moves), _power_cut)]
        events += [(draw.randrange(moves), _home_again)] * (draw.random() < 0.25)
    try:
        result.initialize_s = _timed(bench, Initialize())
        for number in range(moves):
            if eventful:
                skip(bench, NIGHT_K * 3600 / moves)
                bench.run(1.0)
            for event in (event for before, event in events if before == number):
                event(bench, draw, result)
            if foci and number == moves - 1:
                command = GoTo(draw.choice(list(bench.rig.core.settings.positions)))
            elif len(places) > 1 and draw.random() < 0.5:
                command = draw.choice(places[-3:-1])
            else:
                command = _short_move(bench, draw)
            places.append(command)
            _move(bench, command, result)
    except _Faulted as fault:
        result.fault = str(fault)
    truth = bench.truth
    result.harm = truth.limiter_slips + truth.hard_stop_hits + truth.unfenced_commands
    result.doubts = len(doubts(bench))
    return result


def drawn_tour(seed, moves=MOVES_EACH, foci=True):
    """Every second machine ends with a change of focus."""
    return tour(f"varied({seed})", at_dusk(seed), moves, foci and seed % 2 == 0, eventful=True)


def _short_move(bench, draw):
    truth = bench.truth
    return MoveTo(
        min(max(truth.rotation_deg + SHORT * (draw.uniform(0, 270) - truth.rotation_deg), 0.0), 270.0),
        max(truth.tilt_deg + SHORT * (draw.uniform(0, 45) - truth.tilt_deg), 0.0),
    )


def _home_again(bench, draw, result):
    _timed(bench, Initialize(full=True))
    result.homing_shift_um = abs(bench.shown.homing.shift_um)


def _perhaps_in_a_move(bench, draw):
    if draw.random() < 1 / 3:
        bench.send(_short_move(bench, draw))
        bench.run(draw.uniform(0.1, 3.0))


def _restart(bench, draw, result):
    _perhaps_in_a_move(bench, draw)
    bench.rig.stall(5.0)
    bench.rig.restart()
    _timed(bench, draw.choice((Initialize(), Recover())))


def _power_cut(bench, draw, result):
    _perhaps_in_a_move(bench, draw)
    cut_power(bench)
    _timed(bench, draw.choice((Initialize(), Recover())))


def _timed(bench, command):
    start_s = bench.machine.time_s
    (reply,) = bench.step(command)
    if not reply.accepted:
        raise _Faulted(f"{type(command).__name__}: {reply.reason}")
    record = bench.wait(reply.command_id)
    if record.outcome is not Outcome.DONE:
        raise _Faulted(f"{type(command).__name__}: {record.message}")
    return bench.machine.time_s - start_s


def _move(bench, command, result):
    before, counted = bench.truth, bench.shown.counters
    took_s = _timed(bench, command)
    truth, shown = bench.truth, bench.shown
    angle_deg, stage_mm = shown.rotation.target, shown.stage.target
    if (shown.counters.homings, shown.counters.calibrations) == (counted.homings, counted.calibrations):
        result.over_floor_s.append(took_s - floor_s(before, truth))
    else:
        result.found_again += 1
    counts = []

    def judge(bench):
        truth, shown = bench.truth, bench.shown
        counts.append(shown.stage.raw_counts)
        if not shown.in_position or truth.motors_powered or truth.clutch_nm < 0.95 * truth.clutch_peak_nm:
            raise _Faulted(f"It does not hold: {bench.rig.core.alarms}, clutch {truth.clutch_nm:.2f} Nm")
        result.worst_arcsec = max(result.worst_arcsec, abs(truth.encoder_deg - angle_deg) * 3600)
        result.worst_um = max(result.worst_um, abs(truth.stage_mm - stage_mm) * 1000)

    bench.run(HOLD_S, judge)
    settings, from_zero = bench.rig.core.settings, fmean(counts) - bench.rig.stored.scale_zero_counts
    scale_mm = settings.homing.stop_mm + from_zero * settings.tilt.scale_count_um / 1000
    result.residuals.append((abs(truth.encoder_deg - angle_deg) * 3600, abs(scale_mm - stage_mm) * 1000))


def report(tours):
    """The lines of the result, and whether it meets every bound."""
    good = [tour for tour in tours if not tour.fault]
    moves = sum(len(tour.residuals) for tour in tours)
    over_s = sorted(s for tour in tours for s in tour.over_floor_s)
    figures = (
        ("machines that ended in a fault", len(tours) - len(good), len(tours) // 100),
        ("doubts, all of them false", sum(tour.doubts for tour in tours), 0),
        ("slips, hits and unfenced speeds", sum(tour.harm for tour in tours), 0),
        ("worst angle while InPosition, ″", max(tour.worst_arcsec for tour in tours), REQUIRED_ARCSEC),
        ("worst stage while InPosition, µm", max(tour.worst_um for tour in tours), REQUIRED_UM),
        ("moves beyond 5″ or 2 µm, %", 100 * (1 - sum(tour.near for tour in tours) / moves), 5),
        ("worst shift between two homings, µm", max(tour.homing_shift_um for tour in tours), 2),
        ("median time over the floor, s", over_s[len(over_s) // 2], 4),
        ("worst time over the floor, s", over_s[-1], 6),
    )
    lines = [f"{len(tours)} machines, {moves} moves"]
    lines += [f"{name}: {value:.3g} (at most {bound:g})" for name, value, bound in figures]
    lines += [f"moves over the floor by more than 6 s: {sum(s > 6 for s in over_s)}"]
    lines += [f"moves that first found a reference again: {sum(tour.found_again for tour in tours)}"]
    lines += [f"longest Initialize, s: {max(tour.initialize_s for tour in tours):.3g}"]
    lines += [f"{t.name}: floor + {s:.1f} s" for t in good for s in t.over_floor_s if s > 6]
    lines += [f"{tour.name}: {tour.fault}" for tour in tours if tour.fault]
    return lines, all(value <= bound for _, value, bound in figures)


def main():
    parser = command_line(__doc__)
    parser.add_argument("--machines", type=int, default=MACHINES)
    options, tours = parser.parse_args(), []
    for _, each in run_chosen(drawn_tour, range(options.machines), options, "varied({})".format):
        tours.append(each)
        slowest_s = max(each.over_floor_s, default=0)
        print(
            each.name,
            f"Initialize {each.initialize_s:.0f} s, floor + {slowest_s:.1f} s",
            each.fault,
            flush=True,
        )
    lines, met = report(tours)
    print("\n".join(lines))
    return not met


if __name__ == "__main__":
    sys.exit(main())
