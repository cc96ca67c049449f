"""An axis with its devices played by hand: what it believes, learns and asks of its motors."""

import pytest

from controller.mechanism.api.io import Inputs
from controller.mechanism.api.memory import Spot, Target
from controller.mechanism.parts.rotation import ENCODER_RANGE
from controller.mechanism.sequences.rotation_move import RotationMove
from controller.motion.profile import Setpoint
from drivers.protocols import Reading, Switches
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import DT_S, both_ways, frozen, report, unread, wind

UM = 0.001


@pytest.fixture
def assembly():
    return initialized().assembly


def cruising(way=1):
    return frozen("move" if way > 0 else "move down", RotationMove, "TRAVELLING", 3.0)[0].assembly


def read(assembly, dt_s=DT_S, **sensors):
    """The last readings once more, but for these."""
    drives = (motor.status for motor in assembly.motors)
    assembly.read(Inputs(*drives, assembly.sensors._replace(**sensors)), dt_s)


def standing(*, on=False, noise_um=0.0, holding=False):
    """A tilt whose scale stands at 0, and so does its motor."""
    assembly = unread()
    tilt = assembly.tilt
    report(tilt.lead, ready=True, position_counts=Reading(0, True))
    tilt.zero, tilt.lead.wanted, tilt.lead.axis.enable = 0, on, on
    tilt.estimator.variance, tilt.estimator.samples, tilt.holding = (noise_um * UM) ** 2, 500, holding
    sample(tilt, 0.0)
    return tilt


def sample(tilt, place_um, age_s=0.0, dt_s=DT_S):
    tilt._track(Reading(0, True, age_s), place_um * UM, dt_s)
    return tilt.estimator.position / UM


@both_ways
@pytest.mark.parametrize(
    ("state", "asked", "speed", "age_s", "dt_s", "limit_um"),
    [
        ({}, 0, 0, 0, DT_S, 1.5),
        ({"noise_um": 1}, 0, 0, 0, DT_S, 4.5),
        ({}, 1, 0, 0.01, 0.02, 1.5),
        ({"on": True}, 1, 0, 0, DT_S, 31.5),
        ({"on": True}, 0, 0, 0.02, DT_S, 5.5),
        ({"on": True}, 0, 0, 0, 0.03, 5.5),
        ({"on": True}, 0, 0, 0, 0.0, 1.5),
        ({"on": True}, 1, 0, 0.02, DT_S, 55.5),
        ({"on": True}, 0, 1, 0.02, DT_S, 85.5),
    ],
)
def test_a_sample_is_held_back_beyond_what_shake_speed_and_age_explain(
    way, state, asked, speed, age_s, dt_s, limit_um
):
    for share, doubted in ((0.95, False), (1.05, True)):
        tilt = standing(**state)
        tilt.lead.axis.speed, tilt.lead.speed = way * asked, way * speed
        sample(tilt, way * (share * limit_um + speed * (dt_s - age_s) / UM), age_s, dt_s)
        assert tilt.tracker.doubting is doubted


@pytest.mark.parametrize(
    ("state", "time_s"), [({"on": True}, 0.15), ({"on": True, "holding": True}, 0.3), ({}, 0.3)]
)
def test_the_estimate_is_calmer_at_rest_and_only_there_is_the_noise_measured(state, time_s):
    tilt = standing(noise_um=1, **state)
    variance = tilt.estimator.variance
    assert sample(tilt, 2.0) == pytest.approx(2.0 * DT_S / time_s)
    assert (tilt.estimator.variance > variance, tilt.estimator.samples) == (time_s == 0.3, 500)


@both_ways
@pytest.mark.parametrize(
    ("state", "step_um", "behind_um"),
    [
        ({"on": True, "noise_um": 1}, 4.0, 3.05 * 14 / 15),
        ({}, 2.9, 2.6),
        ({"noise_um": 1}, 5.5, 3.05),
        ({}, 3.2, 0.0),
    ],
)
def test_the_estimate_trails_a_step_by_no_more_than_shake_and_a_leap_not_at_all(
    way, state, step_um, behind_um
):
    tilt = standing(**state)
    sample(tilt, way * step_um)
    assert step_um - way * sample(tilt, way * step_um) == pytest.approx(behind_um, abs=0.01)


