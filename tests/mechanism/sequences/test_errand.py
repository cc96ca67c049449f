"""What an errand decides: when it may start, what it finds first, where it parks, and what it says."""

import pytest

from controller.mechanism.api.memory import Goal, Mismatch, Spot, Target
from controller.mechanism.references.verdicts import Verdict
from controller.mechanism.sequences import errand as errand_module
from controller.mechanism.sequences import legs
from controller.mechanism.sequences.errand import Errand
from controller.mechanism.sequences.state_machine import Fault
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import age, both_ways, carry, frozen, report, scan, sense, wind

FAR = Goal("", 30.0, -30.0, 2.5)
FIRM_DEG = pytest.approx(1.8)


@pytest.fixture
def assembly():
    return initialized().assembly


def here(assembly):
    return Goal(*assembly.target)


def set_aside(train):
    """As after a restart."""
    train.witness.note(former_zero=train.zero, lost_because="")
    train.zero = None


def noise_unknown(assembly):
    assembly.tilt.zero, assembly.tilt.estimator.samples = None, 49


SILENCES = {
    "switches": (lambda a: sense(a, switches={"valid": False}), None),
    "drive": (lambda a: report(a.rotation.abl, ready=False), "rotation"),
    "count": (lambda a: report(a.tilt.lead, position_counts=a.tilt.reading._replace(valid=False)), "tilt"),
    "old sample": (lambda a: age(a.tilt), "tilt"),
    "invalid sample": (lambda a: setattr(a.tilt, "reading", a.tilt.reading._replace(valid=False)), "tilt"),
    "wild sample": (lambda a: setattr(a.rotation.tracker, "doubting", True), "rotation"),
    "relay": (lambda a: setattr(a.rotation.health, "supplied", False), "rotation"),
    "both": (lambda a: [age(train) for train in a.trains], None),
    "noise": (noise_unknown, None),
}


@pytest.mark.parametrize("silence", SILENCES)
def test_nothing_starts_until_every_device_answers_and_the_silent_axis_is_named(assembly, silence):
    spoil, culprit = SILENCES[silence]
    spoil(assembly)
    errand = Errand(assembly, assembly.trains, FAR)
    assert scan(errand, 14.9) == "CHECKING_DEVICES"
    with pytest.raises(Fault, match="CommandTimedOut") as raised:
        errand.scan(0.2)
    assert (raised.value.culprit and raised.value.culprit.NAME) == culprit


def test_an_axis_that_has_its_reference_need_not_know_its_noise(assembly):
    assembly.tilt.estimator.samples, assembly.tilt.temperature_c = 0, None
    errand = Errand(assembly, assembly.trains, FAR)
    assert (errand.initializing, scan(errand), assembly.target) == (False, "MOVING", None)
    assert assembly.tilt.temperature_c == min(motor.status.temperature_c.value for motor in assembly.motors)


@pytest.mark.parametrize("axis", ["rotation", "tilt"])
@pytest.mark.parametrize(
    ("interrupted", "shift", "phase"),
    [(False, 0.0, "DONE"), (True, 0.0, "MOVING"), (False, 0.3, "FINDING_REFERENCES")],
)
def test_a_stored_reference_is_taken_up_if_its_witnesses_agree(assembly, axis, interrupted, shift, phase):
    train = getattr(assembly, axis)
    set_aside(train)
    assembly.tilt.locate()
    train.witness.note(interrupted=interrupted)
    for motor in train.motors:
        motor.hall += shift
    errand = Errand(assembly, assembly.trains)
    assert errand.initializing
    errand.scan(0.01)
    assert (errand._running is None, train.referenced) == (phase == "DONE", not shift)
    assert (errand.phase.name == "FINDING_REFERENCES") is bool(shift)


@pytest.mark.parametrize(
    ("recovering", "offset_deg", "phase"), [(True, 1.0, "MOVING"), (False, 1.0, "DONE"), (True, 2.5, "DONE")]
)
def test_only_a_recovery_restores_a_hold_that_was_lost(assembly, recovering, offset_deg, phase):
    wind(assembly.rotation, offset_deg)
    errand = Errand(assembly, assembly.trains, recovering=recovering)
    assert scan(errand) == phase
    if phase == "DONE":
        assert (errand._running, errand.conclude()) == (None, "Both references hold, so nothing moved.")


@pytest.mark.parametrize(
    ("goal", "axes", "homes"), [(FAR, slice(None), True), (None, slice(None), False), (FAR, slice(1), False)]
)
def test_a_drifted_scale_is_homed_only_for_a_move_that_has_the_tilt(assembly, goal, axes, homes):
    assembly.tilt.note(drift_mm=0.02)
    scan(Errand(assembly, assembly.trains[axes], goal))
    assert assembly.tilt.referenced is not homes


