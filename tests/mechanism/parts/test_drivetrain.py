"""What an axis keeps and forgets as it reads its devices, starts, and loses a count."""

import pytest

from controller.mechanism.api.commands import (
    EndDoubt,
    GoTo,
    Initialize,
    MoveTo,
    Outcome,
    Recover,
    Stop,
    TakeOutOfService,
)
from controller.mechanism.api.snapshot import State
from tests.mechanism.bench import Bench, initialized


def test_a_reading_that_is_not_valid_is_not_taken_and_the_next_one_is_no_jump():
    bench = initialized()
    rotation, before = bench.assembly.rotation, bench.assembly.rotation.position
    bench.falsify("sensors", encoder_counts=rotation.reading._replace(value=0, valid=False))
    bench.run(0.1)
    assert (rotation.position, rotation.fresh, rotation.jump) == (before, False, 0)
    assert (rotation.tracker.started, rotation.estimator.started) == (False, False)


def test_an_axis_that_has_started_no_longer_counts_as_parked():
    bench = initialized()
    tilt = bench.assembly.tilt
    assert (tilt.witness.known.parked, abs(tilt.way)) == (pytest.approx(-34.0, abs=0.001), 1)
    bench.send(MoveTo(tilt_deg=5.0))
    bench.run(0.5)
    bench.do(Stop())
    assert (tilt.witness.known.parked, tilt.way, tilt.known.resting_gap_mm) == (None, 0, None)


def test_the_estimate_keeps_up_with_the_machine_in_travel():
    bench = initialized()
    bench.send(MoveTo(40.0))
    bench.run(2.5)
    rotation = bench.assembly.rotation
    assert rotation.pos.moved == pytest.approx(2.8 * 0.01, rel=0.2)
    assert rotation.position == pytest.approx(bench.truth.encoder_deg, abs=0.05)


def test_a_motor_that_is_switched_off_is_asked_for_nothing():
    bench = initialized()
    bench.send(MoveTo(40.0))
    bench.run(1)
    motor = bench.assembly.rotation.abl
    motor.power(False)
    assert (motor.write(1.0, True).speed_rpm, motor.axis.speed) == (0, 0)


def test_without_its_sensor_an_axis_vouches_only_for_a_window_wider_than_its_doubt():
    bench = initialized()
    bench.do(TakeOutOfService("encoder", "cable cut"))
    rotation = bench.assembly.rotation
    rotation.zero = 0.0
    assert not rotation.vouches_for(1.0)
    rotation.witness.note(checked=(0.0, 0.01))
    assert (rotation.vouches_for(0.02), rotation.vouches_for(0.005)) == (True, False)
    assert "nothing to believe" in bench.refusal(EndDoubt("rotation", "seen"))


@pytest.mark.parametrize(
    ("drive", "kept"), [("pos", (False, True)), ("abl", (False, True)), ("tilt", (True, True))]
)
def test_a_count_that_is_lost_in_motion_costs_what_rests_on_it(drive, kept):
    bench = initialized()
    move = bench.send(MoveTo(30.0, 5.0))
    bench.run(1)
    bench.machine.inject(f"{drive}.reboot")
    bench.wait(move)
    bench.run(2)
    rotation, tilt = bench.assembly.trains
    assert (rotation.referenced, tilt.referenced) == kept
    assert [bool(train.witness.known.spots) for train in (rotation, tilt)] == [
        drive != "pos",
        drive != "tilt",
    ]


def test_before_initialize_a_lost_count_at_rest_is_no_fault():
    bench = Bench()
    bench.run(1)
    bench.assembly.tilt.lead.count.standing = False
    bench.falsify("tilt", mark=12345)
    bench.run(0.1)
    assert bench.alarms == []


def test_a_move_that_arrives_in_doubt_says_so():
    bench = initialized()
    bench.assembly.rotation.witness.note(doubt="old")
    assert "rotation is in doubt" in bench.do(MoveTo(20.0)).message
    assert "doubt" not in bench.do(GoTo("cassegrain")).message


def test_initialize_names_the_one_axis_that_never_answers():
    bench = Bench()
    bench.falsify("tilt", ready=False)
    record = bench.attempt(Initialize())
    assert (record.message.partition(":")[0], record.duration_s) == (
        "CommandTimedOut",
        pytest.approx(15, abs=0.1),
    )
    assert (bench.shown.rotation.available, bench.shown.stage.available) == (True, False)


def test_a_scale_that_has_drifted_at_rest_is_homed_before_the_next_move():
    bench = initialized(at=(20.0, 0.1))
    for _ in range(5):
        bench.machine.set("slip.scale_mm", 0.002)
        bench.run(0.5)
    assert "the scale had drifted" in bench.do(Recover()).message
    bench.assert_holds(20.0, bench.shown.stage.target)


def test_a_flank_that_shifts_under_the_trim_costs_the_reference():
    bench = initialized()
    move = bench.send(MoveTo(20.2))
    bench.until(lambda bench: bench.shown.rotation.phase == "trimming")
    bench.assembly.rotation.pos.count.carried += 8000  # 0.1°
    bench.until(lambda bench: bench.shown.state is State.FAULT, limit_s=5)
    assert (bench.alarms, bench.shown.rotation.referenced) == (["FlankMoved"], False)
    assert bench.wait(move).outcome is Outcome.FAILED


def test_after_a_stop_and_a_restart_initialize_moves_nothing_but_after_a_kill_it_restores_the_preload():
    for stopped in (True, False):
        bench = initialized()
        bench.send(MoveTo(40.0))
        bench.run(2.5)
        if stopped:
            bench.do(Stop())
        bench.rig.restart()
        bench.run(2)
        bench.do(Initialize())
        assert (bench.truth.clutch_nm < 0.5 * bench.truth.clutch_peak_nm) is stopped


def test_beyond_its_travel_the_rotation_is_preloaded_by_abl_alone():
    bench = Bench({"rotation_deg": -3.3})
    command_id = bench.send(Initialize())
    bench.until(lambda bench: bench.shown.phase == "parking")
    turns = bench.machine.drives["pos"].motor.turns
    assert bench.wait(command_id).outcome is Outcome.DONE
    assert bench.machine.drives["pos"].motor.turns == pytest.approx(turns, abs=0.05)
    bench.assert_holds()
