"""Each verdict, on a machine that has been at both ports, with its witnesses then set by hand."""

import pytest

from controller.mechanism.api.memory import Mismatch, Spot
from controller.mechanism.parts.witness import Finding, Witness
from controller.mechanism.references import verdicts
from controller.mechanism.references.rotation_verdict import judge_rotation
from controller.mechanism.references.stop_vote import Touch, settle_zero
from controller.mechanism.references.tilt_verdict import judge_tilt, tilt_has_drifted
from controller.mechanism.references.verdicts import Verdict
from tests.mechanism.frozen import both_ways, carry, sense
from tests.mechanism.near_foci import at_port_a

ARCSEC = 1 / 3600


@pytest.fixture
def assembly():
    return at_port_a().assembly


@pytest.fixture
def rotation(assembly):
    return assembly.rotation


@pytest.fixture
def tilt(assembly):
    return assembly.tilt


def arrive(rotation, *looked, named=True, calibrated=False):
    return judge_rotation(rotation, named=named, calibrated=calibrated, looked=set(looked))


def recalibrate(rotation, shift_deg=0.0):
    rotation.zero = rotation.witness.known.former_zero + shift_deg


def off_the_curve(monkeypatch):
    compare = Witness.compare
    monkeypatch.setattr(Witness, "compare", lambda *given: compare(*given)._replace(fits_curve=False))


# The rotation


@pytest.mark.parametrize("miss_arcsec", [-20, 20])
def test_an_arrival_within_the_leeway_passes_and_is_not_learned(rotation, miss_arcsec):
    spots = rotation.witness.known.spots
    rotation.witness.note(parked=None, interrupted=True)
    rotation.position += miss_arcsec * ARCSEC
    assert arrive(rotation) is Verdict.ARRIVED
    known = rotation.witness.known
    assert (known.spots, known.doubt, known.parked, known.interrupted) == (
        spots,
        "",
        rotation.position,
        False,
    )
    assert known.checked[0] / ARCSEC == pytest.approx(miss_arcsec, abs=5)


@pytest.mark.parametrize("miss_arcsec", [-35, 35])
def test_one_beyond_it_is_a_mismatch_and_then_a_doubt(rotation, miss_arcsec):
    spots = rotation.witness.known.spots
    rotation.position += miss_arcsec * ARCSEC
    assert (arrive(rotation), rotation.referenced) == (Verdict.MISMATCH, False)
    recalibrate(rotation)
    assert arrive(rotation) is Verdict.ARRIVED
    known = rotation.witness.known
    assert "Either the encoder is wrong" in known.doubt
    assert (known.spots, known.mismatch, known.former_zero) == (spots, None, None)
    assert not rotation.vouches_for(1.0)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("clutch_shift_deg", "jammed", "doubt"),
    [(1.0, False, ""), (0.0, False, "most likely the encoder"), (0.5, False, "Either"), (0.5, True, "")],
)
def test_the_clutch_or_a_jam_tells_a_slip_from_a_false_count(rotation, way, clutch_shift_deg, jammed, doubt):
    rotation.suspect(way, "tested", jammed=jammed)
    rotation.position += way
    recalibrate(rotation, way * clutch_shift_deg)
    rotation.abl.hall += way * clutch_shift_deg
    assert arrive(rotation) is (Verdict.ARRIVED if doubt else Verdict.SLIPPED)
    known = rotation.witness.known
    assert doubt in known.doubt if doubt else (known.doubt, len(known.spots)) == ("", 1)


def test_a_mismatch_right_after_a_calibration_needs_no_second_one(rotation):
    rotation.position += 0.1
    assert arrive(rotation, calibrated=True) is Verdict.ARRIVED
    assert rotation.witness.known.doubt


def test_a_new_place_is_learned_unless_a_mismatch_could_hide_there(rotation):
    carry(rotation, 4.0)
    count = len(rotation.witness.known.spots)
    for size_deg in (0.01, -0.01):
        rotation.witness.note(mismatch=Mismatch(0.0, size_deg))
        assert (arrive(rotation), len(rotation.witness.known.spots)) == (Verdict.LOOK_AGAIN, count)
    rotation.witness.note(mismatch=Mismatch(0.0, -1.0))
    assert (arrive(rotation), len(rotation.witness.known.spots)) == (Verdict.ARRIVED, count + 1)


