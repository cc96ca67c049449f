"""Standstill, the counts that a motor can reach, and shifts of the origin."""

import pytest

from tests.drivers.parts import both_ways, feed, standing_at


@both_ways
def test_a_coasting_motor_is_likely_to_keep_its_speed(way):
    odometer = feed(standing_at(0), 10, way * 500)
    assert not odometer.still
    assert 1000 < odometer.likely_rpm < 1100


@both_ways
def test_a_speed_counts_from_when_it_is_sent_and_fades_after_the_stop(way):
    odometer = standing_at(0)
    assert odometer.likely_rpm == 0
    odometer.expect(way * 2000, odometer.sampled_s)
    odometer.expect(way * 10, odometer.sampled_s)
    assert odometer.likely_rpm >= 2000
    assert 1500 < feed(odometer, 1).likely_rpm < 2000
    assert feed(odometer, 5).likely_rpm == 0


@both_ways
def test_a_stuck_motor_may_break_free_for_as_long_as_it_is_driven(way):
    odometer = feed(standing_at(0), 50, sent_rpm=way * 2000)
    assert not odometer.still
    assert odometer.likely_rpm >= 2000


@both_ways
def test_a_count_is_reachable_only_as_far_as_the_speed_allows(way):
    odometer = standing_at(50_000)
    next_s = odometer.sampled_s + 0.01
    assert odometer.reachable(50_000 + way * 30, next_s, 0)
    assert not odometer.reachable(50_000 + way * 500, next_s, 0)
    assert odometer.reachable(50_000 + way * 500, next_s, 1000)
    assert not odometer.reachable(50_000 + way * 5000, next_s, 1000)


@both_ways
@pytest.mark.parametrize(
    ("counts", "reachable"), [(20, True), (4980, True), (-500, False), (2500, False), (5500, False)]
)
def test_during_a_shift_the_count_is_either_the_old_one_or_zero(way, counts, reachable):
    odometer = standing_at(way * 5000)
    odometer.shifting = True
    assert odometer.reachable(way * counts, odometer.sampled_s + 0.01, 4000) == reachable


@both_ways
@pytest.mark.parametrize(("counts", "obeyed"), [(30, True), (-30, True), (4998, False), (5002, False)])
def test_the_position_runs_on_whether_or_not_a_shift_arrived(way, counts, obeyed):
    odometer = standing_at(way * 5000)
    odometer.shifting = True
    assert odometer.settle_shift(way * counts) == obeyed
    odometer.record(way * counts, odometer.sampled_s + 0.01, 0)
    assert odometer.own_counts + odometer.origin_counts == pytest.approx(way * 5000, abs=30)
    assert odometer.still and not odometer.shifting


@pytest.mark.parametrize("shifting", [False, True])
def test_after_a_gap_nothing_is_known_and_an_unseen_shift_breaks_the_count(shifting):
    odometer = standing_at(0)
    odometer.shifting = shifting
    odometer.lose_track()
    assert (odometer.broken, odometer.still, odometer.shifting) == (shifting, False, False)
    assert odometer.reachable(10**6, odometer.sampled_s, 0)


def test_a_new_mark_starts_a_new_count():
    odometer = standing_at(5000)
    old_mark, odometer.origin_counts, odometer.broken = odometer.mark, 900, True
    odometer.draw_mark()
    assert odometer.mark != old_mark and not odometer.broken
    assert odometer.own_counts == odometer.origin_counts == 0
