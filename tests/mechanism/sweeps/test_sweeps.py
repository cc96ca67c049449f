"""Samples of the sweep of lost truths and of the nights. `make faults` runs them whole."""

import pytest

from tests.mechanism.bench import initialized
from tests.mechanism.sweeps import nights
from tests.mechanism.sweeps.sweeping import Judge
from tests.mechanism.sweeps.truth_sweep import JUST_BEYOND, Case, run_case

# Every way once, most at the size that is hardest to see and must not be missed.
SAMPLE = (
    Case("encoder jumps", "switched off", JUST_BEYOND),
    Case("encoder jumps", "steps in travel", 0.5),
    Case("encoder drifts", "hold", 40.0),
    Case("encoder loses counts", "travel", JUST_BEYOND),
    Case("encoder's factor", "travel", 40.0),
    Case("POS slips", "travel", 1000.0),
    Case("ABL slips", "hold", 1000.0),
    Case("scale jumps", "steps in hold", 0.5),
    Case("scale drifts", "travel", JUST_BEYOND),
    Case("scale loses counts", "first visit", 7.0),
    Case("scale's factor", "travel", 40.0),
    Case("tilt slips", "landing", 40.0),
    Case("stop moves", "hold", JUST_BEYOND),
)


@pytest.mark.one_in(7)
@pytest.mark.parametrize("case", SAMPLE, ids=str)
def test_a_lost_truth_never_passes_for_in_position(case):
    result = run_case(case)
    assert not result.failure, result


def test_the_judge_sees_what_no_witness_can():
    bench, judge = initialized(), Judge()
    bench.run(0.2, judge)
    assert judge.worst < 0.5
    bench.machine.update({"slip.tilt_mm": 0.056, "slip.scale_mm": -0.056})
    bench.run(0.2, judge)
    assert judge.worst == pytest.approx(10, abs=0.5)


@pytest.mark.long
def test_a_busy_quarter_of_an_hour_needs_no_person():
    log = nights.night(0, hours=0.25, busy=7.0)
    assert nights.is_good(log), log
