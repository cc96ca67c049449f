"""The rotation's move, step by step: its two motors, its wait for the tilt, and the proof of its preload."""

import math

import pytest

from controller.mechanism.sequences.preload_proof import PreloadProof
from controller.mechanism.sequences.rotation_move import RotationMove
from controller.mechanism.sequences.tilt_move import TiltMove
from controller.motion.axis import AxisState
from drivers.protocols import Reading
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import DT_S, both_ways, carry, frozen, report, scan, wind

ARCSEC = 1 / 3600


def turning(phase, story="move", later_s=0.0):
    bench, move = frozen(story, RotationMove, phase, later_s)
    return bench.assembly.rotation, move


def finish_profile(motor):
    motor.axis.update(motor.axis.destination, powered=True, still=True, dt_s=100)


@pytest.mark.parametrize(("offset_deg", "phase"), [(2.5, "WAITING_FOR_TILT"), (1.5, "POWERING_ON")])
def test_it_is_in_place_only_with_its_preload(offset_deg, phase):
    assert scan(RotationMove(initialized().assembly.rotation, None, offset_deg, None)) == phase


@pytest.mark.parametrize(
    ("story", "phase", "later_s", "target_deg", "halts"),
    [
        ("move", "TRAVELLING", 3.0, 60.0, False),
        ("move", "TRAVELLING", 3.0, None, True),
        ("move", "TRAVELLING", 0.5, 60.0, True),
        ("move", "TRAVELLING", 0.5, 35.8, False),
        ("move", "TRAVELLING", 0.5, 36.5, True),
        ("move", "TRAVELLING", 0.5, 30.0, True),
        ("move", "POWERING_OFF", 0.0, 60.0, True),
        ("move", "CHECKING", 0.0, 60.0, False),
        ("published", "RELEASING", 0.2, 20.1, True),
        ("published", "TRAVELLING_IN_GEAR", 0.2, 24.5, True),
    ],
)
def test_a_new_target_is_taken_on_the_fly_only_if_it_is_near_or_the_clutch_is_slack(
    story, phase, later_s, target_deg, halts
):
    rotation, _ = turning(phase, story, later_s)
    assert scan(RotationMove(rotation, target_deg, 2.5, None)) == ("HALTING" if halts else "POWERING_ON")


@both_ways
@pytest.mark.parametrize("unlike", ["velocity", "acceleration", "preload"])
def test_in_cruise_any_difference_between_the_motors_calls_for_a_halt(way, unlike):
    rotation, _ = turning("TRAVELLING", later_s=3.0)
    axis = rotation.abl.axis
    if unlike == "preload":
        wind(rotation, way)
    else:
        axis.setpoint = axis.setpoint._replace(**{unlike: getattr(axis.setpoint, unlike) + way * 0.01})
    assert scan(RotationMove(rotation, 60.0, 2.5, None)) == "HALTING"


def test_a_slave_is_freed_by_a_halt_even_at_rest():
    rotation, _ = turning("TRAVELLING_IN_GEAR", "published")
    finish_profile(rotation.pos)
    assert scan(RotationMove(rotation, 60.0, 2.5, None)) == "HALTING"
    assert rotation.abl.axis.state is AxisState.DISCRETE_MOTION


@pytest.mark.parametrize("undone", ["profile", "motor", None])
def test_a_halt_is_over_when_both_the_plan_and_the_motors_stand(undone):
    rotation, _ = turning("TRAVELLING", later_s=0.5)
    move = RotationMove(rotation, None, 2.5, None)
    scan(move)
    for motor in rotation.motors:
        if undone != "profile":
            finish_profile(motor)
        report(motor, speed_rpm=100 * (undone == "motor"))
        motor._unasked_s = 1.0
    assert scan(move) == ("HALTING" if undone else "POWERING_ON")


@pytest.mark.parametrize(
    ("distance_deg", "phase"), [(1, "RELEASING"), (-1, "RELEASING"), (0.3, "TRAVELLING")]
)
def test_the_published_sequence_releases_the_clutch_once_it_is_on_and_not_for_a_trim(distance_deg, phase):
    bench, move = frozen("published", RotationMove, "POWERING_ON")
    move.target = bench.assembly.rotation.position + distance_deg
    assert scan(move, 0.1) == "POWERING_ON"
    bench.until(lambda _: move.phase.name != "POWERING_ON", limit_s=1)
    assert move.phase.name == phase