@pytest.mark.parametrize(
    ("goal", "axes", "end"),
    [
        (FAR, slice(None), "EncoderInvalid"),
        (FAR._replace(rotation_deg=None), slice(None), "MOVING"),
        (FAR, slice(1, None), "MOVING"),
        (None, slice(None), "DONE"),
    ],
)
@pytest.mark.parametrize("angle_deg", [-8.0, 278.0])
def test_no_turn_starts_from_an_angle_that_cannot_be(assembly, goal, axes, end, angle_deg):
    assembly.rotation.position = angle_deg
    assert scan(Errand(assembly, assembly.trains[axes], goal)) == end


@pytest.mark.parametrize(
    ("blind", "spots", "end"),
    [(True, False, "EncoderInvalid"), (True, True, "MOVING"), (False, False, "MOVING")],
)
def test_without_the_encoder_a_known_place_is_needed_and_with_it_one_is_taken(assembly, blind, spots, end):
    rotation = assembly.rotation
    rotation.blind = blind
    if not spots:
        rotation.witness.forget_spots()
    assert scan(Errand(assembly, assembly.trains, FAR)) == end
    assert bool(rotation.witness.known.spots) is (end == "MOVING")


@pytest.mark.parametrize(
    ("axis", "stage_mm", "then_mm"), [("tilt", None, -34.0), ("tilt", 5.0, 5.0), ("rotation", None, None)]
)
def test_a_homed_tilt_comes_back_even_if_the_goal_does_not_name_it(assembly, axis, stage_mm, then_mm):
    train = getattr(assembly, axis)
    errand = Errand(assembly, assembly.trains, FAR._replace(stage_mm=stage_mm), anew=[train])
    assert (scan(errand, 0.01), assembly.target) == ("FINDING_REFERENCES", None)
    assert (errand._legs[-1].stage_mm, errand._found) == (pytest.approx(then_mm), {train})
    assert "(asked for)" in errand.conclude()


def test_a_new_goal_waits_for_the_search_but_replaces_a_move_and_its_detours(assembly):
    errand = Errand(assembly, assembly.trains, here(assembly), anew=[assembly.tilt])
    errand.retarget(FAR._replace(stage_mm=1.0))
    assert (scan(errand), errand.targets) == ("FINDING_REFERENCES", (30.0, 1.0))
    search, errand._looked[assembly.tilt] = errand._running, {Verdict.MISMATCH}
    errand.retarget(FAR)
    assert (errand._running, errand._legs, errand._looked[assembly.tilt]) == (search, [FAR], set())

    _, errand = frozen("move", Errand, "MOVING")
    errand._legs.insert(0, FAR._replace(name="detour"))
    errand.retarget(FAR)
    assert (errand._legs, errand.targets) == ([FAR], pytest.approx((30.0, -30.0), abs=0.001))


@pytest.mark.parametrize("axes", [slice(None), slice(1, None)], ids=["both", "tilt"])
def test_a_waiting_mismatch_is_looked_at_on_the_way_of_a_rotation_that_moves(assembly, axes):
    assembly.rotation.witness.note(mismatch=Mismatch(20.0, 0.1))
    assert scan(Errand(assembly, assembly.trains)) == "DONE"
    errand = Errand(assembly, assembly.trains[axes], FAR)
    scan(errand)
    assert len(errand._legs) == len(errand.trains)


def test_a_sensor_that_is_silent_on_arrival_is_waited_for(assembly):
    errand = Errand(assembly, assembly.trains, Goal("", None, None, 2.5))
    errand._begin(errand_module.Step.MOVING)
    errand._legs = [errand.goal]
    errand._start_leg()
    assembly.tilt.reading = assembly.tilt.reading._replace(valid=False)
    assert scan(errand, 6) == "MOVING"


def judged(monkeypatch, assembly, of_rotation=(), of_tilt=(), **options):
    """An errand to where the mirror is, whose witnesses give these verdicts in turn, and then agree."""
    for name, given in (("judge_rotation", list(of_rotation)), ("judge_tilt", list(of_tilt))):
        monkeypatch.setattr(
            errand_module, name, lambda *_, given=given, **__: given.pop(0) if given else Verdict.ARRIVED
        )
    for train in assembly.trains:
        train.witness.note(checked=(0.5, 0.01))
    errand = Errand(assembly, assembly.trains, here(assembly), **options)
    return errand, scan(errand)


@pytest.mark.parametrize(("axis", "alarm"), [("of_rotation", "FlankMoved"), ("of_tilt", "TiltMismatch")])
@pytest.mark.parametrize(
    ("recovering", "mismatches", "fails"), [(False, 1, True), (True, 1, False), (True, 2, True)]
)
def test_a_mismatch_ends_a_move_but_only_the_second_ends_a_recovery(
    monkeypatch, assembly, axis, alarm, recovering, mismatches, fails
):
    _, end = judged(monkeypatch, assembly, **{axis: [Verdict.MISMATCH] * mismatches}, recovering=recovering)
    assert (end, assembly.target is None) == (alarm if fails else "DONE", fails)


