"""The host dies, stalls or restarts."""

import copy
import random

import pytest

from controller.mechanism.api.commands import GoTo, Initialize, Lock, MoveTo, Outcome, Reset, Stop, Unlock
from controller.mechanism.api.snapshot import State
from tests.mechanism.bench import CASSEGRAIN_MM, Bench, initialized

BRAKING = ["ahead", "crossing"]


def assert_stops_alone(running, cut):
    bench = copy.deepcopy(running)
    before = bench.truth
    cut(bench)
    after = bench.truth
    assert all(abs(rpm) < 1 for rpm in after.motor_rpm.values())
    assert abs(after.rotation_deg - before.rotation_deg) <= 1.5
    assert abs(after.stage_mm - before.stage_mm) <= 1.0
    bench.assert_unharmed()


def die(bench):
    # A motor that was trimming at 1 rpm takes that long to reach its fence.
    for _ in range(20):
        bench.machine.advance(1.5)
        if not any(abs(rpm) >= 0.5 for rpm in bench.truth.motor_rpm.values()):
            return


def pull_cables(bench):
    for drive in ("pos", "abl", "tilt"):
        bench.machine.inject(f"{drive}.cable_pulled")
    bench.run(1.5)
    die(bench)


def cut_all_along(bench, command_id, cut, every_s):
    while command_id not in bench.ended:
        assert_stops_alone(bench, cut)
        bench.run(every_s)


@pytest.mark.one_in(3)
@pytest.mark.parametrize("cut", [die, pull_cables])
@pytest.mark.parametrize("braking", BRAKING)
def test_the_drives_stop_by_themselves_at_any_instant_of_a_move_that_reverses(braking, cut):
    bench = initialized({"drive.limit_braking": braking, "backlash": 1.5})
    bench.send(MoveTo(60.0, 20.0))
    bench.run(4)
    cut_all_along(bench, bench.send(MoveTo(20.0, 0.0)), cut, every_s=0.23)


@pytest.mark.parametrize("braking", BRAKING)
def test_also_in_the_scans_around_a_reversal(braking):
    bench = initialized({"drive.limit_braking": braking})
    bench.send(MoveTo(60.0, 20.0))
    bench.run(4)
    bench.send(MoveTo(20.0, 0.0))
    for motor in ("tilt", "pos"):
        bench.until(lambda bench, motor=motor: getattr(bench.outputs, motor).speed_rpm <= 0)
        for _ in range(12):
            assert_stops_alone(bench, die)
            bench.step()


@pytest.mark.one_in(2)
@pytest.mark.parametrize("braking", BRAKING)
def test_also_while_homing_and_calibrating(braking):
    bench = Bench({"drive.limit_braking": braking, "stage_mm": -32.5, "tilt.low_switch_mm": -35.15})
    command_id = bench.send(Initialize())
    bench.until(lambda bench: bench.truth.stage_mm < -34.6)
    for _ in range(20):
        assert_stops_alone(bench, die)
        bench.run(0.03)
    cut_all_along(bench, command_id, die, every_s=0.7)


@pytest.mark.one_in(2)
@pytest.mark.parametrize("shared_line", [False, True])
def test_also_on_a_slow_line(shared_line):
    bench = initialized({"wiring.baud": 9600, "wiring.shared_line": shared_line})
    cut_all_along(bench, bench.send(MoveTo(32.0, 4.0)), die, every_s=0.61)


@pytest.mark.parametrize(("braking", "distances"), [("ahead", 1), ("crossing", 2)])
def test_the_fence_never_lies_further_than_a_braking_distance_beyond_the_target(braking, distances):
    bench = initialized({"drive.limit_braking": braking})
    bench.send(MoveTo(tilt_deg=1.0))
    # Only in the last moments is the target nearer than the fence would otherwise be.
    bench.until(lambda bench: bench.truth.stage_mm > bench.shown.stage.target - 0.1)
    target_mm = bench.shown.stage.target
    while bench.shown.stage.phase == "travelling":
        ghost, speed_mm_s = copy.deepcopy(bench), bench.truth.stage_speed_mm_s
        die(ghost)
        braking_mm = speed_mm_s**2 / 2 / 10
        # A fence is never nearer than 7 µm, and the drive's speed loop lags.
        assert ghost.truth.stage_mm < target_mm + distances * braking_mm + 0.007 + 0.05 * speed_mm_s
        bench.run(0.05)


@pytest.mark.one_in(5)
@pytest.mark.parametrize("braking", BRAKING)
@pytest.mark.parametrize("after_s", [0.3, 1.0, 3.5, 5.0, 6.2, 7.2])
def test_a_stall_of_200_ms_is_ridden_through(after_s, braking):
    bench = initialized({"drive.limit_braking": braking})
    move = bench.send(MoveTo(32.0, 4.0))
    bench.run(after_s)
    bench.rig.stall(0.2)
    assert bench.wait(move).outcome is Outcome.DONE
    bench.assert_holds(32.0)
    bench.assert_unharmed()


@pytest.mark.one_in(4)
@pytest.mark.parametrize("seed", range(8))
def test_late_scans_late_answers_and_lost_frames_raise_no_alarm(seed):
    bench, draw = initialized(), random.Random(seed)
    move = bench.send(MoveTo(32.0, 4.0))
    while move not in bench.ended:
        bench.run(draw.uniform(0.25, 0.6))
        if draw.random() < 0.4:
            bench.machine.inject(draw.choice(["pos", "abl", "tilt"]) + ".reply_late")
        if draw.random() < 0.4:
            bench.machine.inject("bus.silent")
            bench.run(draw.choice([0.01, 0.03, 0.2]))
            bench.machine.clear("bus.silent")
        else:
            for _ in range(draw.randint(1, 2)):
                bench.rig.stall(draw.choice([0.005, 0.02, 0.1]))
                bench.step()
    assert bench.ended[move].outcome is Outcome.DONE, bench.rig.core.alarms
    bench.assert_holds(32.0)


