"""The homing, step by step, with the readings set by hand."""

import pytest

from controller.mechanism.api.memory import Spot
from controller.mechanism.sequences.referencing import homing as homing_module
from controller.mechanism.sequences.referencing.contact_fit import Contact, UnclearContact
from controller.mechanism.sequences.referencing.homing import Homing
from controller.motion.axis import AxisState
from drivers.protocols import Reading
from tests.mechanism.frozen import age, both_ways, frozen, report, scan, unread


def homing_in(phase, later_s=0.0):
    bench, homing = frozen("initialize", Homing, phase, later_s)
    return bench.assembly.tilt, homing


def shift(tilt, distance_mm):
    tilt.tracker.position += distance_mm


def stall(tilt, speed_share=0.0, current_ma=1300):
    motor = tilt.lead
    motor.axis.speed = asked_mm_s(tilt)
    motor.speed, motor.current_ma, motor.current_is_new = speed_share * motor.axis.speed, current_ma, False


def asked_mm_s(tilt):
    return tilt.lead.axis._profile.final_velocity


def powered(low=False, high=False):
    tilt, homing = homing_in("POWERING_ON")
    assert scan(homing, 0.1) == "POWERING_ON"
    tilt.lead.axis.enable, tilt.lead.axis.state = True, AxisState.STANDSTILL
    tilt.low_switch, tilt.high_switch = low, high
    scan(homing)
    return tilt, homing


def without_switch(tilt):
    tilt._switches_used, tilt.low_switch = (False, True), False


@pytest.mark.parametrize(
    ("switches", "phase", "speed_mm_s", "may_stall"),
    [
        ({}, "SEEKING_SWITCH", -1.5, True),
        ({"low": True}, "LEAVING_SWITCH", 0.5, False),
        ({"high": True}, "LEAVING_FAR_SWITCH", -0.15, False),
    ],
)
def test_a_homing_first_leaves_a_switch_and_always_keeps_to_the_low_current(
    switches, phase, speed_mm_s, may_stall
):
    tilt, homing = powered(**switches)
    assert (scan(homing, 0.1), asked_mm_s(tilt), tilt.lead.may_stall) == (phase, speed_mm_s, may_stall)
    assert (tilt.lead.gentle, tilt.lead.wanted, tilt.lead.unblocked) == (True, True, False)
    tilt.low_switch = tilt.high_switch = False
    assert scan(homing) == "SEEKING_SWITCH"


@pytest.mark.parametrize("end", ["low", "high"])
def test_an_active_switch_starts_nothing_before_the_drive_is_on(end):
    tilt, homing = homing_in("POWERING_ON")
    setattr(tilt, f"{end}_switch", True)
    assert scan(homing, 0.1) == "POWERING_ON"


@both_ways
@pytest.mark.parametrize(("end", "bound_mm"), [("low", 1.5), ("high", 0.9)])
def test_a_switch_that_does_not_let_go_ends_it_within_a_bound_whichever_way_the_stage_goes(
    way, end, bound_mm
):
    tilt, homing = powered(**{end: True})
    shift(tilt, way * (bound_mm - 0.01))
    assert scan(homing).startswith("LEAVING")
    shift(tilt, way * 0.02)
    assert scan(homing) == "HomingSwitchStuck"


@pytest.mark.parametrize(
    ("speed_share", "current_ma", "ends"),
    [(0.0, 1300, True), (0.15, 1300, True), (0.25, 1300, False), (0.0, 900, False)],
)
@pytest.mark.parametrize(("switch", "end"), [(True, "HomingSwitchMissing"), (False, "BACKING_OFF")])
def test_a_stall_is_a_slow_motor_at_its_limit_for_a_fifth_of_a_second(
    speed_share, current_ma, ends, switch, end
):
    tilt, homing = homing_in("SEEKING_SWITCH")
    if not switch:
        without_switch(tilt)
    scan(homing, 0.5)
    stall(tilt, speed_share, current_ma)
    assert scan(homing, 0.2) == "SEEKING_SWITCH"
    assert scan(homing, 0.03) == (end if ends else "SEEKING_SWITCH")


