"""A speed and a standstill from counts that the test chooses."""

import pytest

from drivers.common.speedometer import Speedometer
from tests.drivers.parts import both_ways, feed, standing_at


def fed(counts, *, resting=False, every_s=0.01, meter=None):
    meter = meter or Speedometer()
    start_s = meter._samples[-1][0] if meter.started else 0.0
    for number, each in enumerate(counts, 1):
        meter.add(each, start_s + number * every_s, resting)
    return meter


@both_ways
def test_a_fast_motor_is_judged_by_its_last_two_intervals_and_a_slow_one_by_the_whole_window(way):
    assert fed([0] * 9 + [way * 20, way * 40], every_s=0.005).speed_rpm == pytest.approx(way * 80)
    assert fed([0] * 9 + [way * 15, way * 30], every_s=0.005).speed_rpm == pytest.approx(way * 20)
    assert fed([0, way * 100], every_s=0.002).speed_rpm == pytest.approx(way * 1000)
    assert fed([0, way * 100], every_s=0.0).speed_rpm == pytest.approx(way * 2000)


@both_ways
def test_a_motor_must_keep_to_a_narrow_band_to_stand_and_leave_a_wider_one_to_turn(way):
    assert [fed([0, way * spread] * 4).standing for spread in (11, 12)] == [True, False]
    assert not fed([way * 6, -way * 6, 0, 0]).standing
    for spread, standing in ((16, True), (17, False)):
        meter = fed([0, way * spread] * 4, meter=fed([0] * 5))
        assert (meter.standing, meter.speed_rpm == 0) == (standing, standing)


@pytest.mark.parametrize(
    ("spread", "resting", "band_counts", "window_s"),
    [(0, True, 6.5, 0.024), (4, True, 16.6, 0.0415), (4, False, 11, 0.0275), (41, True, 11, 0.0275)],
)
def test_the_band_and_the_window_follow_the_noise_of_a_resting_motor(spread, resting, band_counts, window_s):
    meter = fed([0, spread] * 200, resting=resting)
    assert (meter.band_counts, meter.window_s) == pytest.approx((band_counts, window_s), rel=0.01)


def test_the_noise_is_learned_quickly_at_first_and_never_for_good():
    assert fed([0, 4] * 10, resting=True).band_counts > 15.5
    meter = fed([0, 4] * 50, resting=True, meter=fed([0] * 1000, resting=True))
    assert meter.band_counts == pytest.approx(13.7, abs=0.2)


def test_after_a_gap_the_motor_is_neither_known_to_stand_nor_to_turn():
    for meter in (fed([0] * 9), fed(range(0, 900, 100))):
        meter.forget()
        assert (meter.speed_rpm, fed([7], meter=meter).standing) == (0, False)


@both_ways
def test_a_count_may_be_off_by_the_sensors_error_and_a_scan_of_timing(way):
    odometer = standing_at(0)
    for rpm, reach_counts in ((0, 40), (1000, 1540)):
        reach_counts += odometer.speedometer.band_counts
        now_s = odometer.sampled_s + 0.01
        assert [odometer.reachable(way * (reach_counts + more), now_s, rpm) for more in (-1, 1)] == [
            True,
            False,
        ]


def test_an_old_speed_fades_as_the_slowest_loop_does_and_teaches_no_noise_meanwhile():
    odometer = feed(standing_at(0), 1, 500, sent_rpm=1000)
    variance = odometer.speedometer._variance
    assert feed(odometer, 7)._driven_rpm == pytest.approx(368, abs=1)
    assert feed(odometer, 22).speedometer._variance == variance
    assert feed(odometer, 3).speedometer._variance < variance