@pytest.mark.parametrize(
    ("homed", "on", "jogging", "watched"),
    [
        (True, False, False, True),
        (False, True, False, True),
        (False, True, True, False),
        (False, False, False, False),
    ],
)
def test_a_slip_is_watched_for_with_a_reference_or_in_a_homing(homed, on, jogging, watched):
    tilt = standing(on=on)
    tilt.zero, tilt.by_hall, tilt.gauge.started = (0 if homed else None), jogging, True
    sample(tilt, 0.0)
    assert (tilt.watched, tilt.gauge.started) == (watched, watched)


@pytest.mark.parametrize("axis", ["rotation", "tilt"])
def test_a_blind_axis_goes_by_its_count_and_its_spots_at_a_third_of_its_speed(assembly, axis):
    train = getattr(assembly, axis)
    train.blind, train.estimator.started, train.tracker.started = True, False, False
    train.witness.note(spots=(Spot(7.0, 7.0 - train.lead.hall, 0),))
    read(assembly, encoder_counts=Reading(), scale_counts=Reading())
    assert (train.position, train.fresh) == (pytest.approx(7.0), True)
    for part in (train.SENSOR, f"{axis}_high_switch"):
        speeds = [each.lead.spec.limits.speed for each in unread(out_of_service=[part]).trains]
        assert speeds == pytest.approx([2.8 / 3, 1.55] if axis == "rotation" else [2.8, 1.55 / 3])


@pytest.mark.parametrize("axis", ["rotation", "tilt"])
@pytest.mark.parametrize(("end", "other"), [("low", "high"), ("high", "low")])
def test_a_switch_out_of_service_is_not_heard_and_its_drives_are_told_to_pass_it(axis, end, other):
    for out, heard in (((), True), ((f"{axis}_{other}_switch",), True), ((f"{axis}_{end}_switch",), False)):
        assembly = unread(out_of_service=out)
        train = getattr(assembly, axis)
        train.lead.wanted = True
        read(assembly, switches=Switches(valid=True, **{f"{axis}_{end}": True}))
        assert (getattr(train, f"{end}_switch"), getattr(train, f"{other}_switch")) == (heard, False)
        assert (train.lead.unblocked, getattr(train.lead.axis, f"on_{end}_switch")) == (bool(out), heard)


@pytest.mark.parametrize("switch", ["rotation_low", "rotation_high", "tilt_low"])
def test_abl_may_turn_both_ways_on_a_switch_of_the_rotation(assembly, switch):
    assembly.rotation.abl.wanted = True
    for _ in range(6):
        read(assembly, switches=Switches(valid=True, **{switch: True}))
    assert (assembly.rotation.abl.unblocked, assembly.rotation.pos.unblocked) == (switch != "tilt_low", False)


@pytest.mark.parametrize(("homed", "jogging"), [(True, False), (False, False), (True, True)])
def test_the_soft_limits_and_the_sensor_rule_a_move_but_not_a_jog(assembly, homed, jogging):
    tilt = assembly.tilt
    tilt.by_hall, tilt.zero = jogging, tilt.zero if homed else None
    read(assembly)
    assert tilt.lead.axis.travel == ((-34.5, 43.5) if homed and not jogging else None)
    assert tilt.lead.axis.position == (tilt.lead.hall if jogging else tilt.position)


@both_ways
@pytest.mark.parametrize(
    ("switch", "homed", "share", "pauses"),
    [
        ("ahead", True, 0.1, True),
        ("behind", True, 1, False),
        ("behind", False, 0.3, True),
        ("behind", False, 0.2, False),
        (None, False, 1, False),
    ],
)
def test_braking_begins_at_the_first_sample_of_a_switch_ahead_and_unhomed_of_either(
    way, switch, homed, share, pauses
):
    rotation = cruising(way).rotation
    rotation.pos.axis.speed = way * share * 2.8
    if not homed:
        rotation.pos.axis.travel = None
    if switch:
        rotation.switches[(way > 0) == (switch == "ahead")].update(True, True, DT_S)
    rotation.write(True)
    assert [motor.demand.speed_rpm == 0 for motor in rotation.motors] == [pauses] * 2


