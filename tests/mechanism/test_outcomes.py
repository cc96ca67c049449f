"""How each command ends, and what state it leaves."""

import pytest

from controller.mechanism.api.commands import (
    Calibrate,
    GoTo,
    Jog,
    MoveTo,
    Outcome,
    Recover,
    Reset,
    SetManual,
    Stop,
    Teach,
)
from controller.mechanism.api.snapshot import State
from tests.mechanism.bench import initialized


def test_a_move_is_done_in_the_scan_in_which_it_holds():
    bench = initialized()
    bench.do(MoveTo(20.1))
    assert (bench.shown.state, bench.shown.counters.moves) == (State.IDLE, 2)
    bench.assert_holds(20.1)


def test_a_move_to_where_it_is_takes_no_more_than_two_scans():
    assert initialized().do(GoTo("cassegrain")).duration_s <= 0.02


def test_a_new_target_ends_the_old_command_at_once_and_the_same_target_joins_it():
    bench = initialized()
    first, second, third = (bench.send(MoveTo(angle_deg)) for angle_deg in (25.0, 20.1, 20.1))
    assert bench.ended[first].message == f"Replaced by command {second}."
    assert (bench.wait(third).outcome, bench.ended[second].outcome) == (Outcome.DONE,) * 2


def test_a_stop_and_what_it_stops_end_together_once_the_motors_are_off():
    bench = initialized()
    move = bench.send(MoveTo(30.0))
    bench.run(1)
    stop = bench.send(Stop())
    assert (bench.shown.state, move in bench.ended) == (State.STOPPING, False)
    assert (bench.wait(move).outcome, bench.ended[stop].outcome) == (Outcome.ABORTED, Outcome.DONE)
    assert (bench.shown.state, bench.shown.in_position) == (State.IDLE, False)
    bench.assert_at_rest()


def test_a_fault_during_a_gentle_stop_makes_it_a_quick_one():
    bench = initialized()
    bench.send(MoveTo(60.0))
    bench.run(2.5)
    bench.send(Stop())
    bench.machine.inject("encoder.error_bit")
    bench.run(0.7)  # a gentle stop takes 2 s
    assert (bench.shown.state, bench.truth.motor_rpm["pos"]) == (State.FAULT, pytest.approx(0, abs=1))


def test_a_motor_that_will_not_stand_is_switched_off_all_the_same_and_the_stop_fails():
    bench = initialized()
    bench.send(MoveTo(tilt_deg=5.0))
    bench.run(0.5)
    bench.falsify("tilt", speed_rpm=30.0)
    stop = bench.attempt(Stop())
    assert (stop.outcome, bench.alarms[0]) == (Outcome.FAILED, "CommandTimedOut")
    assert 2 < stop.duration_s < 3.5
    bench.assert_at_rest()


def test_a_reset_says_what_it_found():
    bench = initialized()
    assert bench.do(Reset()).message == "There was no fault."
    bench.machine.inject("tilt.both_switches")
    bench.run(0.2)
    for command in (Teach("here"), Calibrate(), GoTo("cassegrain")):
        assert bench.refusal(command).startswith("There is a fault, SwitchWiring")
    failed = bench.attempt(Reset())
    assert (failed.outcome, failed.message.partition(":")[0]) == (Outcome.FAILED, "SwitchWiring")
    bench.machine.clear()
    bench.run(0.2)
    assert (bench.do(Reset()).message, bench.shown.state, bench.shown.counters.faults) == (
        "Reset.",
        State.IDLE,
        1,
    )


def test_recover_gives_a_cause_five_seconds_to_vanish_and_needs_no_fault():
    bench = initialized()
    bench.do(GoTo("cassegrain"))
    bench.do(Recover())
    bench.do(MoveTo(tilt_deg=0.02))
    bench.machine.inject("tilt.both_switches")
    bench.send(MoveTo(tilt_deg=0.5))
    bench.run(1)
    failed = bench.attempt(Recover())
    assert (failed.outcome, failed.duration_s) == (Outcome.FAILED, pytest.approx(5, abs=0.1))
    recover = bench.send(Recover())
    bench.run(1)
    bench.machine.clear()
    assert bench.wait(recover).outcome is Outcome.DONE
    assert bench.truth.tilt_deg == pytest.approx(0.5, abs=0.003)


def test_the_end_of_a_jog_is_no_arrival():
    bench = initialized()
    bench.do(SetManual(True))
    bench.do(Jog("tilt", 0.02))
    assert (bench.shown.state, bench.shown.in_position) == (State.IDLE, False)
    bench.assert_at_rest()


def test_a_jog_off_a_switch_ends_at_a_second_fault_of_its_axis():
    bench = initialized()
    bench.machine.inject("rotation.high_switch_stuck")
    bench.run(0.2)
    bench.do(SetManual(True))
    jog = bench.send(Jog("rotation", -2.0))
    bench.run(1)
    bench.machine.inject("encoder.error_bit")
    record = bench.wait(jog)
    assert (record.outcome, record.duration_s < 3) == (Outcome.FAILED, True)
