"""The table of broken parts in docs/alarms.md, row by row, judged by the simulated machine."""

import pytest

from controller.mechanism.api.commands import (
    GoTo,
    Initialize,
    Jog,
    MoveTo,
    Outcome,
    Recover,
    Reset,
    ReturnToService,
    SetManual,
    TakeOutOfService,
    Teach,
)
from controller.mechanism.api.snapshot import State
from controller.mechanism.deviator import Deviator
from tests.mechanism.bench import Bench
from tests.mechanism.near_foci import assert_in_position_at, assert_truly_at, at_port_a, message
from tests.mechanism.supervision.test_relay import ONE_SUPPLY, closed
from tests.mechanism.test_commands import changed


def broken(fault, machine=None):
    bench = at_port_a(machine)
    bench.machine.inject(fault)
    bench.run(5)
    assert bench.shown.state is State.FAULT
    return bench


@pytest.mark.one_in(3)
@pytest.mark.parametrize(
    ("fault", "port_vouched_for"),
    [
        ("pos.cable_pulled", True),
        ("abl.cable_pulled", True),
        ("abl.over_temperature", True),
        ("rotation.high_switch_stuck", True),
        ("rotation.both_switches", True),
        ("encoder.error_bit", False),
    ],
)
def test_with_the_rotation_dead_cassegrain_and_the_facing_port_stay_in_reach(fault, port_vouched_for):
    bench = broken(fault)
    assert "After a reset" in bench.refusal(GoTo("cassegrain"))
    assert bench.attempt(Reset()).outcome is Outcome.FAILED
    assert "in reach: cassegrain, nasmyth_a, port_a." in bench.refusal(GoTo("port_b"))
    shown = bench.shown
    assert (shown.reachable_foci, shown.rotation.available) == (("cassegrain", "nasmyth_a", "port_a"), False)
    bench.do(GoTo("cassegrain"))
    assert_in_position_at(bench, "cassegrain")
    bench.do(GoTo("port_a"))
    assert_truly_at(bench, "port_a")
    assert (bench.shown.state, bench.shown.in_position) == (State.FAULT, port_vouched_for)
    bench.machine.clear()
    bench.do(GoTo("port_b", recover=True))
    assert_in_position_at(bench, "port_b")
    bench.assert_unharmed()


@pytest.mark.parametrize(
    ("fault", "vouched_for"),
    [("tilt.cable_pulled", True), ("tilt.high_switch_stuck", True), ("scale.error_bit", False)],
)
def test_with_the_tilt_dead_at_the_ports_they_all_stay_in_reach(fault, vouched_for):
    bench = broken(fault)
    assert "in reach: port_a, port_b." in bench.attempt(GoTo("cassegrain", recover=True)).message
    bench.do(GoTo("port_b"))
    assert_truly_at(bench, "port_b")
    assert bench.shown.in_position == vouched_for


def test_the_healthy_axis_initializes_and_jogs_although_the_other_never_answered():
    bench = Bench()
    bench.machine.inject("abl.cable_pulled")
    bench.run(5)
    bench.attempt(Reset())
    bench.do(SetManual(True))
    bench.do(Jog("tilt", 0.2))
    assert "DriveLinkLost" in bench.refusal(Jog("pos", 1.0))
    bench.do(SetManual(False))
    assert "rotation was left out" in bench.do(Initialize()).message
    bench.do(GoTo("cassegrain"))
    assert (bench.truth.stage_mm, bench.shown.in_position) == (pytest.approx(-34.0, abs=0.004), True)


def test_an_axis_that_only_lacks_its_reference_is_not_left_out():
    bench = broken("scale.jump")
    bench.do(Reset())
    assert "Initialize it first" in bench.refusal(GoTo("port_b"))


@pytest.mark.long
def test_a_relay_closes_only_while_the_healthy_axis_needs_it():
    bench = broken("abl.cable_pulled", ONE_SUPPLY)
    bench.attempt(Reset())
    bench.run(2)
    bench.do(GoTo("cassegrain"))
    bench.run(2)
    assert not closed(bench)
    assert_in_position_at(bench, "cassegrain")


def test_a_fault_of_the_healthy_axis_still_stops_it():
    bench = broken("abl.cable_pulled")
    bench.attempt(Reset())
    move = bench.send(MoveTo(tilt_deg=20.0))
    bench.run(2)
    bench.machine.inject("tilt.cable_pulled")
    assert bench.wait(move).outcome is Outcome.FAILED
    assert bench.shown.reachable_foci == ()


