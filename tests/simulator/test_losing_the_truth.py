"""Slips, miscounts, an obstacle and late samples have the size that was asked for."""

from itertools import pairwise

import pytest
from pytest import approx

from simulator import Machine, SimulatorError, load_parameters, restore, save
from tests.simulator.bench import COUNTS_PER_DEG, MachineBench, ideal_bench

START_MM = -25.0


def false_counts(bench):
    """What each sensor reads, less what a healthy one would: degrees and millimetres."""
    truth = bench.truth
    return (
        bench.encoder()[1] / COUNTS_PER_DEG - truth.encoder_deg,
        bench.scale()[1] / 10_000 + START_MM - truth.stage_mm,
    )


def go(bench, rotation_deg, stage_mm):
    bench.machine.update({"rotation_deg": rotation_deg, "stage_mm": stage_mm})
    return false_counts(bench)


@pytest.fixture
def bench():
    return ideal_bench({"scale.error_um": 0, "rotation.clutch_start_deg": 15})


def test_false_counts_add_up_and_move_nothing(bench):
    for _ in range(100):
        bench.machine.update({"slip.encoder_deg": 0.0002, "slip.scale_mm": -0.00003})  # each under a count
    bench.machine.set("elevation_deg", 45)
    assert false_counts(bench) == approx((0.02, -0.003), abs=2e-4)
    assert (bench.run(1).rotation_deg, bench.truth.stage_mm) == approx((20, START_MM), abs=1e-4)


def test_a_slip_moves_the_axis_and_no_motor(bench):
    counts, before = [bench.number(drive, "POS") for drive in ("pos", "abl", "tilt")], bench.truth
    bench.machine.update({"slip.pos_deg": 0.2, "slip.tilt_mm": -0.05})
    truth = bench.run(1)
    assert (truth.rotation_deg, truth.stage_mm) == approx((20.2, START_MM - 0.05), abs=1e-3)
    assert truth.clutch_offset_deg - before.clutch_offset_deg == approx(-0.2 * 6)
    bench.machine.set("slip.abl_deg", 0.5)
    assert bench.run(1).clutch_offset_deg - truth.clutch_offset_deg == approx(0.5 * 6)
    assert [bench.number(drive, "POS") for drive in ("pos", "abl", "tilt")] == counts
    assert false_counts(bench) == approx((0, 0), abs=2e-4)


def test_a_slip_ends_at_a_stop_and_needs_a_running_machine(bench):
    bench.machine.update({"slip.pos_deg": -90, "slip.tilt_mm": -50})
    assert (bench.truth.rotation_deg, bench.truth.stage_mm) == (-4.5, -36)
    with pytest.raises(SimulatorError, match="running machine"):
        Machine(load_parameters({"slip.pos_deg": 1}))


def test_a_drift_runs_at_rest_and_stays_when_it_ends(bench):
    bench.run(5)
    bench.machine.update({"miscount.encoder_deg_s": 0.01, "miscount.scale_mm_s": -0.001})
    bench.run(3)
    assert false_counts(bench) == approx((0.03, -0.003), abs=3e-4)
    bench.run(1)
    bench.machine.update({"miscount.encoder_deg_s": 0, "miscount.scale_mm_s": 0})
    bench.run(5)
    assert false_counts(bench) == approx((0.04, -0.004), abs=3e-4)


def test_counts_are_lost_on_the_way_up_only(bench):
    bench.machine.update({"miscount.encoder_lost": 0.01, "miscount.scale_lost": 0.001})
    assert go(bench, 30, START_MM + 10) == approx((-0.1, -0.01), abs=3e-4)
    assert go(bench, 20, START_MM) == approx((-0.1, -0.01), abs=3e-4)


def test_after_a_wrong_factor_only_the_encoder_is_right_again(bench):
    bench.machine.update({"miscount.encoder_factor": 1.01, "miscount.scale_factor": 0.999})
    assert go(bench, 30, START_MM + 10) == approx((0.1, -0.01), abs=3e-4)
    bench.machine.update({"miscount.encoder_factor": 1, "miscount.scale_factor": 1})
    assert false_counts(bench) == approx((0, -0.01), abs=3e-4)


def test_a_false_count_of_the_encoder_is_stored(bench, tmp_path):
    bench.machine.set("slip.encoder_deg", 0.5)
    save(bench.machine, tmp_path)
    assert false_counts(MachineBench(machine=restore(bench.machine.parameters, tmp_path)))[0] == approx(
        0.5, abs=3e-4
    )


def test_the_stop_can_be_moved_to_where_the_carriage_began_but_not_through_it():
    bench = ideal_bench({"stage_mm": -35.9})
    bench.start("tilt", 4000)
    bench.until(lambda truth: truth.stage_mm > -35)
    bench.machine.set("tilt.low_stop_mm", -35.5)
    with pytest.raises(SimulatorError, match="beyond the hard stops"):
        bench.machine.set("tilt.low_stop_mm", -30)


@pytest.mark.parametrize("way", [1, -1])
def test_an_obstacle_blocks_one_way_only(way):
    bench = MachineBench({"rotation.obstacle_deg": 20 + way * 0.5})
    bench.machine.inject("rotation.obstacle")
    bench.start("pos abl", way * 1000)
    assert bench.run(2).rotation_deg == 20 + way * 0.5
    bench.machine.set("elevation_deg", 10)
    assert bench.run(0.5).rotation_deg == 20 + way * 0.5
    bench.start("pos abl", -way * 1000)
    truth = bench.run(3)
    assert way * (truth.rotation_deg - 20) < 0
    assert truth.hard_stop_hits == 0


def ages_s(keys):
    """Of the scale's samples in a cruise. Each must be marked as new."""
    bench = ideal_bench({"scale.error_um": 0, **keys})
    bench.start("tilt", 4000)
    bench.run(2)
    samples = [(bench.run(0.01), *bench.scale()) for _ in range(300)]
    assert all((a[1] ^ b[1]) & 0x8000 for a, b in pairwise(samples))
    return [(t.stage_mm - START_MM - count / 10_000) / t.stage_speed_mm_s for t, _, count in samples[10:]]


def test_late_samples_are_older_than_they_seem():
    assert max(map(abs, ages_s({}))) < 1e-4
    jittered = ages_s({"sampling.jitter_s": 0.008})
    assert (min(jittered), max(jittered)) == approx((0, 0.008), abs=5e-4)
    stalled = ages_s({"sampling.stall_s": 0.05, "sampling.stall_every_s": 0.5})
    assert (min(stalled), max(stalled)) == approx((0, 0.05), abs=1e-3)
