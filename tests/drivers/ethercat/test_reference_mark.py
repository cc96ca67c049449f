"""The scale's reference mark, through the EL5101's latch."""

import pytest

from tests.drivers.ethercat.test_terminals import SCALE_SHAKE_COUNTS, all_valid, started

PULSING = {"scale.pulse_chance": 1, "stage_mm": -1.0}


def carry(bench, stage_mm):
    bench.machine.set("stage_mm", stage_mm)
    return bench.run(0.1)


def test_each_pass_reports_the_count_at_the_mark_and_leaves_the_count_alone():
    bench = started(PULSING)
    assert (bench.first.scale_pulses, bench.first.scale_pulse_counts) == (0, None)
    there, back = carry(bench, 2.0), carry(bench, -1.0)
    assert (there.scale_pulses, back.scale_pulses) == (1, 2)
    assert there.scale_pulse_counts == back.scale_pulse_counts == pytest.approx(10_000, abs=3)
    assert back.scale_counts.value == pytest.approx(0, abs=SCALE_SHAKE_COUNTS)
    assert back.scale_mark == bench.first.scale_mark


def test_a_false_count_shows_at_the_next_pulse():
    bench = started(PULSING)
    before = carry(bench, 1.0).scale_pulse_counts
    bench.machine.set("slip.scale_mm", 0.01)
    assert carry(bench, -1.0).scale_pulse_counts - before == 100


def test_the_usual_machine_gives_no_pulse():
    assert carry(started({"stage_mm": -1.0}), 1.0).scale_pulses == 0


@pytest.mark.parametrize("fault", ["bus.power_cycle", "scale.error_bit"])
def test_a_lost_count_takes_the_pulse_with_it_and_the_next_one_counts(fault):
    bench = started(PULSING)
    carry(bench, 1.0)
    bench.glitch(fault, 0.01)
    status = bench.run(2)
    assert all_valid(status)
    assert status.scale_mark != bench.first.scale_mark
    assert status.scale_pulse_counts is None
    assert carry(bench, -1.0).scale_pulse_counts == pytest.approx(-10_000, abs=3)


def test_a_latch_that_was_filled_before_the_start_is_ignored():
    bench = started(PULSING)
    bench.machine.set("stage_mm", 1.0)
    assert bench.machine.bus.exchange({})["EL5101"][0] & 1
    bench.restart(bench.first.scale_mark)
    assert bench.run(0.5).scale_pulses == 0
    assert carry(bench, -1.0).scale_pulses == 1