def test_the_seek_ends_after_a_whole_stroke_however_often_its_speed_has_changed():
    tilt, homing = homing_in("SEEKING_SWITCH")
    shift(tilt, -80.9)
    tilt.note(stop_hall_mm=tilt.lead.hall)
    assert (scan(homing), asked_mm_s(tilt)) == ("SEEKING_SWITCH", -0.15)
    shift(tilt, -0.1)
    assert scan(homing) == "HomingSwitchMissing"


@pytest.mark.parametrize("by", ["scale", "count", "spot"])
@pytest.mark.parametrize(
    ("homed_before", "switch", "above_mm", "creeps"),
    [
        (True, True, 0.45, True),
        (True, True, 0.55, False),
        (True, True, -0.55, False),
        (False, True, 1.85, True),
        (False, True, 1.95, False),
        (True, False, 0.75, True),
        (True, False, 0.85, False),
        (True, False, -5.0, True),
    ],
)
def test_it_creeps_where_the_stop_was_last_known_to_be(by, homed_before, switch, above_mm, creeps):
    tilt, homing = homing_in("SEEKING_SWITCH")
    if not switch:
        without_switch(tilt)
    hall_mm, place_mm = tilt.lead.hall, -36.0 if homed_before else 0.0
    by_spot_mm = above_mm if by == "spot" else 20.0
    tilt.witness.note(spots=(Spot(place_mm, by_spot_mm - 36.0 - hall_mm, 0),))
    if by == "scale":
        tilt.note(stop_moved_mm=0.3)
        homing._old_stop_mm = tilt.scale_mm - above_mm - 0.3
    elif by == "count":
        tilt.note(stop_hall_mm=hall_mm - above_mm)
    scan(homing)
    assert asked_mm_s(tilt) == (-0.15 if creeps else -1.5)


def test_it_speeds_up_again_where_the_stop_was_not():
    tilt, homing = homing_in("SEEKING_SWITCH")
    tilt.note(stop_hall_mm=tilt.lead.hall)
    scan(homing)
    tilt.lead.hall -= 2.0
    scan(homing)
    assert asked_mm_s(tilt) == -1.5


def test_the_switchs_edge_lies_midway_between_the_last_two_looks():
    tilt, homing = homing_in("SEEKING_SWITCH")
    shift(tilt, -1.0)
    scan(homing)
    seen_mm = tilt.scale_mm
    shift(tilt, -0.1)
    age(tilt, 0.1)
    scan(homing)
    tilt.switches[0].at_edge, tilt.lead.speed = True, -1.0
    scan(homing)
    assert (homing._switch_mm, homing._switch_doubt_mm) == pytest.approx((seen_mm, 0.1))


@pytest.mark.parametrize(
    ("past_mm", "doubt_mm", "stalls", "end"),
    [
        (1.29, 0.0, False, "APPROACHING_STOP"),
        (1.31, 0.0, False, "HomingStopMissing"),
        (1.39, 0.1, True, "BACKING_OFF"),
        (0.71, 0.0, True, "BACKING_OFF"),
        (0.69, 0.0, True, "HomingStopMisplaced"),
        (0.69, 0.0, False, "APPROACHING_STOP"),
    ],
)
def test_the_stop_must_lie_where_the_switch_says(past_mm, doubt_mm, stalls, end):
    tilt, homing = homing_in("APPROACHING_STOP")
    assert (asked_mm_s(tilt), tilt.lead.unblocked) == (-0.15, True)
    tilt.tracker.position, homing._switch_doubt_mm = homing._switch_mm - past_mm, doubt_mm
    stall(tilt, 0.0 if stalls else 1.0)
    assert scan(homing, 0.25) == end


def test_no_leg_lasts_much_longer_than_its_way_takes():
    tilt, homing = homing_in("APPROACHING_STOP")
    stall(tilt, 1.0)
    assert (scan(homing, 17.9), scan(homing, 0.2)) == ("APPROACHING_STOP", "CommandTimedOut")


def test_a_stage_that_cannot_back_out_is_named_but_the_drive_has_time_to_turn_round():
    tilt, homing = homing_in("BACKING_OFF")
    stall(tilt)
    assert tilt.lead.may_stall and 0 < asked_mm_s(tilt) <= 0.15
    assert (scan(homing, 0.26), scan(homing, 0.04)) == ("BACKING_OFF", "HomingContactUnclear")


