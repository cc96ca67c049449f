"""Stop, retarget, refusals, the lock and manual mode."""

import copy
import math
from itertools import pairwise

import pytest

from controller.mechanism.api.commands import (
    Calibrate,
    Configure,
    GoTo,
    Initialize,
    Jog,
    Lock,
    MoveTo,
    Outcome,
    Reset,
    SetManual,
    Stop,
    Teach,
    Unlock,
)
from controller.mechanism.api.snapshot import State
from controller.settings.schema import Settings
from tests.mechanism.bench import CASSEGRAIN_MM, COUNT_DEG, Bench, initialized

PUBLISHED = ("rotation.sequence=published",)


def assert_only_slows(bench, command_id):
    """Stops, and checks each demand from the one before the stop."""
    demands = [bench.outputs[:3]]
    stop = bench.send(Stop())
    demands.append(bench.outputs[:3])
    assert bench.wait(stop, lambda bench: demands.append(bench.outputs[:3])).outcome is Outcome.DONE
    for motor in zip(*demands, strict=True):
        for before, after in pairwise(demand.speed_rpm for demand in motor):
            assert abs(after) <= abs(before)
            assert after * before >= 0
    assert bench.ended[command_id].outcome is Outcome.ABORTED
    bench.assert_at_rest()


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    ("command", "settings"), [(MoveTo(27.0, 2.0), ()), (MoveTo(19.0), PUBLISHED), (Calibrate(), ())]
)
def test_a_stop_in_any_phase_only_slows_and_the_next_command_works(command, settings):
    running = initialized(settings=settings)
    powered_s = running.truth.powered_s
    command_id, phase, phase_scans = running.send(command), None, 0
    while command_id not in running.ended:
        now = (running.shown.rotation.phase, running.shown.stage.phase)
        phase, phase_scans = now, phase_scans + 1 if now == phase else 0
        if phase_scans in (0, 70, 200):
            bench = copy.deepcopy(running)
            assert_only_slows(bench, command_id)
            assert not bench.shown.in_position or bench.truth.powered_s == powered_s
            if bench.shown.state is State.IDLE:
                bench.do(MoveTo(20.5))
                bench.assert_holds(20.5)
            bench.assert_unharmed()
        running.step()


def test_a_stop_in_the_scan_of_the_move_powers_nothing():
    bench = initialized()
    powered_s = bench.truth.powered_s
    move, stop = bench.step(MoveTo(90.0), Stop())
    bench.run(1)
    assert [bench.ended[reply.command_id].outcome for reply in (move, stop)] == [
        Outcome.ABORTED,
        Outcome.DONE,
    ]
    assert bench.truth.powered_s == powered_s


@pytest.mark.parametrize(
    ("command", "words"),
    [
        *(
            (MoveTo(bad), "outside the travel, -2.7° to 270.2°")
            for bad in (math.nan, math.inf, 1e308, -3, 271)
        ),
        *((MoveTo(20.0, bad), "outside the travel, -0.3") for bad in (math.nan, -math.inf, 46, -1)),
        (MoveTo(), "Give a rotation"),
        (GoTo("coude"), "cassegrain, nasmyth_a, folded_front, nasmyth_b, folded_rear"),
        (Jog("pos", 1.0), "manual mode"),
        (Lock(" "), "needs a reason"),
        (Lock("bell\a"), "needs a reason"),
        (Teach("a/b"), "letters, digits"),
    ],
)
def test_a_bad_command_is_refused_with_the_reason_and_changes_nothing(command, words):
    bench = initialized()
    powered_s = bench.truth.powered_s
    assert words in bench.refusal(command)
    bench.run(0.5)
    assert (bench.truth.powered_s, bench.alarms, bench.shown.in_position) == (powered_s, [], True)


def test_nothing_moves_before_initialize():
    bench = Bench()
    bench.run(1)
    for command in (GoTo("cassegrain"), MoveTo(10.0), Calibrate(), Teach("here")):
        assert "not initialized" in bench.refusal(command)
    bench.do(Reset())
    bench.run(5)
    assert (bench.truth.powered_s, bench.shown.state, bench.shown.tilt_deg) == (0, State.UNINITIALIZED, None)


@pytest.mark.parametrize("command", [GoTo("CASSEGRAIN"), MoveTo(20.0), MoveTo(20.0 + COUNT_DEG / 2, 0.0)])
def test_a_move_to_where_it_is_ends_at_once_with_the_motors_off(command):
    bench = initialized(at=(20.0, 0.0))
    powered_s = bench.truth.powered_s
    assert bench.do(command).duration_s == 0
    assert bench.truth.powered_s == powered_s
    bench.assert_holds(20.0)