def test_the_published_legs_end_at_no_preload_then_beyond_the_target_then_short_of_it():
    rotation, _ = turning("RELEASING", "published")
    assert rotation.abl.axis.destination - rotation.abl.hall == pytest.approx(-2.5, abs=0.3)
    rotation, _ = turning("TRAVELLING_IN_GEAR", "published")
    assert rotation.abl.axis.state is AxisState.SYNCHRONIZED_MOTION
    assert rotation.pos.axis.destination == pytest.approx(24.5, abs=0.001)
    rotation, _ = turning("POSITIONING", "published")
    assert rotation.abl.axis.state is AxisState.DISCRETE_MOTION
    assert rotation.pos.axis.destination == pytest.approx(22.0 + rotation.run_up, abs=0.001)


@pytest.mark.parametrize(("story", "waits"), [("move", "abl"), ("move down", "pos")])
def test_one_motor_starts_later_by_the_time_that_the_preload_takes_to_unwind(story, waits):
    rotation, move = turning("TRAVELLING", story)
    delays_s = {"pos": 0.0, "abl": 0.0, waits: rotation.offset_deg / 2.8}
    assert {name: getattr(rotation, name).axis.waiting_s for name in delays_s} == pytest.approx(delays_s)
    ahead_deg = rotation.abl.axis.destination - rotation.abl.hall - (move.target - rotation.position)
    assert rotation.offset_deg + ahead_deg == pytest.approx(2.5, abs=0.01)

    assert scan(RotationMove(rotation, move.target + 0.5, 2.5, None), 0.02) == "TRAVELLING"
    assert {name: getattr(rotation, name).axis.waiting_s for name in delays_s} == pytest.approx(delays_s)


def test_a_move_too_short_to_cruise_starts_both_together():
    bench, move = frozen("move", RotationMove, "POWERING_ON")
    move.target = 21.0
    bench.until(lambda _: move.phase.name == "TRAVELLING", limit_s=1)
    assert [motor.axis.waiting_s for motor in bench.assembly.rotation.motors] == [0, 0]


@pytest.mark.parametrize(("run_ups", "then"), [(1, "TRIMMING"), (-1, "TAKING_A_RUN_UP")])
@pytest.mark.parametrize(
    ("offset_deg", "abl_done", "waits"), [(1, False, True), (1, True, False), (2, False, False)]
)
def test_the_trim_waits_until_the_wheel_is_pressed_against_pos(run_ups, then, offset_deg, abl_done, waits):
    rotation, move = turning("TRAVELLING")
    for motor in rotation.motors[: 1 + abl_done]:
        finish_profile(motor)
    carry(rotation, move.target - run_ups * rotation.run_up - rotation.position)
    wind(rotation, offset_deg)
    assert scan(move) == ("TRAVELLING" if waits else then)
    assert (move._proof is None) is waits


def test_outside_its_travel_only_abl_turns_and_nothing_is_trimmed():
    rotation, _ = turning("TRAVELLING")
    for motor in rotation.motors:
        finish_profile(motor)
    carry(rotation, -3.0 - rotation.position)
    wind(rotation, 1.0)
    move = RotationMove(rotation, None, 2.5, None)
    assert (scan(move, 0.1), rotation.pos.axis.remaining_s) == ("TRAVELLING", 0)
    finish_profile(rotation.abl)
    assert scan(move) == "POWERING_OFF"


@pytest.mark.parametrize(
    ("position_deg", "named", "follows"), [(-3.0, False, True), (-3.0, True, False), (9.0, False, False)]
)
def test_out_there_the_target_follows_a_wheel_that_the_tilt_shifts(position_deg, named, follows):
    assembly = initialized().assembly
    rotation = assembly.rotation
    carry(rotation, position_deg - rotation.position)
    move = RotationMove(rotation, position_deg if named else None, 2.5, TiltMove(assembly.tilt, 0.0))
    assert scan(move, 6) == "WAITING_FOR_TILT"
    carry(rotation, 0.01)
    scan(move)
    assert move.target == pytest.approx(position_deg + 0.01 * follows, abs=0.001)