def test_it_backs_off_clear_of_the_softest_stop_and_later_just_clear_of_the_contact():
    tilt, homing = homing_in("BACKING_OFF")
    stall(tilt, 1.0, 100)
    shift(tilt, 0.12)
    assert scan(homing) == "BACKING_OFF"
    homing._contacts.append(Contact(tilt.scale_mm - 0.044, 0.0, 0.0))
    assert scan(homing) == "BACKING_OFF"
    shift(tilt, 0.002)
    assert scan(homing) == "TOUCHING_STOP"


@pytest.mark.parametrize(
    ("cycle_s", "lag_s", "speed_mm_s"),
    [(0.01, 0.0, 0.01357), (0.01, 0.04, 0.0407), (0.1, 0.0, 0.01), (0.005, 0.4, 0.15)],
)
def test_a_touch_is_fast_enough_to_slide_and_slow_enough_to_be_sampled(cycle_s, lag_s, speed_mm_s):
    tilt, homing = homing_in("BACKING_OFF")
    report(tilt.lead, cycle_s=cycle_s)
    tilt.lead.response.behind, tilt.lead.response.ramps = lag_s + 0.6 * cycle_s, 1.0
    assert homing._touch_mm_s == pytest.approx(speed_mm_s, rel=0.01)


@pytest.mark.parametrize(
    ("apart_um", "stalls", "end"),
    [
        (-31, False, "HomingContactUnclear"),
        (-29, False, "TOUCHING_STOP"),
        (31, True, "HomingContactUnclear"),
        (31, False, "TOUCHING_STOP"),
    ],
)
def test_a_later_contact_must_be_where_the_first_was(apart_um, stalls, end):
    tilt, homing = homing_in("TOUCHING_STOP")
    tilt.tracker.position = homing._stall_mm + apart_um / 1000
    stall(tilt, current_ma=1300 if stalls else 100)
    assert (scan(homing, 0.2), scan(homing, 0.05)) == (end if apart_um < 0 else "TOUCHING_STOP", end)


@pytest.mark.parametrize(
    ("errors_um", "end"),
    [
        ((0.4, 0.4), "RETREATING"),
        ((0.5, 0.5, 0.5), "RETREATING"),
        ((3.0,) * 5, "RETREATING"),
        ((3.3,) * 5, "HomingContactUnclear"),
        ((None, 0.1, 0.1), "RETREATING"),
        ((None, 0.1, None), "HomingContactUnclear"),
    ],
)
def test_it_touches_until_it_is_sure_and_forgives_one_spoilt_touch(monkeypatch, errors_um, end):
    tilt, homing = homing_in("TOUCHING_STOP")
    stall_mm, left_um = homing._stall_mm, list(errors_um)

    def fit(*_):
        if (error_um := left_um.pop(0)) is None:
            raise UnclearContact("spoilt")
        return Contact(stall_mm + 0.02, error_um / 1000, 300.0)

    monkeypatch.setattr(homing_module, "fit_contact", fit)
    while True:
        tilt.tracker.position = stall_mm + 0.01
        stall(tilt)
        if (phase := scan(homing)) != "BACKING_OFF":
            break
        tilt.tracker.position = stall_mm + 0.13
        assert (scan(homing), homing._stall_mm) == ("TOUCHING_STOP", stall_mm)
    assert (phase, left_um) == (end, [])
    if end == "RETREATING":
        assert asked_mm_s(tilt) == 0.5
        assert homing.result.switch_to_stop_mm == pytest.approx(homing._switch_mm - stall_mm - 0.02)


@pytest.mark.parametrize(
    ("speed_mm_s", "age_s", "new", "counts"),
    [
        (-0.01, 0.0, True, (1, 1)),
        (0.01, 0.0, True, (0, 0)),
        (-0.01, 0.06, True, (0, 0)),
        (-0.01, 0.0, False, (0, 1)),
    ],
)
def test_a_touch_takes_only_fresh_samples_on_the_way_in(speed_mm_s, age_s, new, counts):
    tilt, homing = homing_in("TOUCHING_STOP")
    tilt.lead.speed, tilt.lead.current_is_new = speed_mm_s, new
    age(tilt, age_s)
    scan(homing)
    assert (len(homing._samples), len(homing._gaps)) == counts


