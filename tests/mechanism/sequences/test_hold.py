"""The end of a move, step by step: the run-up, the landing, and the look with the motor off."""

import pytest

from controller.mechanism.sequences.hold import Step
from controller.mechanism.sequences.state_machine import Fault
from controller.mechanism.sequences.tilt_move import TiltMove
from controller.motion.axis import AxisState
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import age, frozen, report, scan, unread

UM = 0.001
both_stories = pytest.mark.parametrize(("story", "way"), [("move", 1), ("move down", -1)])


def tilting(phase, story="move", later_s=0.0):
    bench, move = frozen(story, TiltMove, phase, later_s)
    return bench.assembly.tilt, move


def looking(error_um, landings=1, landing_s=0.5):
    tilt, move = tilting("CHECKING", later_s=0.1)
    tilt.position, move._landings, move._landing_s = move.target + error_um * UM, landings, landing_s
    return tilt, move


@pytest.mark.parametrize(
    ("distance_um", "phase"), [(0.3, "CHECKING"), (1, "POWERING_ON"), (-1, "POWERING_ON")]
)
def test_an_axis_within_its_settle_window_is_not_switched_on(distance_um, phase):
    tilt = initialized().assembly.tilt
    assert scan(TiltMove(tilt, tilt.position + distance_um * UM)) == phase
    assert tilt.lead.wanted is (phase == "POWERING_ON")


def test_an_axis_without_a_target_stays_where_it_was_first_asked_or_halts():
    tilt = initialized().assembly.tilt
    move = TiltMove(tilt, None)
    assert scan(move) == "CHECKING"
    first_mm = move.aim()
    tilt.position += 1
    assert move.aim() == first_mm == pytest.approx(-34.0, abs=UM)

    tilt, _ = tilting("TRAVELLING", later_s=1)
    assert scan(TiltMove(tilt, 0.0)) == "POWERING_ON"
    assert scan(TiltMove(tilt, None), 0.1) == "HALTING"
    assert tilt.lead.axis.destination < tilt.position + 2


def test_nothing_travels_before_its_drive_is_on():
    tilt, move = tilting("POWERING_ON")
    assert (scan(move, 4.9), tilt.in_motion) == ("POWERING_ON", False)
    assert scan(move, 0.2) == "CommandTimedOut"


def test_a_travel_has_its_planned_time_and_little_more():
    tilt, move = tilting("TRAVELLING")
    planned_s = tilt.lead.axis.remaining_s
    assert (scan(move, planned_s + 5), scan(move, 1)) == ("TRAVELLING", "CommandTimedOut")


@both_stories
def test_a_travel_ends_a_run_up_short_of_the_target(story, way):
    tilt, move = tilting("TRAVELLING", story)
    assert way * (move.target - tilt.lead.axis.destination) == pytest.approx(tilt.run_up)


@pytest.mark.parametrize(("end", "way"), [(0, -1), (1, 1)])
@pytest.mark.parametrize("outside_um", [2, 500])
def test_a_target_on_a_soft_limit_is_come_up_to_from_inside_unless_there_is_room_outside(
    end, way, outside_um
):
    tilt, _ = tilting("TRIMMING")
    move = TiltMove(tilt, tilt.travel[end])
    move._choose_way(move.target + way * outside_um * UM)
    assert move._way == (way if outside_um < 100 else -way)


@pytest.mark.parametrize(("end", "way"), [(0, -1), (1, 1)])
def test_no_travel_is_planned_beyond_a_soft_limit_or_further_out_than_the_axis_stands(end, way):
    tilt, move = tilting("TRIMMING")
    limit_mm = tilt.travel[end]
    assert move._move_to(limit_mm + way).position == limit_mm
    tilt.lead.axis.position = limit_mm + way * 0.2
    assert move._move_to(limit_mm + way).position == limit_mm + way * 0.2
    assert move._move_to(limit_mm + way * 0.1).position == limit_mm + way * 0.1


@both_stories
@pytest.mark.parametrize(
    ("left_s", "run_ups", "speed_mm_s", "phase"),
    [
        (0.1, 0.5, 0.001, "TRIMMING"),
        (0.4, 1.0, 0.001, "TRAVELLING"),
        (0.1, 1.0, 0.5, "TRAVELLING"),
        (0.0, 1.0, 0.5, "TRIMMING"),
        (0.1, 0.1, 0.0, "TRAVELLING"),
        (0.0, 0.1, 0.0, "TAKING_A_RUN_UP"),
        (0.0, -1.0, 0.0, "TAKING_A_RUN_UP"),
    ],
)
def test_the_crawl_takes_over_only_with_room_and_from_a_low_speed(
    story, way, left_s, run_ups, speed_mm_s, phase
):
    tilt, move = tilting("TRAVELLING", story)
    axis = tilt.lead.axis
    axis._time_s, axis.speed = axis._profile.duration_s - left_s, way * speed_mm_s
    tilt.position = axis.position = move.target - way * run_ups * tilt.run_up
    assert scan(move) == phase


@both_stories
def test_the_power_goes_off_as_far_ahead_as_the_motor_will_run_on(story, way):
    def phase(to_go_um, speed_mm_s):
        tilt, move = tilting("TRIMMING", story)
        tilt.position, tilt.lead.speed = move.target - way * to_go_um * UM, way * speed_mm_s
        tilt.overrun.seconds = 0.009  # 20 ms, with the line's delay and half a scan
        return scan(move), tilt.lead.wanted

    assert phase(0.42, 0.02) == phase(0.01, -0.02) == ("TRIMMING", True)
    assert phase(0.38, 0.02) == phase(-0.01, -0.02) == phase(-5, 0.0) == ("POWERING_OFF", False)