@pytest.mark.parametrize(
    ("tilt_left_s", "offset_deg", "position_deg", "phase"),
    [
        (1.5, 2.5, 9.0, "CHECKING"),
        (2.5, 2.5, 9.0, "WAITING_FOR_TILT"),
        (1.5, 1.0, 9.0, "WAITING_FOR_TILT"),
        (1.5, 2.5, -3.0, "WAITING_FOR_TILT"),
    ],
)
def test_only_a_firmly_pressed_wheel_is_judged_before_the_tilt_has_ended(
    tilt_left_s, offset_deg, position_deg, phase
):
    bench, tilt_move = frozen("move", TiltMove, "TRAVELLING")
    rotation, axis = initialized().assembly.rotation, bench.assembly.tilt.lead.axis
    axis._time_s = axis._profile.duration_s - tilt_left_s
    carry(rotation, position_deg - rotation.position)
    wind(rotation, offset_deg)
    assert scan(RotationMove(rotation, None, offset_deg, tilt_move), 0.02) == phase


def test_a_preload_that_has_gone_by_the_last_look_is_wound_again_and_named_in_the_end():
    rotation, move = turning("CHECKING")
    wind(rotation, 1.0)
    report(rotation.abl, speed_rpm=50)
    assert scan(move, 0.3) == "CHECKING"
    report(rotation.abl, speed_rpm=0)
    assert scan(move) == "POWERING_ON"
    assert "preload offset is 1.00°" in move._not_settled().alarm.message
    wind(rotation, 2.5)
    assert "rotation.hold_counts" in move._not_settled().alarm.message


def trimmed(shift_arcsec, spoil=lambda rotation: None):
    """In this crawl, the encoder has moved by so much more than POS."""
    rotation, move = turning("TRIMMING")
    rotation.pos.speed = rotation.pos.axis.speed = 0.0
    wind(rotation, 2.5)
    move._crawl_to_target()
    carry(rotation, move.target + ARCSEC / 10 - rotation.position)
    rotation.pos.hall -= shift_arcsec * ARCSEC
    spoil(rotation)
    assert scan(move) == "POWERING_OFF"
    return rotation, move


def set_speed(part, speed):
    part.speed = speed


@both_ways
@pytest.mark.parametrize(
    ("shift_arcsec", "spoil", "doubted"),
    [
        (12, lambda rotation: None, False),
        (30, lambda rotation: None, True),
        (30, lambda rotation: wind(rotation, 1.0), False),
        (30, lambda rotation: setattr(rotation.pos, "_link_trouble_s", 1.0), False),
        (30, lambda rotation: set_speed(rotation.pos, -1.0), False),
        (30, lambda rotation: set_speed(rotation.pos.axis, -1.0), False),
    ],
)
def test_an_encoder_that_did_not_follow_the_crawl_is_doubted_unless_the_count_was_unsure(
    way, shift_arcsec, spoil, doubted
):
    rotation, move = trimmed(way * shift_arcsec, spoil)
    assert move._run_up == (rotation.longest_run_up if doubted else rotation.run_up)
    assert move._shift_deg == 0


def test_a_doubted_encoder_gets_one_long_run_up_even_on_target():
    rotation, move = turning("CHECKING")
    rotation.position, move._encoder_doubted = move.target, True
    assert scan(move, 0.3) == "TRYING_AGAIN"
    _, move = trimmed(30)
    move._power_off()
    assert not move._encoder_doubted


@both_ways
def test_a_larger_shift_is_a_fault_once_the_preload_is_proven(way):
    _, shifted = trimmed(way * 160)
    rotation, move = turning("PROVING_PRELOAD")
    move._shift_deg, move._proof = shifted._shift_deg, None
    assert (scan(move), rotation.referenced) == ("FlankMoved", False)
    assert rotation.witness.known.mismatch.size == pytest.approx(way * 160 * ARCSEC)


def test_the_move_waits_for_the_proof_which_has_its_own_time_limit():
    _, move = turning("PROVING_PRELOAD")
    move._proof = proving("FORWARD")[1]
    assert (scan(move, 5.2), scan(move, 1)) == ("PROVING_PRELOAD", "CommandTimedOut")


# The proof of the preload


def proving(phase):
    bench, proof = frozen("move", PreloadProof, phase)
    bench.assembly.rotation.abl.current_is_new = False
    return bench.assembly.rotation, proof


def play(rotation, proof, preload_ma, noise_ma=0.0):
    """ABL obeys, and its current is friction, noise, and forward the preload. Returns each leg's samples."""
    abl, legs = rotation.abl, []
    abl.current_is_new = True
    for number in range(1000):
        phase, abl.speed = proof.phase.name, proof._velocity_deg_s
        if phase not in ("FORWARD", "BACK"):
            return legs
        current_ma = 60 + preload_ma * (phase == "FORWARD") + noise_ma * (-1) ** number
        report(abl, current_ma=Reading(current_ma, True))
        taken = proof._taken
        if (now := scan(proof)) != phase:
            legs.append(taken + 1)
        if now == "PreloadMissing":
            return [*legs, now]
    raise AssertionError("the proof does not end")