@both_ways
def test_both_motors_give_way_to_the_one_that_lags(way):
    rotation = cruising(way).rotation
    rotation.pos.axis.following_error = way * 0.1
    rotation.write(True)
    assert rotation._pace == 0.95


@both_ways
@pytest.mark.parametrize("unfit", ["", "ramp", "slow", "jog", "blind", "full"])
def test_the_gears_are_surveyed_only_in_steady_travel_by_a_sound_sensor(way, unfit):
    rotation = cruising(way).rotation
    axis, witness = rotation.pos.axis, rotation.witness
    axis.setpoint = Setpoint(0.0, way * (0.6 if unfit == "slow" else 0.8), float(unfit == "ramp"))
    axis.travel, rotation.blind = None if unfit == "jog" else axis.travel, unfit == "blind"
    witness.note(curve=witness.known.curve._replace(samples=1500 * (unfit == "full")))
    count = witness.survey._count
    rotation._follow_travel()
    assert witness.survey._count - count == (not unfit)


def test_a_survey_lasts_from_one_switch_on_to_the_next(assembly):
    rotation = assembly.rotation
    surveys = [rotation.witness.survey]
    for on in (False, True, True):
        rotation.by_hall = True
        rotation.power(on)
        surveys.append(rotation.witness.survey)
        assert rotation.by_hall is on
    assert surveys[0] is surveys[1] is not surveys[2] is surveys[3]


@pytest.mark.parametrize(
    ("settings", "cycle_s", "rpm"),
    [((), 0.01, 51.6), ((), 0.05, 25), (("tilt.settle_um=2", "tilt.motor_direction=-1"), 0.01, 60)],
)
def test_a_crawl_is_neither_ragged_nor_too_fast_to_stop(settings, cycle_s, rpm):
    tilt = unread(*settings).tilt
    report(tilt.lead, cycle_s=cycle_s)
    assert (tilt.crawl * 43 * 60, tilt.overrun_s) == pytest.approx((rpm, 0.6 * cycle_s + 0.005))


@pytest.mark.parametrize(("noise_um", "run_up_um", "reach_um"), [(0, 13, 0.5), (3, 18, 1.7), (20, 60, 3.0)])
def test_shake_lengthens_the_run_up_and_widens_the_settle_window_within_bounds(noise_um, run_up_um, reach_um):
    tilt = standing(noise_um=noise_um)
    assert (tilt.run_up / UM, tilt.settle_reach / UM) == pytest.approx((run_up_um, reach_um), rel=0.01)


# What is lost with what


@pytest.mark.parametrize("axis", ["rotation", "tilt"])
def test_the_oldest_reference_is_kept_to_compare_with_and_the_gauge_starts_anew(assembly, axis):
    train = getattr(assembly, axis)
    oldest = train.zero
    train.suspect(0.1, "first")
    assert not train.gauge.started
    train.zero, train.gauge.started = 5.0, True
    train.forget_reference("second")
    assert train.witness.known.former_zero == oldest
    train.lose_count(train.motors[-1], "third")
    assert (train.gauge.started, bool(train.witness.known.spots)) == (False, axis == "rotation")


@pytest.mark.parametrize(
    ("state", "referenced", "former", "why"),
    [("homed", True, False, ""), ("stored", False, True, "lost"), ("blind", False, False, "lost")],
)
def test_the_tilts_zero_outlives_its_motors_count_only_if_the_scale_has_just_confirmed_it(
    assembly, state, referenced, former, why
):
    tilt = assembly.tilt
    tilt.blind = state == "blind"
    tilt.witness.note(former_zero=tilt.zero if state == "stored" else None, lost_because="")
    tilt.note(drift_mm=0.1, stretch_mm=0.1)
    if state == "stored":
        tilt.zero = None
    tilt.lose_count(tilt.lead, "lost")
    known = tilt.witness.known
    assert (tilt.referenced, known.former_zero is not None, known.lost_because) == (referenced, former, why)
    assert (tilt.drift_mm, tilt.known.stretch_mm, tilt.known.learned_c) == (0, 0, None)


