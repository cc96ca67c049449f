"""The filters between the devices and the core, fed by hand."""

import random

import pytest

from controller.mechanism.api.memory import DriveMemory
from controller.mechanism.parts.hall_count import HallCount
from controller.mechanism.parts.switch import Switch
from controller.mechanism.parts.tracking import Estimator, SlipGauge, Tracker
from drivers.protocols import DriveStatus, Reading

DT_S = 0.01


def tracked(samples, speed=0.0):
    tracker = Tracker()
    return tracker, [(tracker.update(sample, speed, 0.1, DT_S), tracker.position) for sample in samples]


def test_one_wild_sample_is_held_back_and_counted():
    tracker, seen = tracked([5.0, 5.05, 9.0, 5.0, 5.0])
    assert seen == [(0, 5.0), (0, 5.05), (0, 5.05), (0, 5.0), (0, 5.0)]
    assert (tracker.wild_samples, tracker.doubting) == (1, False)


def test_a_second_sample_makes_it_a_jump():
    tracker, seen = tracked([5.0, 3.0, 3.0, 3.0])
    assert seen == [(0, 5.0), (0, 5.0), (-2.0, 3.0), (0, 3.0)]
    assert tracker.wild_samples == 0


def test_in_motion_a_late_sample_is_no_jump_and_a_wild_one_is_bridged():
    assert [place for _, place in tracked([0.0, 0.1, 0.55, 5.0], speed=10.0)[1]] == pytest.approx(
        [0.0, 0.1, 0.55, 0.65]
    )


def test_after_a_gap_the_first_sample_is_believed():
    tracker, _ = tracked([5.0, 9.0])
    tracker.lose()
    assert (tracker.update(1.0, 0.0, 0.1, DT_S), tracker.position, tracker.wild_samples) == (0, 1.0, 0)


def test_the_estimate_quietens_shake_and_measures_it():
    draw, estimator, estimates = random.Random(1), Estimator(), []
    for number in range(600):
        assert estimator.noise_known == (number >= 50)
        sample = draw.gauss(7.0, 0.1)
        estimator.update(sample, 0.0, 0.5, 0.03)
        estimator.listen(sample)
        estimates.append(estimator.position)
    assert max(abs(estimate - 7.0) for estimate in estimates[100:]) < 0.05
    assert estimator.noise == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("way", [1, -1])
def test_the_estimate_rides_with_the_motor_but_never_far_from_the_sensor(way):
    estimator = Estimator()
    estimator.update(3.0, 9.0, 0.5, 0.03)
    assert estimator.position == 3.0
    estimator.update(3.0 + way * 0.2, way * 0.2, 0.5, 0.03)
    assert estimator.position == pytest.approx(3.0 + way * 0.2)
    estimator.update(3.0 + way * 2.0, 0.0, 0.5, 0.03)
    assert estimator.position == pytest.approx(3.0 + way * 1.5)
    estimator.update(4.0, 0.0, 9.0, 30.0)  # after a stall
    assert estimator.position == pytest.approx(4.0)


def spans(points, doubt=0.0, ratio_tolerance=0.0):
    gauge = SlipGauge()
    return [gauge.update(motor, sensor, doubt, ratio_tolerance) for motor, sensor in points]


def test_backlash_does_not_add_up_but_a_slip_does_either_way():
    assert max(spans([(0, 50.0), (1, 50.8), (0, 50.0)] * 5)) == pytest.approx(0.2)
    for way in (1, -1):
        assert spans([(n, n + way * 0.1 * n) for n in range(11)])[-1] == pytest.approx(1.0)


@pytest.mark.parametrize("way", [1, -1])
def test_the_gauge_forgives_the_gear_ratios_tolerance_and_the_samples_age_and_no_more(way):
    points = [(n, n + way * 0.03 * n) for n in range(101)]
    assert spans(points, ratio_tolerance=0.02)[-1] == pytest.approx(1.0)
    assert spans(points, doubt=0.25)[-1] == pytest.approx(2.5)


def switched(signals, dt_s=DT_S):
    """A signal for each scan: 0, 1, or - for one that is not valid."""
    switch, states = Switch(), ""
    for signal in signals:
        switch.update(signal == "1", signal != "-", dt_s)
        states += "1" if switch.active else "?" if switch.suspected else "0"
    return states


@pytest.mark.parametrize(
    ("signals", "states"),
    [
        ("11", "11"),
        ("01100", "0???0"),
        ("011110", "0?????"),
        ("01111110", "0????111"),
        ("011011110", "0??????11"),
        ("1000000", "1111100"),
        ("0-1", "001"),
    ],
)
def test_a_switch_is_believed_after_five_samples_and_suspected_from_the_first(signals, states):
    assert switched(signals) == states


def test_a_stall_of_the_host_does_not_make_a_glitch_a_switch():
    assert switched("010", dt_s=0.2) == "0?0"


def test_the_edge_is_the_first_change_after_a_quiet_time():
    switch, edges = Switch(), []
    for number, signal in enumerate("0101" + "0" * 8 + "11"):
        switch.update(signal == "1", True, DT_S)
        edges += [number] * switch.at_edge
    assert edges == [1, 12]


def status(counts, mark=7, **fields):
    return DriveStatus(position_counts=Reading(counts or 0, counts is not None), mark=mark, **fields)


def test_the_count_runs_on_over_a_restart_of_its_drive():
    count = HallCount()
    assert (count.update(status(500), False), count.restarted) == (500, False)
    assert count.update(status(None), False) == 500
    assert count.update(status(3, mark=8), False) == 500
    assert (count.restarted, count.stood_before, count.seen_before) == (True, True, True)
    assert count.update(status(13, mark=8), False) == 510


@pytest.mark.parametrize(
    ("last", "asked_on"),
    [
        (status(5), True),
        (status(None), True),
        (status(5, enabled=True), False),
        (status(5, speed_rpm=9), False),
    ],
)
def test_a_motor_that_may_have_turned_did_not_stand(last, asked_on):
    count = HallCount()
    count.update(status(5), False)
    count.update(last, asked_on)
    count.update(status(0, mark=8), False)
    assert (count.restarted, count.stood_before) == (True, False)


@pytest.mark.parametrize("clean", [True, False])
def test_only_a_clean_state_says_that_the_motor_stood(clean):
    count = HallCount()
    count.update(status(500, origin_counts=20), False)
    assert count.stored(clean=clean) == DriveMemory(7, 20, 500, 0, clean)
    resumed = HallCount.resumed(count.stored(clean=clean))
    assert resumed.update(status(0, mark=8), False) == 500
    assert (resumed.stood_before, resumed.seen_before) == (clean, False)


def test_a_switch_that_is_letting_go_is_not_suspected_of_tripping():
    switch = Switch(active=True, started=True)
    switch.update(False, True, 0.01)
    assert not switch.suspected


def test_a_clean_state_does_not_say_that_a_turning_motor_stood():
    assert not HallCount(standing=False).stored(clean=True).standing