@pytest.mark.parametrize(
    ("preload_ma", "noise_ma", "legs"),
    [
        (105, 0, [4, 4]),
        (44, 0, [4, 4]),
        (40, 0, [4] * 6 + ["PreloadMissing"]),
        (105, 30, [7, 5]),
        (50, 80, [25] * 6),
        (30, 80, [25] * 6 + ["PreloadMissing"]),
    ],
)
def test_a_clear_preload_is_proven_at_once_and_a_doubtful_one_gets_three_rounds(preload_ma, noise_ma, legs):
    rotation, proof = proving("FORWARD")
    assert play(rotation, proof, preload_ma, noise_ma) == legs
    assert rotation.referenced is (legs[-1] != "PreloadMissing")
    assert rotation.preload_share == pytest.approx(preload_ma / 105, abs=0.05)
    assert rotation.abl.axis.state is AxisState.DISCRETE_MOTION


@pytest.mark.parametrize(
    ("speed_share", "new", "age_s", "samples"),
    [(0.8, True, 0.0, True), (0.6, True, 0.0, False), (1.0, False, 0.0, False), (1.0, True, 0.5, False)],
)
def test_only_a_new_current_of_a_steadily_turning_motor_counts(speed_share, new, age_s, samples):
    rotation, proof = proving("FORWARD")
    abl = rotation.abl
    abl.speed, abl.current_is_new = speed_share * 0.1, new
    report(abl, current_ma=Reading(100, True, age_s))
    scan(proof, DT_S * math.floor(abl.loop_lag_s / DT_S) or DT_S / 10)
    assert not proof._forward_ma
    scan(proof, 0.03)
    assert bool(proof._forward_ma) is samples


@pytest.mark.parametrize(("cycle_s", "speed_deg_s"), [(0.01, 0.1), (0.08, 0.05)])
@pytest.mark.parametrize(
    ("offset_deg", "phase"), [(2.5, "FORWARD"), (0.7, "FORWARD"), (0.5, "COMING_TO_REST")]
)
def test_it_begins_when_abl_has_all_but_arrived_unless_the_preload_would_drown(
    cycle_s, speed_deg_s, offset_deg, phase
):
    rotation, _ = turning("TRAVELLING")
    abl = rotation.abl
    report(abl, cycle_s=cycle_s)
    proof = PreloadProof(rotation, offset_deg)
    abl.axis._time_s = abl.axis._profile.duration_s - 0.3
    assert scan(proof, 6) == "WAITING"
    abl.axis._time_s += 0.1
    assert scan(proof) == ("FORWARD" if phase == "FORWARD" else "WAITING")
    if phase == "FORWARD":
        assert abl.axis._profile.final_velocity == pytest.approx(speed_deg_s)
    else:
        finish_profile(abl)
        assert (scan(proof), rotation.preload_share) == (phase, None)


def test_abl_is_switched_off_only_at_rest_and_the_proof_ends_when_it_is_off():
    rotation, proof = proving("COMING_TO_REST")
    abl = rotation.abl
    report(abl, speed_rpm=0)
    abl._unasked_s = 1.0
    assert scan(proof) == "COMING_TO_REST"
    finish_profile(abl)
    report(abl, speed_rpm=50)
    assert scan(proof) == "COMING_TO_REST"
    report(abl, speed_rpm=0)
    assert (scan(proof, 0.1), abl.wanted) == ("POWERING_OFF", False)


@pytest.mark.parametrize(("angle_deg", "target_deg"), [(-3.0, 5.0), (9.0, None)])
def test_with_a_target_or_inside_the_travel_pos_takes_part(angle_deg, target_deg):
    rotation, _ = turning("TRAVELLING")
    for motor in rotation.motors:
        finish_profile(motor)
    carry(rotation, angle_deg - rotation.position)
    rotation.pos.axis.let_go()
    rotation.pos.axis.position = angle_deg
    wind(rotation, 1.0)
    move = RotationMove(rotation, target_deg, 2.5, None)
    assert (scan(move, 0.02), rotation.pos.axis.remaining_s > 0) == ("TRAVELLING", True)