@pytest.mark.long
@pytest.mark.parametrize("fault", ["rotation.jam", "pos.limiter_slip", "abl.limiter_slip", "encoder.frozen"])
def test_a_rotation_that_fails_only_when_tried_does_not_keep_the_tilt_from_its_zero(fault):
    bench = Bench({"stage_mm": -5.0})
    bench.machine.inject(fault)
    outcomes = []
    while Outcome.DONE not in outcomes:
        outcomes.append(bench.attempt(GoTo("cassegrain", recover=True)).outcome)
        assert len(outcomes) <= 3
    assert (bench.truth.stage_mm, bench.shown.in_position) == (pytest.approx(-34.0, abs=0.004), True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "part"),
    [
        ("rotation.low_switch_stuck", "rotation_low_switch"),
        ("rotation.high_switch_stuck", "rotation_high_switch"),
        ("tilt.low_switch_stuck", "tilt_low_switch"),
        ("tilt.high_switch_stuck", "tilt_high_switch"),
    ],
)
def test_without_a_stuck_switch_every_focus_is_reached_slowly(fault, part):
    bench = at_port_a({"drive.switches_wired": True, "flash.all": "HB5 HP0 HD4"})
    bench.do(GoTo("port_b"))
    bench.machine.inject(fault)
    bench.run(1)
    bench.do(TakeOutOfService(part, "stuck since Monday"))
    bench.do(Reset())
    bench.rig.restart()
    bench.do(Initialize(full=True))
    assert "stuck since Monday" in message(bench, "OutOfService")
    speeds_rpm = [0]
    drive = "tilt" if part.startswith("tilt") else "pos"
    for name in ("port_a", "cassegrain", "port_b"):
        bench.do(GoTo(name), lambda bench: speeds_rpm.append(abs(getattr(bench.outputs, drive).speed_rpm)))
        assert_in_position_at(bench, name)
    assert max(speeds_rpm) < 4500 / 2  # a third, and what the position loop adds
    bench.assert_unharmed()


@pytest.mark.one_in(2)
@pytest.mark.parametrize("sensor", ["encoder", "scale"])
def test_without_a_dead_sensor_every_focus_is_reached_but_no_port_is_vouched_for(sensor):
    bench = broken(f"{sensor}.error_bit")
    bench.do(TakeOutOfService(sensor, "broken cable"))
    bench.rig.restart()
    for name in ("port_b", "cassegrain", "port_a"):
        bench.do(GoTo(name, recover=True))
        assert_truly_at(bench, name, times=2)
        bench.run(1)
        core = bench.rig.core
        bench.rig.scanner.core = Deviator.from_checkpoint(core.settings, core.checkpoint())
        bench.step()
        assert (bench.shown.in_position, bench.shown.out_of_service) == (name == "cassegrain", (sensor,))
    assert "may be off by ±" in message(bench, "OutOfService")
    assert f"without the {sensor}" in bench.refusal(Teach("port_a"))
    bench.machine.clear()
    bench.do(ReturnToService(sensor))
    bench.do(Recover())
    assert_in_position_at(bench, "port_a")
    assert bench.alarms == []
    bench.assert_unharmed()


def test_without_the_encoder_a_mirror_whose_place_is_unknown_does_not_turn():
    bench = Bench()
    bench.machine.inject("encoder.error_bit")
    bench.run(5)
    bench.do(TakeOutOfService("encoder", "dead"))
    assert "does not tell where" in bench.attempt(GoTo("nasmyth_b", recover=True)).message
    assert bench.truth.powered_s == 0


def test_only_known_parts_go_out_of_service_and_with_a_reason():
    bench = at_port_a()
    assert "Choose from: encoder, scale" in bench.refusal(TakeOutOfService("clutch", "worn"))
    assert "needs a reason" in bench.refusal(TakeOutOfService("scale", ""))
    assert "not out of service" in bench.refusal(ReturnToService("scale"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("start", "end", "way"), [("port_a", "port_b", "higher"), ("port_b", "port_a", "lower")]
)
def test_a_blocked_wheel_is_named_with_its_place_and_initialize_does_not_pass(start, end, way):
    bench = at_port_a()
    bench.do(GoTo(start))
    bench.machine.set("rotation.obstacle_deg", 4.0)
    bench.machine.inject("rotation.obstacle")
    blocked = bench.attempt(GoTo(end)).message
    assert float(blocked.split("blocked at ")[1].split("°")[0]) == pytest.approx(4.0, abs=0.02)
    assert way in blocked
    bench.do(Reset())
    assert bench.attempt(Initialize()).message.startswith("WheelBlocked")
    bench.machine.clear()
    bench.do(Recover())
    assert_in_position_at(bench, end)


def test_a_wrong_zero_is_named_at_a_real_switch_and_the_way_off_it_is_open():
    bench = Bench({"rotation_deg": -3.3})
    bench.do(changed(bench, "rotation", encoder_zero_count=2**29 - 786_432 // 4))
    assert "encoder_zero_count" in bench.attempt(Initialize()).message
    bench.do(SetManual(True))
    bench.do(Jog("rotation", 1.0))
    assert bench.truth.rotation_deg > -2.7
    bench.do(Reset())