def test_after_a_stop_a_move_that_does_not_turn_restores_the_preload():
    bench = initialized()
    bench.send(MoveTo(60.0))
    bench.run(5)
    bench.do(Stop())
    assert abs(bench.truth.preload_nm) < 2
    angle_deg = bench.truth.encoder_deg
    bench.do(GoTo("cassegrain"))
    bench.assert_holds(angle_deg, CASSEGRAIN_MM)


@pytest.mark.one_in(7)
@pytest.mark.parametrize("settings", [(), PUBLISHED])
@pytest.mark.parametrize("after_s", [0.01, 0.5, 2.0, 4.5, 7.8])
@pytest.mark.parametrize("second", [(20.0, 0.0), (31.0, 3.6), (45.0, 8.0)], ids=["back", "near", "further"])
def test_a_new_target_aborts_the_move_and_is_reached(second, after_s, settings):
    bench = initialized(settings=settings)
    first = bench.send(MoveTo(38.0, 7.0))
    bench.run(after_s)
    bench.do(MoveTo(*second))
    assert bench.ended[first].outcome is Outcome.ABORTED
    bench.assert_holds(second[0])
    assert bench.truth.tilt_deg == pytest.approx(second[1], abs=0.01)
    assert max(bench.truth.peak_motor_rpm.values()) < 4510
    bench.assert_unharmed()


@pytest.mark.one_in(2)
@pytest.mark.parametrize("settings", [(), PUBLISHED])
def test_a_new_target_in_the_first_scan_of_any_phase_is_reached(settings):
    running, before = initialized(settings=settings), None
    first = running.send(MoveTo(21.0, 0.2))
    while first not in running.ended:
        if running.shown.rotation.phase != before:
            before, bench = running.shown.rotation.phase, copy.deepcopy(running)
            bench.do(MoveTo(19.0))
            bench.assert_holds(19.0)
        running.step()


def test_in_position_never_stands_beside_a_requested_focus_that_was_not_reached():
    bench = initialized()
    bench.send(GoTo("nasmyth_b"))
    bench.run(1)
    bench.do(Stop())
    bench.do(Calibrate())
    assert (bench.shown.in_position, bench.shown.requested_focus) == (True, "")
    bench.do(GoTo("cassegrain"))
    bench.do(changed(bench, "positions", cassegrain={"tilt_deg": 0.5}))
    assert (bench.shown.requested_focus, bench.shown.focus) == ("", "")


@pytest.mark.long
def test_the_mirror_tilts_while_the_rotation_rests_on_a_switch():
    bench = initialized({"rotation_deg": -3.3, "elevation_deg": 0})
    bench.do(MoveTo(tilt_deg=30.0))
    bench.assert_holds()


def test_a_settle_window_of_no_counts_means_the_nearest_count():
    bench = initialized(settings=["rotation.settle_counts=0"])
    bench.do(MoveTo(20.1))
    assert bench.truth.encoder_deg == pytest.approx(20.1, abs=COUNT_DEG / 2)


def test_a_target_further_on_is_taken_without_slowing():
    bench, speeds = initialized(), []
    bench.send(MoveTo(50.0))
    bench.run(5)
    bench.send(MoveTo(70.0))
    bench.run(8, lambda bench: speeds.append(bench.truth.rotation_speed_deg_s))
    assert min(speeds) > 2.7


@pytest.mark.parametrize("second", [MoveTo(rotation_deg=22.0), MoveTo(tilt_deg=1.0)])
def test_an_axis_that_the_new_move_does_not_name_stops(second):
    bench = initialized()
    bench.send(GoTo("nasmyth_b"))
    bench.run(4)
    bench.do(second)
    bench.assert_holds(second.rotation_deg)
    assert bench.truth.rotation_deg < 33
    assert bench.truth.stage_mm < -27


@pytest.mark.one_in(2)
@pytest.mark.parametrize(("start_deg", "target_deg"), [(-3.5, 5.0), (273.5, 265.0)])
def test_from_a_switch_the_way_out_is_refused_and_the_way_back_is_open(start_deg, target_deg):
    bench = initialized({"rotation_deg": start_deg})
    assert "outside the travel" in bench.refusal(MoveTo(start_deg * 1.001))
    bench.do(GoTo("cassegrain"))
    bench.do(MoveTo(target_deg))
    bench.assert_holds(target_deg)
    bench.assert_unharmed()