def test_a_new_place_off_the_curve_gets_one_more_look(rotation, monkeypatch):
    off_the_curve(monkeypatch)
    assert arrive(rotation) is Verdict.ARRIVED
    carry(rotation, 4.0)
    assert arrive(rotation) is Verdict.LOOK_AGAIN
    assert arrive(rotation, Verdict.LOOK_AGAIN) is Verdict.ARRIVED


@pytest.mark.parametrize(("distance_deg", "kept"), [(0.0, True), (4.0, False)])
def test_after_a_jam_the_spots_stay_only_if_one_confirms_them(rotation, distance_deg, kept):
    carry(rotation, distance_deg)
    rotation.witness.note(mismatch=Mismatch(0.0, 0.0, jammed=True))
    assert arrive(rotation) is Verdict.ARRIVED
    assert (len(rotation.witness.known.spots) > 1) is kept


@pytest.mark.parametrize(
    ("distance_deg", "named", "trouble", "verdict"),
    [
        (0.0, True, "", Verdict.ARRIVED),
        (4.0, False, "", Verdict.ARRIVED),
        (4.0, True, "", Verdict.PRESS_FIRMLY),
        (0.0, True, "miss", Verdict.PRESS_FIRMLY),
        (0.0, True, "mismatch", Verdict.PRESS_FIRMLY),
        (0.0, True, "curve", Verdict.PRESS_FIRMLY),
    ],
)
def test_a_weak_preload_is_raised_once_if_anything_is_open(
    rotation, monkeypatch, distance_deg, named, trouble, verdict
):
    carry(rotation, distance_deg)
    rotation.abl.hall -= 1.5
    rotation.position += 0.1 * (trouble == "miss")
    if trouble == "mismatch":
        rotation.witness.note(mismatch=Mismatch(0.0, 0.1))
    if trouble == "curve":
        off_the_curve(monkeypatch)
    assert arrive(rotation, named=named) is verdict
    assert arrive(rotation, Verdict.PRESS_FIRMLY, named=named) is Verdict.ARRIVED


def test_in_doubt_or_beyond_the_travel_nothing_is_judged_or_learned(rotation):
    spots = rotation.witness.known.spots
    rotation.position -= 3.0
    assert (arrive(rotation), rotation.witness.known.spots) == (Verdict.ARRIVED, spots)
    rotation.position += 5.0
    rotation.witness.note(doubt="old", mismatch=Mismatch(0.0, 2.0))
    assert arrive(rotation) is Verdict.ARRIVED
    known = rotation.witness.known
    assert (known.spots, known.doubt, known.mismatch) == (spots, "old", None)


@pytest.mark.parametrize(("distance_deg", "remembered"), [(0.1, 1), (-0.5, 0), (0.5, 0)])
def test_a_jam_is_remembered_until_the_wheel_is_clear_of_it(rotation, distance_deg, remembered):
    rotation.witness.note(blocked_at=0.0, blocked_way=1)
    carry(rotation, distance_deg)
    arrive(rotation)
    assert rotation.witness.known.blocked_way == remembered


# The tilt


def land(assembly, *looked, homed=False):
    return judge_tilt(assembly, named=True, homed=homed, looked=set(looked))


def miscount(tilt, miss_mm):
    tilt.leave()
    tilt.witness.note(way=-1 if tilt.position < -33 else 1)
    tilt.position += miss_mm


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("miss_mm", "verdict"), [(0.004, Verdict.ARRIVED), (0.012, Verdict.LOOK_AGAIN), (0.05, Verdict.MISMATCH)]
)
def test_a_small_miss_of_the_tilt_is_settled_at_the_stop_and_a_large_one_is_a_fault(
    assembly, tilt, way, miss_mm, verdict
):
    miscount(tilt, way * miss_mm)
    assert (land(assembly), tilt.referenced) == (verdict, verdict is Verdict.ARRIVED)
    assert tilt.witness.known.checked[0] == pytest.approx(way * miss_mm, abs=0.002)
    assert (tilt.witness.known.parked is not None) is tilt.referenced
    assert (tilt.known.resting_gap_mm is not None) is tilt.referenced


@pytest.mark.parametrize("miss_mm", [0.012, -0.012])
@pytest.mark.parametrize(
    ("then", "verdict"), [(0, Verdict.ARRIVED), (1, Verdict.ARRIVED), (-1, Verdict.MISMATCH)]
)
def test_after_the_homing_it_is_gone_or_a_doubt_or_another_miss(assembly, tilt, miss_mm, then, verdict):
    zero, spots = tilt.zero, tilt.witness.known.spots
    miscount(tilt, miss_mm)
    land(assembly)
    tilt.zero = zero
    tilt.position += (then - 1) * miss_mm
    assert land(assembly, Verdict.LOOK_AGAIN, homed=True) is verdict
    known = tilt.witness.known
    assert ("the scale miscounts" in known.doubt, known.spots) == (then == 1, spots)
    assert (known.mismatch is None) is (verdict is Verdict.ARRIVED)