def test_a_crawl_that_never_arrives_is_not_settled():
    tilt, move = tilting("TRIMMING")
    allowed_s = 5 + 2 * 0.08 / tilt.crawl
    assert (scan(move, allowed_s - 0.1), scan(move, 0.2)) == ("TRIMMING", "NotSettled")


@both_stories
def test_the_side_of_the_play_is_noted_and_the_look_waits_for_the_drive_to_be_off(story, way):
    tilt, move = tilting("POWERING_OFF", story)
    assert (scan(move, 0.5), tilt.way) == ("POWERING_OFF", way)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("landings", "landing_s", "passes_um", "fails_um"),
    [(1, 0.5, 0.45, 0.9), (2, 0.5, 1.2, 1.3), (1, 1.1, 1.2, 1.3), (4, 0.5, 1.2, 1.3), (5, 0.5, 2.05, 2.15)],
)
def test_later_landings_are_judged_more_mildly(sign, landings, landing_s, passes_um, fails_um):
    assert scan(looking(sign * passes_um, landings, landing_s)[1], 0.2) == "DONE"
    assert scan(looking(sign * fails_um, landings, landing_s)[1], 0.2) == "TRYING_AGAIN"


@pytest.mark.parametrize(
    ("setting", "landings", "tolerance_um"),
    [("settle_um=1", 2, 2.1), ("settle_um=2.5", 2, 2.5), ("settle_um=2.5", 5, 2.5)],
)
def test_that_mildness_keeps_clear_of_the_hold_window_but_never_undercuts_the_settle_window(
    setting, landings, tolerance_um
):
    move = TiltMove(unread(f"tilt.{setting}").tilt, 0.0)
    move._landings = landings
    assert move._tolerance == pytest.approx(tolerance_um * UM)


@pytest.mark.parametrize("spoil", [age, lambda tilt: report(tilt.lead, speed_rpm=30)], ids=["old", "turning"])
def test_no_verdict_is_given_on_an_old_sample_or_a_turning_motor(spoil):
    tilt, move = looking(0)
    spoil(tilt)
    assert scan(move, 1) == "CHECKING"


def test_the_look_lasts_long_enough_for_shake_to_average_out():
    tilt, move = looking(0)
    tilt.lead.wanted = True
    scan(move)
    tilt.lead.wanted = False
    assert (scan(move, 0.18), scan(move, 0.04)) == ("CHECKING", "DONE")


def test_the_sixth_miss_is_the_last():
    tilt, move = looking(5, landings=6)
    assert (scan(move, 0.2), tilt.lead.wanted) == ("NotSettled", False)


def test_so_is_the_sixth_start():
    _, move = tilting("POWERING_ON")
    for _ in range(5):
        move._power_on()
    with pytest.raises(Fault, match="NotSettled"):
        move._power_on()


@pytest.mark.parametrize("sign", [1, -1])
def test_after_a_miss_it_backs_away_by_a_run_up_and_lands_anew(sign):
    bench, move = frozen("move", TiltMove, "CHECKING", 0.1)
    tilt, axis = bench.assembly.tilt, bench.assembly.tilt.lead.axis
    move.target += sign * 1.5 * UM
    assert (scan(move, 0.5), tilt.lead.wanted) == ("TRYING_AGAIN", True)
    bench.until(lambda _: move.phase is Step.TAKING_A_RUN_UP, limit_s=1)
    assert sign * (move.target - axis.setpoint.position) == pytest.approx(2 * tilt.run_up, rel=0.05)
    assert scan(move, 1) == "TAKING_A_RUN_UP" and move._landing_s > 1

    tilt.position = axis.position = move.target - sign * 1.1 * tilt.run_up
    age(tilt)
    assert scan(move) == "TAKING_A_RUN_UP"
    age(tilt, 0.0)
    assert (scan(move), move._landings, axis.setpoint.position) == ("TRIMMING", 2, move.target)
    assert (axis.crawl, axis.state) == (tilt.crawl, AxisState.DISCRETE_MOTION)


@pytest.mark.parametrize(
    ("overshoot_um", "learnt_s"), [(0.2, 0.003), (-0.2, -0.003), (2, 0.006), (-2, -0.006)]
)
def test_each_landing_teaches_the_overrun_once_and_by_a_bounded_step(overshoot_um, learnt_s):
    tilt, move = tilting("POWERING_OFF")
    tilt.position, before_s = move.target + overshoot_um * UM, tilt.overrun.seconds
    scan(move, 0.15)
    assert tilt.overrun.seconds == before_s
    scan(move, 0.5)
    assert tilt.overrun.seconds - before_s == pytest.approx(learnt_s)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_overrun_is_bounded(sign):
    tilt = initialized().assembly.tilt
    for _ in range(50):
        tilt.learn_overrun(sign)
    assert tilt.overrun.seconds == sign * 0.1


@pytest.mark.parametrize("sign", [1, -1])
def test_an_axis_that_is_done_must_hold_while_the_other_travels(sign):
    bench, move = frozen("move", TiltMove, "DONE")
    tilt, whole = bench.assembly.tilt, bench.rig.core._executive.activity
    tilt.position = move.target + sign * 2.9 * UM
    assert scan(whole) == "MOVING"
    tilt.position += sign * 0.2 * UM
    tilt.reading = tilt.reading._replace(valid=False)
    assert scan(whole) == "MOVING"
    tilt.reading = tilt.reading._replace(valid=True)
    assert scan(whole) == "NotSettled"