def test_a_detour_is_no_arrival(monkeypatch, assembly):
    errand, phase = judged(monkeypatch, assembly, [Verdict.PRESS_FIRMLY])
    assert (phase, assembly.target, errand._legs[0].offset_deg) == ("MOVING", None, FIRM_DEG)


@pytest.mark.parametrize(
    ("verdict", "words"),
    [
        (Verdict.ARRIVED, ""),
        (
            Verdict.SLIPPED,
            " The positioning motor's torque limiter had slipped by +0.50°; the encoder was right.",
        ),
        (Verdict.LOOK_AGAIN, " Went back to a known place to check the encoder."),
    ],
)
def test_what_the_witnesses_settled_is_told(monkeypatch, assembly, verdict, words):
    assembly.target = assembly.target._replace(name="cassegrain")
    assembly.rotation.witness.note(spots=(Spot(assembly.target.rotation_deg, 0.0, 1),))
    moves = assembly.counters.moves
    errand, _ = judged(monkeypatch, assembly, [verdict])
    assert (errand.conclude(), assembly.counters.moves) == (f"Already at cassegrain.{words}", moves)


@pytest.mark.parametrize("moved", [True, False])
def test_an_axis_that_has_moved_well_is_trusted_again_and_one_left_out_is_named(assembly, moved):
    rotation, tilt = assembly.trains
    rotation.health.failures = tilt.health.failures = 2
    errand, moves = Errand(assembly, [tilt]), assembly.counters.moves
    scan(errand)
    errand._moved = moved
    message = errand.conclude()
    assert message.startswith("The reference holds, so") and message.endswith("The rotation was left out.")
    assert ("nothing moved" in message, assembly.counters.moves) == (not moved, moves + moved)
    assert (rotation.health.failures, tilt.health.failures) == (2, 0 if moved else 2)


@pytest.mark.parametrize(("homed", "stage_mm"), [(True, -20.0), (False, -34.0)])
def test_an_axis_that_was_left_out_has_its_own_place_for_a_target(assembly, homed, stage_mm):
    carry(assembly.tilt, -20.0 - assembly.tilt.position)
    if not homed:
        assembly.tilt.zero = None
    errand = Errand(assembly, [assembly.rotation], Goal("", None, None, 2.5))
    assert (scan(errand), assembly.target.stage_mm) == ("DONE", pytest.approx(stage_mm))
    assert (", tilt" in errand.conclude()) is homed


def test_so_has_the_rotation(assembly):
    scan(Errand(assembly, [assembly.tilt], Goal("", None, None, 2.5)))
    assert assembly.target.rotation_deg == pytest.approx(20.0, abs=0.01)


# The legs that nobody asked for


@both_ways
@pytest.mark.parametrize(("away_deg", "keeps"), [(0.4, True), (0.5, False)])
def test_initialize_returns_to_the_held_target_only_from_within_the_backlash(assembly, way, away_deg, keeps):
    angle_deg = assembly.rotation.position
    assembly.target = held = Target("mine", angle_deg + way * away_deg, 7.0, 1.0)
    expected = Goal(*held) if keeps else Goal("", angle_deg, 7.0, 2.5)
    assert legs.parking(assembly, assembly.trains) == [expected]
    assembly.tilt.zero = None
    assert legs.parking(assembly, [assembly.rotation]) == [expected]
    assert legs.parking(assembly, assembly.trains) == [
        expected._replace(name="", stage_mm=pytest.approx(-34.0))
    ]


def test_beyond_its_travel_the_rotation_is_not_parked(assembly):
    assembly.rotation.position, assembly.target = -3.0, None
    assert legs.parking(assembly, assembly.trains) == [Goal("", None, None, 2.5)]
    assert legs.after(assembly.rotation, FAR._replace(rotation_deg=-3.0), None, Verdict.LOOK_AGAIN) == [
        FAR._replace(rotation_deg=None)
    ]


@pytest.mark.parametrize(
    ("angle_deg", "blocked_deg", "way", "axes", "first_deg"),
    [
        (20.0, 20.1, 1, slice(None), 20.6),
        (20.0, 20.1, -1, slice(None), 19.6),
        (20.0, 20.1, 0, slice(None), 20.0),
        (20.0, 20.6, 1, slice(None), 20.0),
        (20.0, 19.4, 1, slice(None), 20.0),
        (20.0, 20.1, 1, slice(1, None), 20.0),
        (-2.5, -2.5, -1, slice(None), -2.5),
    ],
)
def test_initialize_tries_the_way_past_a_jam_that_it_stands_at(
    assembly, angle_deg, blocked_deg, way, axes, first_deg
):
    assembly.rotation.position, assembly.target = angle_deg, None
    assembly.rotation.witness.note(blocked_at=blocked_deg, blocked_way=way)
    parked = legs.parking(assembly, assembly.trains[axes])
    assert [leg.rotation_deg for leg in parked] == pytest.approx(
        [first_deg, angle_deg][first_deg == angle_deg :]
    )