def test_a_place_off_the_screws_curve_gets_one_more_look(assembly, tilt, monkeypatch):
    zero = tilt.zero
    off_the_curve(monkeypatch)
    assert land(assembly, Verdict.LOOK_AGAIN) is Verdict.ARRIVED
    assert land(assembly) is Verdict.LOOK_AGAIN
    tilt.zero = zero
    assert land(assembly) is Verdict.ARRIVED


@pytest.mark.parametrize(
    ("warmer_k", "homed", "passes"), [(15, True, True), (0, True, False), (15, False, False)]
)
def test_after_a_homing_warmth_may_have_stretched_the_screw(assembly, tilt, warmer_k, homed, passes):
    carry(tilt, 70.0)
    tilt.witness.learn(Finding(), tilt.position, tilt.gap, 1)
    tilt.temperature_c += warmer_k
    miscount(tilt, -0.015)
    assert (land(assembly, homed=homed) is Verdict.ARRIVED) is passes
    assert bool(tilt.known.stretch_mm) is passes


def test_the_reference_mark_objects_once_it_has_been_seen_twice_but_not_to_a_stray_pulse(assembly, tilt):
    def pulse(at_mm):
        counts = round(tilt.zero + at_mm / tilt.mm_per_count)
        pulses = assembly.sensors.scale_pulses + 1
        assembly.sensors = assembly.sensors._replace(scale_pulses=pulses, scale_pulse_counts=counts)
        return land(assembly)

    assert [pulse(at_mm) for at_mm in (2.5, 3.0, 3.001, 1.0, 5.0)] == [Verdict.ARRIVED] * 5
    assert pulse(2.98) is Verdict.LOOK_AGAIN


@pytest.mark.parametrize("way", [1, -1])
def test_a_drift_at_rest_counts_only_beyond_what_warmth_explains(tilt, way):
    tilt.position += way * 0.012
    assert tilt_has_drifted(tilt) == pytest.approx(way * 0.011, abs=0.002)
    tilt.temperature_c -= 8
    assert tilt_has_drifted(tilt) == 0
    tilt.temperature_c += 8
    tilt.witness.note(doubt="old")
    assert tilt_has_drifted(tilt) == 0


# The homing's vote


def home(tilt, scale_mm, hall_mm, switch_mm):
    """Each witness puts the stop this far from its place; a scale of None has lost its count."""
    zero_mm, known = tilt.zero * tilt.mm_per_count, tilt.known
    above_mm = None if switch_mm is None else known.switch_mm - tilt.homing.stop_mm - switch_mm
    tilt.forget_reference("tested")
    if scale_mm is None:
        tilt.void_reference("tested")
    settle_zero(tilt, Touch(zero_mm + (scale_mm or 0), known.stop_hall_mm + hall_mm, above_mm, 0.0))
    return tilt.zero * tilt.mm_per_count - zero_mm


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("votes_mm", "zero_mm", "moved_mm", "doubt"),
    [
        pytest.param((0.002, 0.002, 0.0), 0.002, 0, False, id="all agree"),
        pytest.param((0.03, 0.03, 0.03), 0, 0.03, False, id="the stop has moved"),
        pytest.param((0.03, 0.0, 0.0), 0.03, 0, False, id="the scale was wrong"),
        pytest.param((0.0, 0.3, 0.0), 0, 0, False, id="the limiter has slipped"),
        pytest.param((0.3, -0.2, 0.0), 0.3, 0, False, id="the switch overrules both"),
        pytest.param((0.3, -0.2, 0.3), 0.3, 0, True, id="the switch does not"),
        pytest.param((0.3, -0.2, -0.5), 0.3, 0, True, id="all differ"),
        pytest.param((0.3, -0.2, None), 0.3, 0, True, id="there is no switch"),
        pytest.param((None, 0.005, 0.0), 0, 0, False, id="the motor's count alone agrees"),
        pytest.param((None, 0.03, 0.0), 0, 0, True, id="too little for the switch to tell"),
        pytest.param((None, 0.3, 0.0), 0, 0, False, id="the switch overrules the count"),
    ],
)
def test_the_witnesses_vote_on_the_stop(tilt, way, votes_mm, zero_mm, moved_mm, doubt):
    shift_mm = home(tilt, *(vote and way * vote for vote in votes_mm))
    assert (shift_mm, tilt.known.stop_moved_mm) == pytest.approx((way * zero_mm, way * moved_mm), abs=0.0003)
    assert (bool(tilt.witness.known.doubt), tilt.witness.known.former_zero) == (doubt, None)
    assert (tilt.known.drift_mm, tilt.known.resting_gap_mm) == (0, None)