@pytest.mark.parametrize("inhibit", ["lock", "inhibit.active", "inhibit.broken_wire"])
def test_an_inhibit_stops_and_refuses_and_nothing_resumes_after_it(inhibit):
    bench = initialized()
    move = bench.send(GoTo("nasmyth_b"))
    bench.run(3)
    bench.send(Lock("exposure 12")) if inhibit == "lock" else bench.machine.inject(inhibit)
    assert bench.wait(move).outcome is Outcome.ABORTED
    for command in (GoTo("nasmyth_a"), Initialize(), Calibrate()):
        assert ("exposure 12" if inhibit == "lock" else "inhibit input") in bench.refusal(command)
    assert "Inhibited" in bench.alarms
    powered_s = bench.truth.powered_s
    bench.do(Unlock())
    bench.machine.clear()
    bench.run(3)
    assert (bench.truth.powered_s, bench.alarms) == (powered_s, ["AwayFromFocus"])
    bench.do(MoveTo(25.0))


@pytest.mark.parametrize(
    ("jog", "moved"),
    [
        (Jog("rotation", -1.0), (-1.0, 0.0, 0.0)),
        (Jog("pos", 1.0), (1.0, -6.0, 0.0)),
        (Jog("ABL", 1.0), (0.0, 6.0, 0.0)),
        (Jog("tilt", 0.3), (0.0, 0.0, 0.3)),
    ],
)
def test_each_motor_jogs_slowly_before_homing(jog, moved):
    bench = Bench({"rotation.clutch_start_deg": 12.0})
    bench.run(0.5)
    bench.do(SetManual(True))
    before = bench.truth
    bench.do(jog)
    after = bench.truth
    assert after.rotation_deg - before.rotation_deg == pytest.approx(moved[0], abs=0.03)
    assert after.clutch_offset_deg - before.clutch_offset_deg == pytest.approx(moved[1], abs=0.2)
    assert after.stage_mm - before.stage_mm == pytest.approx(moved[2], abs=0.01)
    assert max(after.peak_motor_rpm.values()) < 450
    assert bench.shown.state is State.UNINITIALIZED
    bench.assert_at_rest()


def test_jogs_are_bounded_by_distance_soft_limits_and_switches():
    bench = initialized()
    bench.do(SetManual(True))
    assert "Manual mode is on" in bench.refusal(GoTo("nasmyth_a"))
    for jog, words in [
        (Jog("pos", 5.1), "up to 5"),
        (Jog("tilt", math.nan), "up to 2"),
        (Jog("tilt", -0.6), "outside -34.5"),
        (Jog("focus", 1), "pos, abl, rotation, tilt"),
    ]:
        assert words in bench.refusal(jog)

    unhomed = Bench({"stage_mm": 43.9})
    unhomed.run(0.5)
    unhomed.do(SetManual(True))
    assert unhomed.attempt(Jog("tilt", 2.0)).outcome is Outcome.FAILED
    assert unhomed.alarms == ["LimitSwitch"]
    unhomed.do(Reset())
    assert "on that limit switch" in unhomed.refusal(Jog("tilt", 0.1))
    unhomed.do(Jog("tilt", -0.5))
    unhomed.assert_unharmed()


def test_a_taught_position_is_a_focus_from_then_on():
    bench = initialized(at=(23.4, 1.5))
    assert (bench.shown.focus, bench.alarms) == ("", ["AwayFromFocus"])
    bench.do(Teach("Bench Port"))
    assert (bench.shown.focus, bench.alarms) == ("Bench Port", [])
    taught = bench.truth
    bench.do(MoveTo(20.0, 0.0))
    bench.do(GoTo("bench-port"))
    bench.assert_holds(taught.encoder_deg, taught.stage_mm)


def changed(bench, table, **values):
    keys = bench.rig.core.settings.model_dump()
    keys[table] |= values
    return Configure(Settings.model_validate(keys))


def test_new_settings_apply_at_rest_and_keep_the_references_that_they_do_not_touch():
    bench = initialized()
    bench.do(changed(bench, "rotation", speed_deg_s=1.0))
    bench.assert_holds(bench.start_deg)
    move = bench.send(MoveTo(25.0))
    assert "moving" in bench.refusal(changed(bench, "rotation", speed_deg_s=2.0))
    assert bench.wait(move).duration_s > 5
    bench.do(changed(bench, "homing", stop_mm=-36.1))
    assert (bench.shown.state, bench.shown.rotation.referenced) == (State.UNINITIALIZED, True)
    assert "clutch" not in bench.do(Initialize()).message