@pytest.mark.parametrize(
    ("mismatch", "spots_deg", "looks"),
    [
        (Mismatch(0, 0.1), [21.4], True),
        (Mismatch(0, 0.1), [21.6], False),
        (Mismatch(0, 0.1), [18.4], False),
        (Mismatch(0, 0.1), [], False),
        (Mismatch(0, 0.1, jammed=True), [21.4], False),
        (None, [21.4], False),
    ],
)
def test_a_mismatch_is_settled_at_a_known_place_that_is_near(assembly, mismatch, spots_deg, looks):
    assembly.rotation.witness.note(mismatch=mismatch, spots=tuple(Spot(deg, 0.0, 1) for deg in spots_deg))
    assert legs.on_the_way(assembly.rotation) == [Goal("", 21.4, None, FIRM_DEG)] * looks


@pytest.mark.parametrize(
    ("of_rotation", "of_tilt", "expected"),
    [
        (Verdict.ARRIVED, Verdict.ARRIVED, []),
        (Verdict.SLIPPED, None, []),
        (Verdict.PRESS_FIRMLY, None, [FAR._replace(offset_deg=FIRM_DEG), FAR]),
        (Verdict.LOOK_AGAIN, None, [FAR._replace(rotation_deg=24.0), FAR]),
        (None, Verdict.LOOK_AGAIN, [FAR]),
        (Verdict.MISMATCH, None, [FAR]),
        (None, Verdict.MISMATCH, [FAR]),
    ],
)
def test_every_detour_ends_where_it_began(assembly, of_rotation, of_tilt, expected):
    assembly.rotation.witness.note(spots=(Spot(10.0, 0.0, 1), Spot(24.0, 0.0, 1), Spot(20.0, 0.0, 0)))
    assert legs.after(assembly.rotation, FAR, of_rotation, of_tilt) == expected


@pytest.mark.parametrize(
    ("goal", "homed", "initializing"), [(None, True, True), (FAR, False, True), (FAR, True, False)]
)
def test_an_errand_initializes_if_it_has_no_goal_or_lacks_a_reference(assembly, goal, homed, initializing):
    assembly.tilt.zero = assembly.tilt.zero if homed else None
    errand = Errand(assembly, assembly.trains, goal)
    assert errand.initializing is initializing
    errand._legs = [FAR]
    errand._start_leg()
    assert (errand.initializing, errand._moved) == (goal is None, True)


def test_the_search_has_no_time_limit_but_those_of_its_steps():
    _, errand = frozen("initialize", Errand, "FINDING_REFERENCES", 1.0)
    assert scan(errand, 6) == "FINDING_REFERENCES"


@pytest.mark.parametrize("named", [True, False])
def test_the_target_is_the_goal_not_the_sample_and_an_axis_without_one_stays_where_it_was(assembly, named):
    held = assembly.target
    goal = Goal(*held) if named else Goal("", None, None, 2.5)
    assembly.rotation.position = held.rotation_deg + 0.9 * assembly.rotation.windows.resolution * named
    assembly.tilt.position, assembly.tilt.temperature_c = held.stage_mm + 0.0004 * named, None
    errand = Errand(assembly, assembly.trains, goal)
    assert (scan(errand), assembly.target) == ("DONE", held)
    assert errand.targets == (held.rotation_deg, held.stage_mm)


@both_ways
@pytest.mark.parametrize(
    ("moved", "found", "start"), [(True, False, "At"), (False, True, "At"), (False, False, "Already at")]
)
def test_the_outcome_tells_whether_anything_moved_and_a_near_miss(assembly, way, moved, found, start):
    errand = Errand(assembly, assembly.trains, here(assembly))
    scan(errand)
    errand._moved, errand._found = moved, {assembly.tilt} if found else set()
    assembly.tilt.position = assembly.target.stage_mm + way * 0.001
    assert errand.conclude().startswith(f"{start} rotation")
    assert f"The tilt ended {way:+.1f} µm off" in errand.conclude()


@pytest.mark.parametrize(("name", "told"), [("", True), ("cassegrain", False), (None, True)])
def test_a_doubt_is_told_unless_that_axis_does_not_matter_at_the_target(assembly, name, told):
    assembly.rotation.witness.note(doubt="old")
    assembly.target = None if name is None else assembly.target._replace(name=name)
    assert ("in doubt" in Errand(assembly, assembly.trains).conclude()) is told
