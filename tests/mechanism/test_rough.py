"""Rough machines: a sample of the fleet, each effect at its worst, and what the controller measures."""

import pytest

from controller.mechanism.api.commands import Initialize, Jog, MoveTo, Outcome, SetManual
from simulator import ideal
from simulator.variation import EFFECTS
from tests.mechanism.bench import COUNT_DEG, ROUGH_COUNTS, Bench, initialized
from tests.mechanism.sweeps import fleet
from tests.mechanism.sweeps.fault_matrix import run_case
from tests.mechanism.test_dead_host import cut_all_along, die

WORST = {key: effect.worst for key, effect in EFFECTS.items()}
AT_THEIR_WORST = {
    "all at once": WORST,
    **{key: {key: value} for key, value in WORST.items()},
    "soft stop": {"tilt.stop_stiffness_n_um": 20.0},
    "stiff stop": {"tilt.stop_stiffness_n_um": 1000.0},
    "slow sway": {"shake.frequency_hz": 2.0, "shake.encoder_counts": 3.0, "shake.scale_um": 0.5},
    "frequent glitches": {"switches.glitch_s": 0.03, "switches.glitch_every_s": 5.0},
    "ripple": {"drive.speed_loop_rad_s": 100.0, "drive.hall_error_counts": 20.0, "motor_friction": 1.0},
    "none": ideal(),
}


def assert_good(tour, homing_um=2.0, over_floor_s=6.0):
    assert (tour.fault, tour.harm) == ("", 0)
    assert tour.worst_arcsec <= fleet.REQUIRED_ARCSEC
    assert tour.worst_um <= fleet.REQUIRED_UM
    assert tour.near == len(tour.residuals)
    assert tour.homing_shift_um <= homing_um
    assert max(tour.over_floor_s) <= over_floor_s


@pytest.mark.long
def test_the_typical_machine():
    tour = fleet.tour("typical", {}, moves=10, foci=False)
    assert_good(tour, homing_um=1.0, over_floor_s=4.0)
    assert tour.initialize_s < 44


@pytest.mark.long
@pytest.mark.parametrize("seed", range(0, fleet.MACHINES, 25))
def test_a_sample_of_the_fleet(seed):
    assert_good(fleet.drawn_tour(seed, moves=2))


@pytest.mark.long
def test_less_than_a_pinions_turn_of_ripple_sends_no_move_on_a_detour():
    # This tour's last move is its first long one: 47°, with the preload rising in its last bin.
    assert_good(fleet.drawn_tour(20))


@pytest.mark.one_in(len(AT_THEIR_WORST))
@pytest.mark.parametrize("effect", AT_THEIR_WORST)
def test_an_effect_at_its_worst(effect):
    assert_good(fleet.tour(effect, AT_THEIR_WORST[effect], moves=3, foci=False))


def test_a_dead_host_stops_the_worst_machine_as_soon():
    bench = initialized(WORST)
    cut_all_along(bench, bench.send(MoveTo(34.0, 4.0)), die, every_s=0.37)


def test_it_measures_noise_friction_and_response():
    mild, rough = (
        initialized({"shake.encoder_counts": shake, "motor_friction": grease, "drive.speed_loop_rad_s": loop})
        for shake, grease, loop in ((0.0, 1.0, 100.0), (3.0, 3.0, 15.0))
    )
    for bench, noise_counts, friction_ma, lag_s in ((mild, 0, 55, 1 / 100), (rough, 1.6, 164, 1 / 15)):
        bench.do(MoveTo(35.0, 3.0))
        shown = bench.shown
        assert shown.rotation.noise / COUNT_DEG == pytest.approx(noise_counts, abs=0.4)
        assert shown.stage.noise == pytest.approx(0.0001, abs=0.00003)
        assert shown.abl.friction_ma == pytest.approx(friction_ma, rel=0.1)
        # POS also turns the wheel against its bearing and gravity.
        assert shown.pos.friction_ma == pytest.approx(friction_ma, abs=20)
        for drive in (shown.pos, shown.abl, shown.tilt):
            # The line adds up to two cycles.
            assert lag_s - 0.003 < drive.response_s < lag_s + 2 * drive.cycle_s


@pytest.mark.parametrize("grease", [1.0, 3.0])
def test_the_slow_limit_follows_the_grease_and_still_spares_the_limiter(grease):
    # At the usual speed of a jog, the rotor's inertia alone slips the limiter.
    bench = initialized({"motor_friction": grease, "elevation_deg": 90}, ["rotation.jog_speed_deg_s=0.02"])
    bench.do(SetManual(True))
    before_deg = bench.truth.rotation_deg
    bench.do(Jog("pos", -0.05))
    assert bench.truth.rotation_deg - before_deg == pytest.approx(-0.05, abs=0.005)
    bench.machine.inject("rotation.jam")
    assert bench.attempt(Jog("pos", -1.0)).outcome is Outcome.FAILED
    assert bench.alarms[0] == "WheelBlocked"
    bench.assert_unharmed()


