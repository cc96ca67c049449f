"""A fleet of drawn machines, each initialized and moved ten times: `python -m tests.mechanism.fleet`.

All figures are the simulator's truth. The machines are `varied(0)` to `varied(199)`.
"""

import argparse
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from statistics import fmean

from controller.mechanism.api.commands import GoTo, Initialize, MoveTo, Outcome
from simulator import varied
from tests.mechanism.bench import Bench

MACHINES, MOVES_EACH = 200, 10
REQUIRED_ARCSEC, REQUIRED_UM = 23.0, 5.6
NEAR_ARCSEC, NEAR_UM = 5.0, 2.0
TOP_DEG_S, TOP_MM_S = 2.8125, 1.5504
HOLD_S = 1
# A cruise adds only time, so most moves are short: up to 13° and 2°.
FOCUS_EVERY, SHORT = 5, 0.05


@dataclass
class Tour:
    name: str
    fault: str = ""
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


def tour(name, machine, moves=MOVES_EACH, foci=True):
    """Every fifth move, from the first on, is a change of focus. The others are free ones."""
    draw, result = random.Random(f"tour {name}"), Tour(name)
    start = {
        "rotation_deg": draw.uniform(0, 270),
        "stage_mm": draw.uniform(-35.5, -25),
        "elevation_deg": draw.uniform(0, 90),
        "elevation_rate_deg_s": draw.choice((0.0, 2.0)),
    }
    bench = Bench(start | machine)
    try:
        result.initialize_s = _timed(bench, Initialize())
        _timed(bench, Initialize(full=True))
        result.homing_shift_um = abs(bench.shown.homing.shift_um)
        for number in range(moves):
            to_focus = foci and number % FOCUS_EVERY == 0
            _move(bench, _drawn_move(bench, draw, to_focus), result)
    except _Faulted as fault:
        result.fault = str(fault)
    truth = bench.truth
    result.harm = truth.limiter_slips + truth.hard_stop_hits + truth.unfenced_commands
    return result


def drawn_tour(seed, moves=MOVES_EACH, foci=True):
    return tour(f"varied({seed})", varied(seed), moves, foci)


def _drawn_move(bench, draw, to_focus):
    if to_focus:
        return GoTo(draw.choice(list(bench.rig.core.settings.positions)))
    truth = bench.truth
    return MoveTo(
        min(max(truth.rotation_deg + SHORT * (draw.uniform(0, 270) - truth.rotation_deg), 0.0), 270.0),
        max(truth.tilt_deg + SHORT * (draw.uniform(0, 45) - truth.tilt_deg), 0.0),
    )


def _timed(bench, command):
    start_s = bench.machine.time_s
    record = bench.attempt(command)
    if record.outcome is not Outcome.DONE:
        raise _Faulted(f"{type(command).__name__}: {record.message}")
    return bench.machine.time_s - start_s


def _move(bench, command, result):
    before = bench.truth
    took_s = _timed(bench, command)
    truth, shown = bench.truth, bench.shown
    angle_deg, stage_mm = shown.rotation.target, shown.stage.target
    turn_deg, stroke_mm = truth.rotation_deg - before.rotation_deg, truth.stage_mm - before.stage_mm
    result.over_floor_s.append(took_s - max(abs(turn_deg) / TOP_DEG_S, abs(stroke_mm) / TOP_MM_S))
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
    lines += [f"longest Initialize, s: {max(tour.initialize_s for tour in tours):.3g}"]
    lines += [f"{t.name}: floor + {max(t.over_floor_s):.1f} s" for t in good if max(t.over_floor_s) > 6]
    lines += [f"{tour.name}: {tour.fault}" for tour in tours if tour.fault]
    return lines, all(value <= bound for _, value, bound in figures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=int, default=MACHINES)
    with ProcessPoolExecutor() as pool:
        tours = []
        for each in pool.map(drawn_tour, range(parser.parse_args().machines)):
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
    sys.exit(not met)