def test_the_drives_keep_their_ramp_until_a_restart_so_the_fence_does_too():
    plain, hurried = initialized(), initialized()
    hurried.do(changed(hurried, "rotation", quick_stop_deg_s2=50.0))
    plain.step()
    for bench in (plain, hurried):
        bench.send(MoveTo(60.0))
        bench.run(5)
    assert hurried.outputs.pos.fence_counts == pytest.approx(plain.outputs.pos.fence_counts, rel=0.02)


@pytest.mark.parametrize("goal", [MoveTo(31.0), MoveTo(tilt_deg=0.1)])
def test_a_new_target_is_reached_when_pos_is_off_already_and_abl_still_winds(goal):
    bench = initialized()
    bench.send(MoveTo(29.0))
    rotation = bench.assembly.rotation
    bench.until(lambda _: rotation.in_motion and not rotation.pos.wanted, limit_s=10)
    bench.do(goal)
    bench.assert_holds(goal.rotation_deg or bench.shown.rotation.target, bench.shown.stage.target)


@pytest.mark.one_in(4)
@pytest.mark.parametrize(
    ("goal", "settings"),
    [
        (MoveTo(29.0, 1.0), ()),
        (MoveTo(11.0, 0.1), ()),
        (MoveTo(20.3, 0.1), ()),
        (MoveTo(22.0), ("rotation.sequence=published",)),
    ],
)
def test_a_new_target_at_any_change_of_any_motor_is_taken_and_sends_none_far_away(goal, settings):
    running, before = initialized(settings=settings), None
    first = running.send(goal)
    while first not in running.ended:
        axes = [motor.axis for motor in running.assembly.motors]
        now = [
            (axis.state, axis.powered, axis.remaining_s > 0, abs(axis.setpoint.acceleration) > 3)
            for axis in axes
        ]
        if now != before:
            before, bench = now, copy.deepcopy(running)
            bench.send(MoveTo(running.truth.encoder_deg + 2))
            bench.run(0.2)
            assert bench.shown.state is State.MOVING, bench.alarms
            assert all(
                abs(motor.axis.destination - motor.axis.position) < 12 for motor in bench.assembly.motors
            )
        running.step()


@pytest.mark.one_in(2)
@pytest.mark.parametrize("restart", [False, True])
def test_a_preload_whose_proof_was_cut_short_is_proven_before_the_mirror_is_in_position(restart):
    bench = initialized({"elevation_deg": 90})
    bench.send(MoveTo(2.0))
    bench.run(4)
    bench.machine.inject("abl.limiter_slip")
    bench.until(lambda bench: not bench.assembly.rotation.pos.wanted)
    bench.do(Stop())
    if restart:
        bench.rig.restart()
        bench.do(Initialize())
    assert bench.attempt(MoveTo(2.0)).message.startswith("PreloadMissing")
    assert bench.truth.clutch_nm < 0.1 and not bench.shown.in_position


def test_so_is_one_that_a_jog_has_touched():
    bench = initialized()
    target_deg = bench.shown.rotation.target
    for command in (SetManual(True), Jog("abl", 0.05), SetManual(False)):
        bench.do(command)
    bench.send(MoveTo(target_deg))
    bench.run(0.2)
    assert bench.truth.motors_powered


def test_a_tilt_that_lands_and_is_sent_on_before_its_verdict_forgets_its_side_of_the_play():
    bench = initialized()
    tilt = bench.assembly.tilt
    bench.send(MoveTo(45.0, 0.5))
    bench.run(1)
    bench.until(lambda _: tilt.off)
    assert tilt.way == 1
    bench.send(MoveTo(45.0, 0.0))
    bench.run(0.6)
    assert (bench.truth.stage_speed_mm_s < 0, tilt.way) == (True, 0)


@pytest.mark.one_in(3)
@pytest.mark.parametrize(("first", "tilt_deg"), [(MoveTo(21.0), 0.3), (MoveTo(21.0, 0.6), 0.0)])
@pytest.mark.parametrize("homed", [False, True])
def test_a_new_target_for_the_rotation_does_not_leave_a_tilt_that_was_homing_at_its_switch(
    first, tilt_deg, homed
):
    bench = initialized(at=(20.0, 0.3))
    bench.assembly.tilt.note(drift_mm=0.02)
    bench.send(first)
    bench.until(lambda bench: bench.shown.stage.phase == ("travelling" if homed else "seeking switch"))
    bench.do(MoveTo(20.5))
    bench.assert_holds(20.5)
    assert bench.truth.tilt_deg == pytest.approx(tilt_deg, abs=0.005)
