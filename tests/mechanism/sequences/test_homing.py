"""Homing finds the true zero or names a fault. It never settles for a false one."""

import pytest

from controller.mechanism.api.commands import GoTo, Initialize, Outcome, Reset, Stop
from controller.mechanism.api.snapshot import State
from simulator import varied
from tests.mechanism.bench import CASSEGRAIN_MM, Bench, initialized

HOMING_FORCE_N = 1400


def zero_error_um(bench):
    """The controller's idea of the stage, less a perfectly referenced scale's."""
    return (bench.shown.stage.position - bench.truth.scale_mm) * 1000


@pytest.mark.long
def test_homing_repeats_within_half_a_micron():
    bench, errors_um = initialized(), []
    for _ in range(5):
        bench.do(Initialize(full=True))
        errors_um.append(zero_error_um(bench))
    assert max(errors_um) - min(errors_um) <= 0.5
    bench.assert_unharmed()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_and_within_two_as_friction_and_elevation_change(seed):
    bench, errors_um = initialized(varied(seed)), []
    for load, motor, elevation_deg in [(0.5, 0.8, 0), (2.0, 1.25, 90), (2.0, 0.8, 0), (0.5, 1.25, 90)]:
        bench.machine.update({"load_friction": load, "motor_friction": motor, "elevation_deg": elevation_deg})
        bench.do(Initialize(full=True))
        errors_um.append(zero_error_um(bench))
    assert max(errors_um) - min(errors_um) <= 2
    bench.assert_unharmed()


@pytest.mark.one_in(4)
@pytest.mark.parametrize("stage_mm", [-36.0, -35.5, -34.99, 44.6])
def test_the_zero_is_the_same_from_the_stop_the_switch_and_the_far_end(stage_mm):
    bench = initialized({"stage_mm": stage_mm})
    assert abs(zero_error_um(bench)) <= 0.5
    bench.assert_holds(stage_mm=CASSEGRAIN_MM)
    bench.assert_unharmed()


def with_a_tight_spot(spot_mm, friction):
    bench = Bench({"tilt.tight_spot_mm": spot_mm, "load_friction": friction, "tilt.tight_spot_nm": 0.2})
    bench.machine.inject("tilt.tight_spot")
    return bench


@pytest.mark.one_in(3)
@pytest.mark.parametrize("spot_mm", [-34.5, -35.5, -35.8])
def test_a_tight_spot_that_the_motor_can_pass_is_not_taken_for_the_stop(spot_mm):
    bench = with_a_tight_spot(spot_mm, friction=1.0)
    bench.do(Initialize())
    assert abs(zero_error_um(bench)) <= 2
    bench.assert_unharmed()


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    ("spot_mm", "friction", "alarm", "words"),
    [
        (-34.5, 2.0, "HomingSwitchMissing", "stalled after 0.5"),
        (-35.5, 2.0, "HomingStopMisplaced", "stalled 0.4"),
        (-35.8, 2.0, "HomingContactUnclear", "cannot back out"),
        (-35.9, 2.0, "HomingContactUnclear", "cannot back out"),
        (-35.97, 2.0, "HomingContactUnclear", "cannot back out"),
        (-35.9, 1.0, "HomingContactUnclear", "a later contact"),
        (-35.97, 1.0, "HomingContactUnclear", "a later contact"),
    ],
)
def test_one_that_stalls_it_or_spoils_the_contact_is_named_and_gives_no_zero(spot_mm, friction, alarm, words):
    bench = with_a_tight_spot(spot_mm, friction)
    assert words in bench.attempt(Initialize()).message
    assert (bench.alarms, bench.shown.tilt_deg) == ([alarm], None)
    bench.assert_unharmed()


def test_triple_breakaway_friction_is_not_taken_for_the_stop():
    assert abs(zero_error_um(initialized({"tilt.breakaway_factor": 3.0}))) <= 2


@pytest.mark.parametrize(
    ("fault", "alarm", "lowest_mm", "highest_mm"),
    [
        ("tilt.low_switch_dead", "HomingSwitchMissing", -36.1, -35.9),
        ("tilt.low_switch_stuck", "HomingSwitchStuck", -34.0, -32.4),
        ("tilt.no_stop", "HomingStopMissing", -36.4, -36.0),
        ("tilt.broken_coupling", "TiltMismatch", -34.01, -33.99),
    ],
)
def test_a_broken_part_is_named_within_a_bounded_distance_and_time(fault, alarm, lowest_mm, highest_mm):
    bench = Bench()
    bench.machine.inject(fault)
    record = bench.attempt(Initialize())
    assert (record.outcome, bench.alarms) == (Outcome.FAILED, [alarm])
    assert record.duration_s < 15
    assert lowest_mm <= bench.truth.stage_mm <= highest_mm
    assert bench.truth.limiter_slips == 0
    assert bench.shown.tilt_deg is None
    bench.assert_at_rest()


@pytest.mark.parametrize("known_zero", [False, True])
def test_a_dead_switch_ends_gently_with_a_slow_seek_or_an_earlier_zero(known_zero):
    bench = initialized() if known_zero else Bench(settings=["homing.seek_speed_mm_s=0.19"])
    bench.machine.inject("tilt.low_switch_dead")
    bench.attempt(Initialize(full=True))
    assert bench.alarms == ["HomingSwitchMissing"]
    assert bench.truth.peak_stop_force_n < HOMING_FORCE_N
    bench.assert_unharmed()


def test_a_stop_at_the_wrong_distance_from_the_switch_is_refused():
    bench = Bench({"tilt.low_stop_mm": -35.55})
    bench.attempt(Initialize())
    assert bench.alarms == ["HomingStopMisplaced"]


def test_a_stage_wired_backwards_stops_at_the_other_switch():
    bench = Bench({"stage_mm": 42.0, "wiring.tilt_direction": -1, "wiring.scale_direction": -1})
    bench.attempt(Initialize())
    assert bench.alarms == ["LimitSwitch"]
    bench.assert_unharmed()


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    "phase",
    ["powering on", "seeking switch", "approaching stop", "backing off", "touching stop", "retreating"],
)
def test_an_interrupted_homing_is_not_homed_never_resumes_and_can_be_repeated(phase):
    bench = initialized()
    homing = bench.send(Initialize(full=True))
    bench.until(lambda bench: bench.shown.stage.phase == phase)
    bench.run(0 if phase == "powering on" else 0.5)
    bench.do(Stop())
    assert bench.ended[homing].outcome is Outcome.ABORTED
    assert (bench.shown.state, bench.shown.tilt_deg) == (State.UNINITIALIZED, None)
    powered_s = bench.truth.powered_s
    bench.do(Reset())
    assert "not initialized" in bench.refusal(GoTo("cassegrain"))
    bench.run(2)
    assert bench.truth.powered_s == powered_s
    bench.do(Initialize())
    assert abs(zero_error_um(bench)) <= 0.5
    bench.assert_unharmed()