@pytest.mark.parametrize("way", [1, -1])
def test_small_shifts_of_the_stop_add_up(tilt, way):
    for _ in range(3):
        home(tilt, way * 0.0025, way * 0.0025, 0.0)
    assert way * tilt.known.stop_moved_mm > 0.004


@pytest.mark.parametrize("way", [1, -1])
def test_also_by_the_motors_count_alone(tilt, way):
    doubts = []
    for _ in range(4):
        home(tilt, None, way * 0.005, 0.0)
        doubts.append(bool(tilt.witness.known.doubt))
    assert (doubts[0], doubts[-1]) == (False, True)


@pytest.mark.parametrize(("slip_mm", "kept"), [(0.03, True), (-0.3, False)])
def test_after_a_slip_the_spots_move_with_the_stop_unless_the_ripple_has_moved_too(
    assembly, tilt, slip_mm, kept
):
    place = tilt.position
    home(tilt, 0.0, slip_mm, 0.0)
    assert (len(tilt.witness.known.spots) > 1) is kept
    tilt.lead.hall += slip_mm
    assert (tilt.position, land(assembly)) == (pytest.approx(place), Verdict.ARRIVED)


# After a restart, and an engineer's word


@pytest.mark.parametrize(("doubt", "miss", "kept"), [("", 0.0, True), ("", 0.1, False), ("old", 0.1, True)])
@pytest.mark.parametrize("axis", ["rotation", "tilt"])
def test_a_stored_reference_stays_only_if_the_witnesses_still_agree(assembly, axis, doubt, miss, kept):
    train = getattr(assembly, axis)
    train.witness.note(doubt=doubt)
    train.position += miss
    assert verdicts.agrees_at_rest(train) is train.referenced is kept


def test_the_end_of_a_doubt_takes_the_sensors_as_they_read_and_forgets_what_spoke_against_them(assembly):
    assembly.tilt.note(drift_mm=0.05, stretch_mm=0.01, mark_mm=3.0, mark_confirmed=True)
    for train in assembly.trains:
        train.position += 0.1
        train.witness.note(doubt="old", mismatch=Mismatch(0.0, 0.1))
        verdicts.end_doubt(train)
        known = train.witness.known
        assert (known.doubt, known.mismatch, [spot.place for spot in known.spots]) == (
            "",
            None,
            [train.position],
        )
        assert verdicts.agrees_at_rest(train)
    known = assembly.tilt.known
    assert (assembly.tilt.drift_mm, known.stretch_mm, known.mark_mm, known.switch_mm) == (0, 0, None, None)


@pytest.mark.parametrize(
    ("state", "former", "spots"),
    [("stored", True, 0), ("lost", False, 0), ("silent", True, 0), ("blind", True, 0), ("sound", True, 1)],
)
def test_it_learns_only_from_a_sound_sensor_and_no_lost_zero_can_bring_the_doubt_back(
    tilt, state, former, spots
):
    tilt.witness.note(former_zero=5.0, lost_because="" if state == "stored" else "tested")
    tilt.blind, tilt.reading = state == "blind", tilt.reading._replace(valid=state != "silent")
    if state in ("stored", "lost"):
        tilt.zero = None
    verdicts.end_doubt(tilt)
    assert (tilt.witness.known.former_zero is not None, len(tilt.witness.known.spots)) == (former, spots)


@pytest.mark.parametrize(
    ("axis", "state", "anchored"),
    [
        ("tilt", "sound", True),
        ("tilt", "unhomed", False),
        ("rotation", "unhomed", True),
        ("rotation", "blind", False),
    ],
)
def test_a_first_rough_spot_is_taken_where_a_sensor_gives_the_place(assembly, axis, state, anchored):
    train = getattr(assembly, axis)
    train.witness.forget_spots()
    train.blind, train.zero = state == "blind", None if state == "unhomed" else train.zero
    verdicts.anchor(train)
    assert len(train.witness.known.spots) == anchored


