"""Each condition of "in position", taken away alone."""

import pytest

from controller.mechanism.api.commands import EndDoubt, GoTo, Jog, MoveTo, Recover, SetManual
from tests.mechanism.bench import COUNT_DEG, initialized
from tests.mechanism.near_foci import at_port_a


def turn_abl(bench, angle_deg):
    """From outside, at a speed that a motor can have."""
    for _ in range(100):
        bench.machine.drives["abl"].motor.turns += angle_deg * 9600 / 360 / 100
        bench.step()


@pytest.mark.parametrize("angle_deg", [-0.6, 0.6])
def test_without_its_preload_the_mirror_is_not_in_position_though_it_has_not_moved(angle_deg):
    bench = at_port_a()
    before = bench.truth
    turn_abl(bench, angle_deg)
    assert bench.truth.rotation_deg == pytest.approx(before.rotation_deg, abs=2 * COUNT_DEG)
    assert abs(bench.truth.clutch_offset_deg - before.clutch_offset_deg) > 3
    assert not (bench.shown.in_position or bench.assembly.holds)
    assert "anti-backlash motor" in dict(bench.rig.core.alarms)["PositionLost"]


def test_recover_restores_a_lost_preload():
    bench = at_port_a()
    turn_abl(bench, -0.6)
    bench.do(Recover())
    bench.assert_holds(0.0)


@pytest.mark.parametrize("drive", ["pos", "abl", "tilt"])
def test_nor_with_a_motor_that_is_on(drive):
    bench = at_port_a()
    bench.falsify(drive, enabled=True)
    bench.step()
    assert not bench.shown.in_position


@pytest.mark.parametrize("sensor", ["encoder", "scale"])
def test_nor_without_a_reading(sensor):
    bench = at_port_a()
    bench.machine.inject(f"{sensor}.error_bit")
    bench.run(0.4)
    assert (bench.shown.in_position, bench.shown.focus) == (False, "")


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("key", "window"), [("rotation_deg", 10 * COUNT_DEG), ("stage_mm", 0.003)])
def test_it_ends_at_the_hold_window_on_either_side(key, window, way):
    bench = at_port_a()
    axis = bench.shown.rotation if key == "rotation_deg" else bench.shown.stage
    slip = "slip.encoder_deg" if key == "rotation_deg" else "slip.scale_mm"
    bench.machine.set(slip, -axis.residual)
    for share, holds in ((0.4, True), (0.8, True), (1.2, False)):
        bench.machine.set(slip, way * 0.4 * window)  # each adds to the last
        bench.run(1.2)
        assert bench.shown.in_position is holds, share


def test_a_jog_ends_it_even_if_the_mirror_stays():
    bench = at_port_a()
    bench.do(SetManual(True))
    bench.do(Jog("abl", 0.01))
    assert (bench.shown.in_position, bench.shown.requested_focus) == (False, "")


def test_it_ends_in_the_scan_that_takes_a_move():
    bench = at_port_a()
    bench.send(GoTo("port_b"))
    assert (bench.shown.in_position, bench.shown.focus) == (False, "")


def test_a_doubt_of_the_rotation_matters_at_a_port_but_not_at_cassegrain():
    bench = at_port_a()
    bench.machine.set("slip.encoder_deg", 1.0)
    bench.run(0.5)
    bench.do(Recover())
    assert (bool(bench.shown.rotation.doubt), bench.shown.in_position) == (True, False)
    bench.do(GoTo("cassegrain"))
    assert bench.shown.in_position
    bench.do(MoveTo(tilt_deg=0.1))
    assert not bench.shown.in_position
    bench.do(EndDoubt("rotation", "checked on sky"))
    assert bench.shown.in_position


def test_an_axis_that_stays_keeps_its_target_and_does_not_wander():
    bench = initialized(at=(20.0, 0.1))
    first = bench.shown
    bench.machine.update({"slip.encoder_deg": 5 * COUNT_DEG, "slip.scale_mm": 0.002})
    bench.run(1)
    bench.do(MoveTo(tilt_deg=0.1))
    assert bench.shown.rotation.target == first.rotation.target
    bench.machine.set("slip.scale_mm", 0.0)
    bench.run(1)
    bench.do(MoveTo(20.1))
    assert bench.shown.stage.target == first.stage.target


@pytest.mark.parametrize("axis", ["rotation", "tilt"])
def test_an_axis_that_loses_its_reference_names_no_focus(axis):
    bench = at_port_a()
    assert bench.shown.focus == "port_a"
    getattr(bench.assembly, axis).forget_reference("tested")
    assert (bench.shown.focus, bench.shown.in_position) == ("", False)