def test_a_current_is_paired_with_where_the_stage_was_when_it_was_measured():
    tilt, homing = homing_in("TOUCHING_STOP")
    tilt.lead.speed, places_mm = -0.01, []
    report(tilt.lead, current_ma=Reading(333, True, 0.02))
    for number in range(5):
        shift(tilt, -0.001)
        places_mm.append(tilt.scale_mm)
        tilt.lead.current_is_new = number == 4
        scan(homing)
    assert homing._samples == [(places_mm[2], 333)]


def test_without_its_switch_it_retreats_by_the_switchs_distance():
    tilt, homing = homing_in("RETREATING")
    without_switch(tilt)
    shift(tilt, 0.99)
    assert scan(homing) == "RETREATING"
    shift(tilt, 0.02)
    assert (scan(homing), asked_mm_s(tilt)) == ("COMING_TO_REST", 0)


def test_the_zero_is_set_at_rest_with_the_power_off_and_lies_at_the_true_stop():
    tilt, homing = homing_in("COMING_TO_REST")
    assert (scan(homing, 0.5), tilt.referenced) == ("COMING_TO_REST", False)
    bench, _ = frozen("initialize", Homing, "DONE")
    tilt = bench.assembly.tilt
    assert tilt.position == pytest.approx(bench.truth.stage_mm, abs=0.003)
    assert not tilt.lead.wanted and 0.002 < tilt.witness.known.play < 0.02
    assert (bench.shown.counters.homings, bench.shown.homing.shift_um) == (1, None)


def test_a_second_homing_tells_how_far_the_stop_has_moved_and_seeks_no_faster_than_the_axis_may():
    tilt = unread("tilt.speed_mm_s=1").tilt
    tilt.witness.note(former_zero=1000)
    homing = Homing(tilt)
    assert homing._seek_mm_s == 1
    without_switch(tilt)
    homing._contacts = [Contact(0.102, 0.0001, 300.0)]
    homing._conclude_and_retreat()
    assert homing.result[:2] == (pytest.approx(2.0), None)


def test_the_retreat_ends_off_the_switch_however_near_that_is():
    tilt, homing = homing_in("RETREATING")
    shift(tilt, 1.2)
    assert scan(homing) == "RETREATING"
    shift(tilt, -0.5)
    tilt.low_switch = False
    assert scan(homing) == "COMING_TO_REST"


def test_the_edge_stays_where_it_was_seen_and_the_seek_starts_softly():
    tilt, homing = homing_in("SEEKING_SWITCH")
    edge_mm = homing._switch_mm
    shift(tilt, -0.5)
    scan(homing)
    assert (homing._switch_mm, tilt.lead.axis._profile.abrupt) == (edge_mm, False)
    assert homing_in("APPROACHING_STOP")[0].lead.axis._profile.abrupt


@pytest.mark.parametrize(("age_s", "count"), [(0.0, 1), (0.06, 0)])
def test_backing_off_takes_fresh_samples_of_its_own(age_s, count):
    tilt, homing = homing_in("RETREATING")
    homing._leaving_gaps.clear()
    homing._back_off()
    age(tilt, age_s)
    tilt.lead.current_is_new = True
    homing._sample_leaving(0.01)
    assert [len(each) for each in (homing._leaving, homing._leaving_gaps, homing._trail)] == [count] * 3
    assert asked_mm_s(tilt) == pytest.approx(min(5 * homing._touch_mm_s, 0.15))
    homing._touch_stop()
    assert (homing._samples, homing._gaps, len(homing._trail)) == ([], [], 0)


@pytest.mark.parametrize(
    ("blind", "play_mm", "kept_mm"), [(False, 0.007, 0.007), (False, 0.05, 0.02), (True, 0.007, None)]
)
def test_the_play_is_the_gap_just_before_the_contact_less_that_on_the_way_out(blind, play_mm, kept_mm):
    tilt, homing = homing_in("COMING_TO_REST")
    contact_mm = sum(contact.scale_mm for contact in homing._contacts) / len(homing._contacts)
    homing._gaps = [(contact_mm + um / 1000, 0.0 if -2 <= um <= 18 else 1.0) for um in range(-50, 50)]
    homing._leaving_gaps.extend([-play_mm] * 10)
    tilt.blind = blind
    homing._set_zero()
    assert (tilt.witness.known.play, tilt.lead.wanted, tilt.referenced) == (
        pytest.approx(kept_mm),
        False,
        True,
    )
