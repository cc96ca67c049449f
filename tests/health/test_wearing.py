"""On a machine that wears, the warning comes before the first fault. A sound one gets none."""

from itertools import islice

import pytest

from controller.health import figures
from controller.mechanism.api.commands import Initialize, MoveTo, Stop
from tests.health.wearing import Watched
from tests.mechanism.bench import initialized

# A life of some thirty moves, so that the test is short. Over a longer one, the warning comes earlier.
LEAST_MOVES_LEFT = 5


def wearing(rates):
    bench = initialized()
    bench.machine.update(rates)
    return Watched(bench)


@pytest.mark.long
def test_worn_teeth_are_told_before_the_first_fault():
    watched = wearing({"wear.teeth_deg_turn": 0.025})
    warnings = [watched.warnings for _ in islice(watched.to_and_fro((28, None), (20, None)), 50)]
    assert watched.bench.alarms[-1] == "FlankMoved"
    assert warnings[: len(warnings) // 2] == [[]] * (len(warnings) // 2)
    assert warnings[-LEAST_MOVES_LEFT:] == [[figures.DISAGREEMENT]] * LEAST_MOVES_LEFT
    machine = watched.bench.machine.parameters
    play_deg = machine.rotation.gear_backlash_deg / 6 + machine.rotation.mesh_backlash_deg
    assert watched.values[figures.BACKLASH][-1] == pytest.approx(play_deg, abs=0.01)


@pytest.mark.long
def test_a_drying_screw_is_told_while_homing_still_works():
    watched = wearing({"wear.screw_nm_m": 0.8})
    moves = watched.to_and_fro((None, 3.5), (None, 0))
    assert next(filter(None, (watched.warnings for _ in islice(moves, 50)))) == [figures.TILT_FRICTION]
    assert watched.attempt(Initialize(full=True))
    assert len(watched.values[figures.HOMING_SHIFT]) == len(watched.values[figures.CLUTCH_PEAK]) == 1
    assert len(list(islice(moves, 2 * LEAST_MOVES_LEFT))) == 2 * LEAST_MOVES_LEFT
    assert not watched.attempt(Initialize(full=True))
    assert watched.bench.alarms[-1].startswith("Homing")


@pytest.mark.long
def test_a_sound_but_rough_machine_gets_no_warning_as_it_cools_and_slews():
    roughest = {"load_friction": 1.9, "backlash": 1.5, "stiction": 1.8, "rotation.aiding_load_fraction": 0.0}
    roughest |= {"shake.encoder_counts": 3.0, "shake.scale_um": 0.5, "drive.current_noise_ma": 30.0}
    bench = initialized(roughest | {"temperature_c": 25.0, "motor_friction": 1.5})
    # From the warmest grease to the coldest, which triples its friction.
    bench.machine.update({"cooling_k_h": 1200.0, "cooling_k": 40.0, "elevation_rate_deg_s": 2.0})
    watched = Watched(bench)
    warnings = [watched.warnings for _ in islice(watched.to_and_fro((32, 4), (20, 0)), 22)]
    assert warnings == [[]] * 22
    assert bench.machine.parameters.grease == pytest.approx(3, rel=0.01)
    assert all(each.estimate is not None for each in watched.outlooks if each.figure.event == "move")


def test_a_move_that_was_stopped_or_redirected_is_not_measured():
    watched = wearing({})
    for second in (Stop(), MoveTo(21)):
        watched.bench.send(MoveTo(30))
        watched.bench.run(1.5, watched.look)
        assert watched.attempt(second)
    assert not any(watched.values.values())
    assert watched.attempt(MoveTo(22))
    assert watched.values[figures.EXTRA_TIME] == [pytest.approx(3, abs=1.5)]
