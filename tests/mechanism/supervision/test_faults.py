"""A seeded sample of the fault matrix, and the faults whose details matter."""

import random

import pytest

from controller.mechanism.api.commands import GoTo, Initialize, MoveTo, Outcome, Reset, Stop
from controller.mechanism.api.snapshot import State
from simulator import FAULTS
from tests.mechanism.bench import Bench, initialized
from tests.mechanism.sweeps.fault_matrix import PHASES, run_case


def sample():
    """Each kind of fault once, on one of the drives, in a phase drawn at random."""
    draw, by_kind = random.Random(4), {}
    for fault in FAULTS:
        part, _, kind = fault.partition(".")
        same_for_all_drives = all(f"{drive}.{kind}" in FAULTS for drive in ("pos", "abl", "tilt"))
        by_kind.setdefault(
            kind if same_for_all_drives and kind != "limiter_slip" else (part, kind), []
        ).append(fault)
    return [(draw.choice(faults), draw.choice(list(PHASES))) for faults in by_kind.values()]


@pytest.mark.one_in(16)
@pytest.mark.parametrize(("fault", "phase"), sample())
def test_a_fault_is_named_does_no_harm_and_can_be_recovered_from(fault, phase):
    run_case(fault, phase)


@pytest.mark.parametrize(("sensor", "axis"), [("encoder", "rotation"), ("scale", "stage")])
@pytest.mark.parametrize("after_s", [3.2, 12.0], ids=["moving", "holding"])
def test_one_wild_sample_is_counted_and_gives_no_kick(sensor, axis, after_s):
    calm, wild = initialized(), initialized()
    for bench in (calm, wild):
        bench.send(MoveTo(32.0, 4.0))
        bench.run(after_s)
    wild.machine.inject(f"{sensor}.wild_sample")
    for _ in range(20):
        calm.step()
        wild.step()
        assert wild.shown.in_position == calm.shown.in_position
        assert wild.outputs.pos.speed_rpm == pytest.approx(calm.outputs.pos.speed_rpm, abs=40)
        assert wild.outputs.tilt.speed_rpm == pytest.approx(calm.outputs.tilt.speed_rpm, abs=40)
    assert getattr(wild.shown, axis).wild_samples == getattr(calm.shown, axis).wild_samples + 1


@pytest.mark.parametrize(("key", "value"), [("rotation_deg", 20.006), ("stage_mm", -33.9955)])
def test_a_mirror_pushed_while_holding_is_not_in_position_and_is_left_there(key, value):
    bench = initialized()
    powered_s = bench.truth.powered_s
    bench.machine.set(key, value)
    bench.run(0.05)
    assert not bench.shown.in_position
    bench.run(5)
    assert "PositionLost" in bench.alarms
    assert bench.truth.powered_s == powered_s
    bench.do(MoveTo(20.0, 0.0))
    bench.assert_holds(20.0)
    assert bench.alarms == []


@pytest.mark.parametrize(
    ("key", "step", "after_s", "alarm"),
    [
        ("rotation_deg", 0.02, 12.0, "EncoderJumped"),
        ("rotation_deg", 0.1, 3.5, "FlankMoved"),
        ("stage_mm", 0.01, 12.0, "ScaleJumped"),
        ("stage_mm", 0.25, 2.0, "ScaleJumped"),
    ],
)
def test_a_lasting_jump_smaller_than_the_backlash_is_a_fault_too(key, step, after_s, alarm):
    bench = initialized()
    bench.send(MoveTo(32.0, 4.0))
    bench.run(after_s)
    bench.machine.set(key, getattr(bench.truth, key) + step)
    bench.run(8)
    assert (bench.shown.state, bench.shown.in_position) == (State.FAULT, False)
    assert alarm in bench.alarms


def test_a_jump_in_travel_that_late_samples_could_explain_is_settled_on_arrival():
    bench = initialized()
    move = bench.send(MoveTo(32.0, 4.0))
    bench.run(2.0)
    bench.machine.set("slip.scale_mm", 0.075)
    assert "the motor's count differed by +7" in bench.wait(move).message
    bench.assert_holds(32.0, bench.shown.stage.target)