def test_homing_survives_a_stall_every_second():
    bench = Bench()
    command_id = bench.send(Initialize())
    while command_id not in bench.ended:
        bench.run(0.93)
        bench.rig.stall(0.2)
    assert bench.ended[command_id].outcome is Outcome.DONE
    bench.assert_holds(stage_mm=CASSEGRAIN_MM)
    bench.assert_unharmed()


@pytest.mark.parametrize("stall_s", [0.3, 2.0])
def test_a_longer_stall_is_a_fault_and_never_a_leap(stall_s):
    bench = initialized()
    move = bench.send(GoTo("nasmyth_b"))
    bench.run(5)
    before_deg = bench.truth.rotation_deg
    bench.rig.stall(stall_s)
    assert bench.wait(move).outcome is Outcome.FAILED
    assert bench.alarms[0] == "ScanStalled"
    assert bench.truth.rotation_deg - before_deg <= 1.5
    bench.assert_at_rest()
    bench.do(Reset())
    assert bench.shown.state is State.IDLE
    bench.do(MoveTo(30.0, 0.0))


def test_the_relay_opens_when_the_host_stops_and_stays_open_until_a_reset():
    bench = initialized({"wiring.relay": True})
    bench.rig.stall(1.5)
    bench.run(1)
    assert (bench.alarms, bench.outputs.motor_power) == (["ScanStalled"], False)
    bench.do(Reset())
    bench.do(MoveTo(21.0))
    bench.assert_holds(21.0)


def restarted(bench):
    bench.rig.restart()
    bench.step()
    return bench


def test_after_a_clean_restart_initialize_is_quick_and_moves_nothing():
    bench = restarted(restarted(initialized(at=(25.0, 0.0))))
    powered_s = bench.truth.powered_s
    assert (bench.shown.state, bench.shown.tilt_deg, bench.shown.focus) == (State.UNINITIALIZED, None, "")
    assert bench.do(Initialize()).duration_s < 2
    assert (bench.truth.powered_s, bench.shown.focus, bench.shown.counters.moves) == (
        powered_s,
        "cassegrain",
        2,
    )
    bench.assert_holds(25.0, CASSEGRAIN_MM)
    bench.do(MoveTo(20.0, 1.0))
    bench.assert_holds(20.0)


def test_a_stop_leaves_the_state_clean_too():
    bench = initialized()
    bench.send(GoTo("nasmyth_b"))
    bench.run(4)
    bench.do(Stop())
    assert "nothing moved" in restarted(bench).do(Initialize()).message
    assert not bench.shown.in_position


@pytest.mark.parametrize(
    ("event", "homes", "calibrates", "why"),
    [
        (lambda machine: machine.inject("pos.silent_reboot"), False, False, "nothing moved"),
        (lambda machine: machine.inject("abl.reboot"), False, True, "ABL drive's count was lost"),
        (lambda machine: machine.inject("tilt.reboot"), False, False, "nothing moved"),
        (lambda machine: machine.inject("bus.power_cycle"), True, False, "scale's counter was restarted"),
        (lambda machine: machine.set("slip.pos_deg", 1.0), False, True, "limiter had slipped by +1.00°"),
        (lambda machine: machine.set("stage_mm", -33.9), True, False, "the motor's count differed by +"),
    ],
)
def test_initialize_redoes_only_what_was_lost_and_says_why(event, homes, calibrates, why):
    bench = initialized()
    event(bench.machine)
    bench.machine.advance(2.0)
    message = restarted(bench).do(Initialize()).message
    assert ("Homed" in message, "clutch's zero" in message) == (homes, calibrates)
    assert why in message
    bench.assert_holds(stage_mm=CASSEGRAIN_MM)


@pytest.mark.parametrize("move", [MoveTo(40.0), MoveTo(tilt_deg=9.0)])
def test_a_kill_in_motion_costs_no_reference_whose_counts_are_unbroken(move):
    bench = initialized(at=(20.0, 1.0))
    bench.send(move)
    bench.run(3)
    assert not bench.rig.stored.clean
    restarted(bench).run(3)
    bench.assert_at_rest()
    assert bench.do(Initialize()).message.startswith("Both references hold")
    bench.assert_holds()
    bench.do(MoveTo(20.0, 0.0))
    bench.assert_holds(20.0, CASSEGRAIN_MM)


@pytest.mark.parametrize(("storing_s", "starts_s"), [(0.4, 0.4), (99, 1.0)])
def test_motion_waits_for_the_unclean_mark_but_not_for_ever(storing_s, starts_s):
    bench = initialized()
    start_s = bench.truth.time_s
    bench.send(MoveTo(21.0))
    while not bench.truth.motors_powered:
        bench.rig.scanner.storing = bench.truth.time_s - start_s < storing_s
        bench.step()
    assert bench.truth.time_s - start_s == pytest.approx(starts_s + 0.05, abs=0.05)


def test_a_lock_survives_a_restart_and_costs_no_reference():
    bench = restarted(initialized())
    bench.do(Lock("cover on"))
    assert "cover on" in restarted(bench).refusal(Initialize())
    bench.do(Unlock())
    assert "nothing moved" in restarted(bench).do(Initialize()).message