@pytest.mark.parametrize("lose", ["forget_reference", "void_reference"])
def test_a_drift_at_rest_is_kept_over_a_silence_of_the_scale_and_the_loss_of_its_zero(assembly, lose):
    tilt = assembly.tilt
    tilt.note(resting_gap_mm=tilt.position - tilt.lead.hall - 0.01)
    read(assembly)
    assert tilt.known.drift_mm == 0
    read(assembly, scale_counts=Reading())
    getattr(tilt, lose)("tested")
    assert (tilt.drift_mm, tilt.known.resting_gap_mm) == (pytest.approx(0.01, abs=0.001), None)


@pytest.mark.parametrize(("now_c", "since_c", "warmth_um"), [(20, 25, 6), (None, 25, 1), (20, None, 1)])
def test_an_unknown_temperature_explains_one_degree(assembly, now_c, since_c, warmth_um):
    assembly.tilt.temperature_c = now_c
    assert assembly.tilt.warmth_mm(since_c) == pytest.approx(warmth_um * UM)


def test_the_play_is_small_only_where_a_preload_takes_it_up(assembly):
    rotation, tilt = assembly.trains
    tilt.lead._unasked_s = 9.0
    assert (rotation.play, rotation.way, tilt.play) == (23 / 3600, 1, pytest.approx(0.0056))
    wind(rotation, 1.0)
    tilt.lead.wanted = True
    assert (rotation.play, rotation.way, tilt.play) == (0.45, 0, 0.012)
    wind(rotation, 2.5)
    rotation.position = -3.0
    assert rotation.way == 0
    rotation.zero = tilt.zero = None
    assert (rotation.play, tilt.play, rotation.preloaded(2.5)) == (0.45, 0.08, False)


@both_ways
@pytest.mark.parametrize(("offset_deg", "tolerance_deg"), [(2.5, 0.45), (0.9, 0.3), (0.0, 0.45)])
def test_a_preload_may_be_off_by_the_backlash_but_not_by_more_than_a_third(
    assembly, way, offset_deg, tolerance_deg
):
    for share, preloaded in ((0.95, True), (1.05, False)):
        wind(assembly.rotation, offset_deg + way * share * tolerance_deg)
        assert assembly.rotation.preloaded(offset_deg) is preloaded


@pytest.mark.parametrize(("offset_deg", "arcsec"), [(2.5, 0), (0.0, 21), (-2.5, 21)])
def test_the_gap_allows_for_the_wind_up_that_a_weak_preload_lacks(assembly, offset_deg, arcsec):
    rotation = assembly.rotation
    wind(rotation, offset_deg)
    assert (rotation.gap - rotation.flank_deg) * 3600 == pytest.approx(arcsec, abs=0.01)


def test_the_encoders_wrap_may_lie_in_the_travel_and_only_a_true_reading_can_be_impossible():
    rotation = unread("rotation.encoder_zero_count=100").rotation
    assert rotation.angle_deg(ENCODER_RANGE - 100) == pytest.approx(-200 * rotation.windows.resolution)
    rotation.position = 300.0
    assert not rotation.impossible
    rotation.reading, rotation.blind = Reading(valid=True), True
    assert not rotation.impossible