@pytest.mark.parametrize(("axis", "leeway"), [("rotation", 27 * ARCSEC), ("tilt", 0.0365)])
def test_a_blind_axis_is_not_judged_and_learns_nothing_but_is_told_how_unsure_it_is(assembly, axis, leeway):
    train = getattr(assembly, axis)
    train.leave()
    train.witness.note(way=1)
    train.blind, spots = True, train.witness.known.spots
    train.lead.hall += 0.1
    judge = {"rotation": lambda: arrive(train), "tilt": lambda: land(assembly, homed=True)}[axis]
    assert judge() is Verdict.ARRIVED
    assert train.witness.known.checked == (0, pytest.approx(leeway, rel=0.02))
    carry(train, 4.0)
    assert (judge(), train.witness.known.spots) == (Verdict.ARRIVED, spots)
    assert (assembly.tilt.known.resting_gap_mm is None, tilt_has_drifted(assembly.tilt)) == (
        axis == "tilt",
        0,
    )


@pytest.mark.parametrize("state", ["unhomed", "blind"])
def test_a_drift_means_nothing_without_a_zero_or_a_scale(tilt, state):
    tilt.note(drift_mm=0.1)
    tilt.blind, tilt.zero = state == "blind", None if state == "unhomed" else tilt.zero
    assert tilt_has_drifted(tilt) == 0


@pytest.mark.parametrize("doubt", ["", "old"])
def test_the_tilt_learns_a_new_place_unless_it_is_in_doubt_and_keeps_a_mismatch_of_another(
    assembly, tilt, doubt
):
    count, mismatch, resting_mm = (
        len(tilt.witness.known.spots),
        Mismatch(tilt.position, 0.02),
        tilt.known.resting_gap_mm,
    )
    tilt.witness.note(doubt=doubt, mismatch=mismatch)
    tilt.note(learned_c=None)
    carry(tilt, 1.0)
    tilt.position += 0.001
    assert land(assembly) is Verdict.ARRIVED
    assert (len(tilt.witness.known.spots), tilt.witness.known.mismatch) == (count + (not doubt), mismatch)
    assert (tilt.known.learned_c, tilt.known.resting_gap_mm) == (
        None if doubt else tilt.temperature_c,
        resting_mm,
    )


def test_the_same_miss_at_another_place_is_no_doubt_and_one_that_passes_stretches_nothing(assembly, tilt):
    learned_c = tilt.known.learned_c
    tilt.temperature_c += 5
    miscount(tilt, 0.0002)
    assert (land(assembly, homed=True), tilt.known.stretch_mm, tilt.known.learned_c) == (
        Verdict.ARRIVED,
        0,
        learned_c,
    )
    tilt.witness.note(mismatch=Mismatch(tilt.position + 5, 0.05))
    miscount(tilt, 0.05)
    assert (land(assembly), tilt.witness.known.doubt) == (Verdict.MISMATCH, "")


@pytest.mark.parametrize("other_spot", [False, True])
def test_a_stretch_is_tried_at_the_second_look_and_must_fit_every_spot(assembly, tilt, other_spot):
    carry(tilt, 70.0)
    gap = tilt.gap
    other = [Spot(tilt.position + 0.001, gap - 0.02, 1)] * other_spot
    tilt.witness.note(
        spots=(Spot(tilt.position, gap, 1), *other), origin=0.0, mismatch=Mismatch(tilt.position, 0.5)
    )
    miscount(tilt, -0.008)
    assert (land(assembly) is Verdict.ARRIVED, bool(tilt.known.stretch_mm)) == (not other_spot,) * 2


@pytest.mark.parametrize("state", ["new", "old", "none", "blind"])
def test_only_a_new_pulse_of_a_scale_in_service_can_object_and_twice_makes_a_doubt(assembly, tilt, state):
    zero, tilt.blind = tilt.zero, state == "blind"
    tilt.note(mark_mm=-33.0, mark_confirmed=True)
    verdicts_given = []
    for _ in range(2):
        counts = None if state == "none" else round(zero + 3.02 / tilt.mm_per_count)
        tilt.zero = zero
        sense(assembly, scale_pulses=tilt.scale.pulses + (state != "old"), scale_pulse_counts=counts)
        verdicts_given.append(land(assembly))
    assert verdicts_given == [Verdict.LOOK_AGAIN if state == "new" else Verdict.ARRIVED, Verdict.ARRIVED]
    assert ("reference mark" in tilt.witness.known.doubt) is (state == "new")


