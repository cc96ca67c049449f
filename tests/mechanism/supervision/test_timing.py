"""How soon each check acts, and how much it lets pass. All is measured on the simulated machine."""

import pytest

from controller.mechanism.api.commands import Initialize, Jog, MoveTo, Outcome, Reset, SetManual
from tests.mechanism.bench import Bench, initialized


def seconds_until(bench, alarm):
    start_s = bench.truth.time_s
    bench.until(lambda bench: alarm in bench.alarms, limit_s=10)
    return bench.truth.time_s - start_s


def jogging(motor, distance):
    """A jog is too slow for a following error to come first."""
    bench = initialized()
    bench.do(SetManual(True))
    bench.send(Jog(motor, distance))
    bench.run(1.5)
    return bench


def cruising():
    bench = initialized()
    bench.send(MoveTo(60.0, 20.0))
    bench.run(2.5)
    return bench


@pytest.mark.parametrize(
    ("motor", "fault", "alarm"),
    [
        ("tilt", "tilt.jam", "MotorOverloaded"),
        ("abl", "abl.current_limit", "MotorOverloaded"),
        ("pos", "pos.current_limit", "MotorOverloaded"),
        ("tilt", "power.motor_cut", "MotorNotTurning"),
        ("pos", "power.motor_cut", "MotorNotTurning"),
    ],
)
def test_a_motor_that_labours_is_switched_off_within_a_second_but_not_at_once(motor, fault, alarm):
    bench = jogging(motor, 2.0)
    bench.machine.inject(fault)
    assert 0.5 < seconds_until(bench, alarm) < 1.0
    bench.run(0.5)
    bench.assert_at_rest()


def test_short_spells_of_labour_do_not_add_up():
    bench = jogging("tilt", 2.0)
    for _ in range(3):
        bench.machine.inject("tilt.current_limit")
        bench.run(0.3)
        bench.machine.clear()
        bench.run(1.0)
    assert bench.alarms == []


@pytest.mark.parametrize(("motor", "kept"), [("pos", False), ("abl", False), ("tilt", True)])
def test_a_stalled_motor_of_the_rotation_costs_the_clutchs_zero(motor, kept):
    bench = jogging(motor, 2.0)
    bench.machine.inject(f"{motor}.current_limit")
    seconds_until(bench, "MotorOverloaded")
    assert (bench.shown.rotation.referenced, bench.shown.stage.referenced) == (kept, True)


@pytest.mark.parametrize(
    ("fault", "alarm", "key"),
    [
        ("encoder.frozen", "RotationMismatch", "rotation_deg"),
        ("scale.frozen", "TiltMismatch", "stage_mm"),
        ("encoder.error_bit", "EncoderInvalid", "rotation_deg"),
        ("scale.error_bit", "ScaleInvalid", "stage_mm"),
        ("bus.silent", "BusLost", "stage_mm"),
    ],
)
def test_without_a_true_sensor_an_axis_runs_on_no_further_than_without_a_host(fault, alarm, key):
    bench = cruising()
    before = getattr(bench.truth, key)
    bench.machine.inject(fault)
    seconds_until(bench, alarm)
    bench.run(0.7)
    assert getattr(bench.truth, key) - before < {"rotation_deg": 1.5, "stage_mm": 1.0}[key]
    assert bench.truth.motor_rpm["pos" if key == "rotation_deg" else "tilt"] == pytest.approx(0, abs=1)


@pytest.mark.parametrize(
    ("fault", "alarm", "patience_s"),
    [
        ("bus.silent", "BusLost", 3),
        ("encoder.error_bit", "EncoderInvalid", 3),
        ("tilt.cable_pulled", "DriveLinkLost", 2),
    ],
)
def test_at_rest_a_silence_is_a_warning_and_then_a_fault(fault, alarm, patience_s):
    bench = initialized()
    bench.machine.inject(fault)
    seconds_until(bench, "ContactLost")
    assert seconds_until(bench, alarm) == pytest.approx(patience_s, abs=0.1)


def test_silences_do_not_add_up():
    bench = initialized()
    for _ in range(3):
        bench.machine.inject("encoder.error_bit")
        bench.run(2)
        bench.machine.clear()
        bench.run(0.5)
    assert bench.alarms == []


@pytest.mark.parametrize(
    ("moving", "stall_s", "fault"), [(True, 0.23, False), (True, 0.26, True), (False, 5, False)]
)
def test_a_stall_is_a_fault_beyond_a_quarter_second_and_only_in_motion(moving, stall_s, fault):
    bench = cruising() if moving else initialized()
    bench.rig.stall(stall_s)
    bench.step()
    assert bench.alarms == ["ScanStalled"] * fault


def test_a_drive_that_never_comes_on_is_named_within_two_seconds():
    bench = initialized()
    bench.falsify("tilt", enabled=False)
    bench.send(MoveTo(tilt_deg=1.0))
    assert 1 < seconds_until(bench, "DrivePowerLost") < 2


@pytest.mark.one_in(6)
@pytest.mark.parametrize(
    ("switch", "place", "stuck"),
    [
        ("rotation.low", {"rotation_deg": -1.0}, False),
        ("rotation.low", {"rotation_deg": 0.0}, True),
        ("rotation.high", {"rotation_deg": 271.0}, False),
        ("rotation.high", {"rotation_deg": 270.0}, True),
        ("tilt.low", {}, False),
        ("tilt.high", {}, True),
    ],
)
def test_an_active_switch_is_a_fault_unless_the_axis_is_near_it(switch, place, stuck):
    bench = initialized(place)
    bench.machine.inject(f"{switch}_switch_stuck")
    bench.run(0.2)
    assert ("SwitchStuck" in bench.alarms) is stuck


def test_in_manual_mode_or_before_initialize_an_active_switch_is_no_fault():
    manual, fresh = initialized(), Bench()
    manual.do(SetManual(True))
    for bench in (manual, fresh):
        bench.machine.inject("tilt.high_switch_stuck")
        bench.run(1)
        assert bench.alarms == []


def test_before_initialize_a_push_is_no_fault():
    bench = Bench()
    bench.run(1)
    bench.machine.update({"slip.encoder_deg": 2.0, "slip.scale_mm": 0.5})
    bench.run(1)
    assert bench.alarms == []


@pytest.mark.parametrize(("key", "size"), [("slip.encoder_deg", 1.0), ("slip.scale_mm", 0.5)])
def test_a_jump_is_reported_once_and_costs_that_axis_its_reference(key, size):
    bench = initialized()
    bench.machine.set(key, size)
    bench.run(0.1)
    assert (bench.shown.rotation.referenced, bench.shown.stage.referenced) == (
        "scale" in key,
        "scale" not in key,
    )
    bench.do(Reset())
    assert bench.shown.counters.faults == 1
    command_id = bench.send(Initialize())
    bench.run(3)
    assert bench.shown.command.outcome is Outcome.RUNNING, bench.ended.get(command_id)


def test_a_sensor_that_does_not_follow_its_motor_is_found_in_the_first_homing_too():
    bench = Bench({"stage_mm": 0.0})
    bench.run(1)
    bench.machine.inject("scale.frozen")
    bench.send(Initialize())
    seconds_until(bench, "TiltMismatch")
    assert bench.truth.stage_mm > -1.0