@pytest.mark.parametrize(
    ("frictions_ma", "gentle", "limits_ma"),
    [
        ((40, 40), False, (450, 270)),
        ((105, 160), True, (550, 310)),
        ((160, 105), False, (550, 310)),
        ((None, 105), False, (550, 310)),
        ((400, 400), False, (720, 380)),
        ((None, None), False, (720, 380)),
        ((None, None), True, (720, 270)),
    ],
)
@pytest.mark.parametrize("wanted", [0, 1])
def test_the_current_limits_rise_with_the_lesser_friction_within_what_cold_explains(
    assembly, frictions_ma, gentle, limits_ma, wanted
):
    rotation = assembly.rotation
    for motor, friction_ma in zip(rotation.motors, frictions_ma, strict=True):
        motor.friction.mean_ma, motor.friction.samples = friction_ma, 50 if friction_ma else 49
        motor.gentle, motor.travel_ma, motor.slow_ma = gentle, 0, 0
    rotation.motors[wanted].wanted = True
    read(assembly)
    assert [(motor.travel_ma, motor.slow_ma) for motor in rotation.motors] == [limits_ma] * 2


@both_ways
@pytest.mark.parametrize(("offset_deg", "measured"), [(0.2, True), (0.3, False)])
def test_the_rotations_friction_is_measured_only_with_the_clutch_slack(way, offset_deg, measured):
    rotation = cruising().rotation
    wind(rotation, way * offset_deg)
    rotation.abl.friction.samples, rotation.abl.current_is_new = 0, True
    rotation._follow_friction()
    assert rotation.abl.friction.samples == measured


# Windows


@pytest.mark.parametrize(
    ("position", "holds"),
    [
        ({"tilt_deg": 0.5}, [0.2]),
        ({"tilt_deg": 0.5, "hold_um": 50}, [0.05]),
        ({"tilt_deg": 0.5, "hold_arcsec": 36}, [0.01, 0.2]),
        ({"tilt_deg": 2}, [10 * 360 / 786_432, 0.003]),
        ({"tilt_deg": 0.5, "rotation_deg": 9}, [10 * 360 / 786_432, 0.003]),
        ({"tilt_deg": 45, "rotation_deg": 9, "hold_um": 4, "hold_arcsec": 36}, [0.01, 0.004]),
    ],
)
def test_only_a_folded_mirror_has_a_wide_hold_window_and_no_say_in_its_rotation(position, holds):
    assembly = unread(*(f"positions.mine.{key}={value}" for key, value in position.items()))
    assembly.target = Target("mine", 9.0, 0.0, 2.5)
    assert [aim.hold for aim in assembly.aims] == pytest.approx(holds)
    assert assembly.aims[-1].focus == pytest.approx(max(holds[-1], 0.0056))


def test_a_folded_mirror_needs_no_preload_and_a_silent_scale_names_no_focus(assembly):
    assembly.target = assembly.target._replace(name="cassegrain")
    wind(assembly.rotation, 0.0)
    read(assembly)
    assert (assembly.preload_lost, assembly.focus(""), assembly.tilt.holding) == (False, "cassegrain", True)
    assembly.tilt.reading, assembly.target = Reading(), None
    assert (assembly.focus(""), assembly.preload_lost) == ("", False)
    read(assembly)
    assert not assembly.tilt.holding


@pytest.mark.parametrize("axis", ["rotation", "tilt"])
def test_the_mirror_is_initialized_only_with_both_references(assembly, axis):
    getattr(assembly, axis).zero = None
    assert not assembly.referenced


def test_an_axis_is_dormant_only_when_all_its_motors_are(assembly):
    rotation = assembly.rotation
    rotation.pos._unasked_s, rotation.abl._unasked_s = 9.0, 0.1
    assert not rotation.dormant
    rotation.abl._unasked_s = 9.0
    assert rotation.dormant


@pytest.mark.parametrize(("settle_counts", "settle", "deadband"), [(0, 0.5, 0.5), (4, 4, 2)])
def test_no_window_is_finer_than_the_encoders_count(settle_counts, settle, deadband):
    rotation = unread(f"rotation.settle_counts={settle_counts}").rotation
    count_deg = rotation.windows.resolution
    assert (rotation.windows.settle / count_deg, rotation.pos.spec.deadband / count_deg) == pytest.approx(
        (settle, deadband)
    )