@pytest.mark.parametrize(
    ("known_mm", "above_mm", "doubt_mm", "then_mm"),
    [(None, 1.1, 0.03, -34.9), (None, 1.1, 0.04, None), (None, None, 0.0, None), (-35.0, 1.05, 0.0, -35.0)],
)
def test_the_switchs_place_is_learned_once_from_a_sharp_look(tilt, known_mm, above_mm, doubt_mm, then_mm):
    touch = Touch(tilt.zero * tilt.mm_per_count, tilt.known.stop_hall_mm, above_mm, doubt_mm)
    tilt.note(switch_mm=known_mm)
    tilt.forget_reference("tested")
    settle_zero(tilt, touch)
    assert tilt.known.switch_mm == pytest.approx(then_mm)


@pytest.mark.parametrize(("scale_mm", "doubt"), [(None, False), (0.0, False), (0.3, True)])
def test_with_no_spots_the_scale_and_the_switch_vote_alone(tilt, scale_mm, doubt):
    tilt.witness.forget_spots()
    tilt.note(learned_c=None)
    shift_mm = home(tilt, scale_mm, 0.0, scale_mm or 0.0)
    assert (bool(tilt.witness.known.doubt), tilt.known.learned_c) == (doubt, tilt.temperature_c)
    assert ([spot.way for spot in tilt.witness.known.spots], shift_mm) == ([-1], pytest.approx(scale_mm or 0))


def test_a_stop_that_has_moved_stays_so_until_a_witness_says_otherwise(tilt):
    tilt.witness.forget_spots()
    tilt.note(stop_moved_mm=0.1)
    home(tilt, None, 0.0, None)
    assert tilt.known.stop_moved_mm == 0.1
    home(tilt, 0.0, -0.1, None)
    assert (tilt.known.stop_moved_mm, tilt.witness.known.doubt) == (0, "")


@both_ways
@pytest.mark.parametrize(
    ("drift_mm", "warmer_k", "hall_mm", "doubt"),
    [(0, 0, 0.0095, False), (0, 0, 0.0125, True), (0, 5, 0.0145, False), (0.006, 0, 0.013, False)],
)
def test_by_the_count_alone_the_stop_may_be_off_by_what_drift_and_warmth_explain(
    tilt, way, drift_mm, warmer_k, hall_mm, doubt
):
    tilt.note(drift_mm=way * drift_mm, resting_gap_mm=None)
    tilt.temperature_c += warmer_k
    proven_c = tilt.known.proven_c
    home(tilt, None, way * hall_mm, None)
    assert (bool(tilt.witness.known.doubt), tilt.known.proven_c) == (doubt, proven_c)
    home(tilt, 0.0, 0.0, None)
    assert tilt.known.proven_c == tilt.temperature_c


@both_ways
def test_a_slip_of_the_limiter_is_no_creep_of_the_stop_and_a_doubt_is_not_replaced(tilt, way):
    tilt.note(stretch_mm=0.002, learned_c=99)
    home(tilt, 0.0, way * 0.1, 0.0)
    assert (tilt.known.crept_by_hall_mm, tilt.known.stretch_mm, tilt.known.learned_c) == (
        0,
        0,
        tilt.temperature_c,
    )
    assert len(tilt.witness.known.spots) == 1
    tilt.witness.note(doubt="old")
    home(tilt, 0.3, -0.2, None)
    assert tilt.witness.known.doubt == "old"


@both_ways
@pytest.mark.parametrize(
    ("scale_mm", "hall_mm", "moved", "doubt"),
    [(0.01, 0.004, False, False), (0.05, 0.03, False, True), (0.05, 0.046, True, False)],
)
def test_the_stop_has_moved_only_if_the_count_is_near_the_scale_and_nearer_than_to_the_old_place(
    tilt, way, scale_mm, hall_mm, moved, doubt
):
    home(tilt, way * scale_mm, way * hall_mm, None)
    assert (bool(tilt.known.stop_moved_mm), bool(tilt.witness.known.doubt)) == (moved, doubt)


@pytest.mark.parametrize("scale_held", [True, False])
def test_a_stop_at_a_new_place_keeps_the_spots_only_if_the_scale_vouches_for_it(tilt, scale_held):
    tilt.witness.note(spots=tuple(spot for spot in tilt.witness.known.spots if spot.place > -35))
    tilt.note(learned_c=99)
    home(tilt, 0.0 if scale_held else None, 0.0, 0.0)
    assert (len(tilt.witness.known.spots) > 1, tilt.known.learned_c == 99) == (scale_held,) * 2