def test_a_reset_clears_no_fault_that_came_after_it():
    bench = initialized()
    _, move = bench.step(Reset(), MoveTo(30.0))
    bench.run(2)
    bench.rig.stall(0.4)
    reset = bench.send(Reset())
    bench.wait(move.command_id)
    assert (bench.wait(reset).outcome, bench.alarms) == (Outcome.FAILED, ["ScanStalled"])


def test_a_stop_does_not_claim_that_an_unheard_drive_is_off():
    bench = initialized()
    bench.send(MoveTo(60.0))
    bench.run(3)
    bench.machine.inject("pos.cable_pulled")
    stop = bench.attempt(Stop())
    assert bench.truth.motors_powered
    assert stop.outcome is Outcome.FAILED
    assert "POS drive has not confirmed" in stop.message


def test_a_frozen_encoder_is_found_even_if_the_mirror_need_not_turn():
    bench = Bench()
    bench.run(0.5)
    bench.machine.inject("encoder.frozen")
    assert bench.attempt(Initialize()).outcome is Outcome.FAILED
    assert bench.alarms == ["RotationMismatch"]


def test_a_slipping_abl_limiter_never_passes_for_a_preload():
    assert run_case("abl.limiter_slip", "move: cruising") == "PreloadMissing"


def test_a_limiter_that_lets_go_while_holding_costs_the_clutchs_zero():
    assert run_case("abl.limiter_slip", "hold")


@pytest.mark.parametrize(
    "lateness",
    [{"sampling.jitter_s": 0.008}, {"sampling.stall_s": 0.05, "sampling.stall_every_s": 0.5}],
    ids=["jitter", "stalls"],
)
def test_late_samples_are_no_jump(lateness):
    bench = initialized()
    bench.machine.update(lateness)
    for place in ((32.0, 4.0), (20.0, 0.0)):
        move = bench.send(MoveTo(*place))
        while move not in bench.ended:
            bench.run(0.7)
            bench.rig.stall(0.04)  # the host is late too
        assert bench.ended[move].outcome is Outcome.DONE, bench.ended[move]
        bench.assert_holds(place[0], bench.shown.stage.target)


def test_one_hot_rotation_drive_stops_both_quickly_and_the_tilt_gently():
    bench = initialized()
    move = bench.send(GoTo("nasmyth_b"))
    bench.run(5)
    bench.machine.inject("abl.over_temperature")
    bench.run(0.7)  # a gentle stop takes the rotation 2 s
    rpm = bench.truth.motor_rpm
    assert abs(rpm["pos"]) < 1 < rpm["tilt"]
    assert "abl drive is too hot" in bench.wait(move).message
    bench.assert_at_rest()


def test_a_fault_latches_and_a_reset_fails_while_its_cause_lasts():
    bench = initialized()
    bench.machine.inject("tilt.over_voltage")
    bench.run(3)
    assert "DriveOverVoltage" in bench.refusal(GoTo("nasmyth_a"))
    assert bench.attempt(Reset()).outcome is Outcome.FAILED
    bench.machine.clear()
    bench.run(3)
    assert (bench.shown.state, bench.shown.in_position) == (State.FAULT, False)
    bench.do(Reset())
    bench.assert_holds(bench.start_deg)


def test_a_motor_does_not_resume_when_its_power_comes_back():
    bench = initialized()
    move = bench.send(GoTo("nasmyth_b"))
    bench.run(4)
    bench.machine.inject("power.motor_cut")
    bench.wait(move)
    before = bench.truth
    bench.machine.clear()
    bench.run(3)
    assert (bench.truth.stage_mm, bench.truth.powered_s) == (pytest.approx(before.stage_mm), before.powered_s)


def test_an_encoder_zero_that_puts_the_mirror_behind_its_stops_allows_no_move():
    bench = Bench({"encoder_wrap_deg": 137.0})
    settings = bench.rig.core.settings
    bench.rig.restart(settings.model_copy(update={"rotation": type(settings.rotation)()}))
    bench.do(Initialize())
    assert "encoder_zero_count" in bench.refusal(GoTo("nasmyth_b"))