def test_a_cold_machine_moves_after_a_restart_has_lost_what_was_measured():
    bench = initialized(
        {"motor_friction": 3.0, "load_friction": 1.9, "elevation_deg": 0, "rotation_deg": 180}
    )
    bench.rig.restart()
    bench.do(Initialize())
    for angle_deg in (179.9, 170.0):
        bench.do(MoveTo(angle_deg))
        bench.assert_holds(angle_deg, counts=ROUGH_COUNTS)


def test_a_cold_motor_that_has_stuck_while_it_waited_for_the_preload_breaks_away_again():
    cold = {"motor_friction": 3.0, "load_friction": 1.9, "stiction": 1.8, "rotation.cable_nm": 0.6}
    loaded = {"rotation.imbalance_folded_nm": 3.575, "elevation_deg": 0, "rotation_deg": 0.0}
    bench = initialized(cold | loaded | {"rotation.clutch_peak_nm": 2.5}, ["rotation.preload_offset_deg=1"])
    bench.assert_holds(0.0, preload=0.4, counts=ROUGH_COUNTS)
    bench.assert_unharmed()


def test_shake_does_not_end_in_position():
    bench = initialized()
    bench.machine.update({"shake.encoder_counts": 12.0, "shake.scale_um": 3.5, "shake.frequency_hz": 3.0})
    bench.run(20, lambda bench: bench.assert_holds())
    assert bench.alarms == []


@pytest.mark.long
def test_a_night_that_cools_ends_in_position_before_the_requirement_and_a_move_mends_it():
    bench = initialized({"tilt.thermal_um_k": 1.0})
    stage_mm = bench.truth.stage_mm
    bench.machine.set("cooling_k_h", 1200.0)
    bench.until(lambda bench: not bench.shown.in_position, limit_s=30)
    assert 2 < abs(bench.truth.stage_mm - stage_mm) * 1000 < 4
    bench.run(30)
    assert "PositionLost" in bench.alarms
    bench.do(MoveTo(tilt_deg=0.0))
    bench.assert_holds(stage_mm=-34.0)


def test_a_window_that_the_machine_cannot_meet_is_missed_narrowly_and_the_miss_is_told():
    bench = initialized({"wiring.baud": 9600, "stiction": 1.8}, ["tilt.settle_um=0.1", "tilt.hold_um=5"])
    told = 0
    for step in range(1, 7):
        record = bench.do(MoveTo(tilt_deg=0.02 * step))
        bench.assert_holds(stage_mm=bench.shown.stage.target)
        told += "The tilt ended" in record.message
        assert abs(bench.shown.stage.residual) <= 0.0035
    assert told


def test_an_axis_that_cannot_reach_its_hold_window_names_the_setting():
    bench = Bench({"wiring.baud": 9600, "stiction": 1.8}, ["tilt.settle_um=0.1", "tilt.hold_um=0.11"])
    records = [bench.attempt(Initialize())]
    while records[-1].outcome is Outcome.DONE and len(records) < 20:
        records.append(bench.attempt(MoveTo(tilt_deg=0.02 * len(records))))
    assert "NotSettled" in records[-1].message
    assert "tilt.hold_um" in records[-1].message


def test_glitches_on_the_switches_neither_stop_a_move_nor_move_the_edge_that_homing_finds():
    bench = Bench({"switches.glitch_s": 0.03, "switches.glitch_every_s": 2.0, "stage_mm": -28.0})
    bench.do(Initialize())
    assert bench.shown.homing.switch_to_stop_mm == pytest.approx(1.0, abs=0.04)
    bench.do(MoveTo(40.0, 5.0))
    bench.assert_holds(40.0, counts=ROUGH_COUNTS)


def test_debouncing_does_not_delay_the_stop_at_a_real_switch():
    bench = initialized({"switches.bounce_s": 0.0})
    bench.send(MoveTo(60.0))
    bench.run(4)
    bench.machine.inject("rotation.high_switch_stuck")
    bench.step()
    assert (bench.outputs.pos.speed_rpm, bench.outputs.abl.speed_rpm) == (0, 0)
    bench.run(2)
    assert {"LimitSwitch", "SwitchStuck"} & set(bench.alarms)


def test_a_sudden_cold_is_a_lost_position_and_no_false_count():
    bench = initialized(at=(20.0, 1.0))
    bench.machine.set("temperature_c", -10.0)
    bench.run(3)
    assert bench.alarms == ["AwayFromFocus", "PositionLost"]


def test_a_fault_on_a_ramp_is_not_remembered_as_a_slow_drive():
    bench = initialized()
    move = bench.send(MoveTo(60.0, 20.0))
    bench.run(0.6)
    bench.machine.inject("power.motor_cut")
    bench.wait(move)
    assert max(drive.response_s or 0 for drive in (bench.shown.abl, bench.shown.tilt)) < 0.04


@pytest.mark.long
def test_an_encoder_that_starts_to_miscount_during_the_trim_is_found():
    assert run_case("encoder.wrong_scale", "move: trimming") == "FlankMoved"
