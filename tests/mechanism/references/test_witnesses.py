"""No wrong "in position": what the second witness catches, what is settled, and what stays a doubt."""

import re

import pytest

from controller.mechanism.api.commands import (
    EndDoubt,
    GoTo,
    Initialize,
    MoveTo,
    Outcome,
    Recover,
    Reset,
)
from controller.mechanism.api.memory import Memory
from controller.mechanism.parts.witness import MAX_SPOTS, Finding
from tests.mechanism.bench import Bench, initialized
from tests.mechanism.near_foci import (
    REQUIRED_MM,
    assert_in_position_at,
    assert_truly_at,
    at_port_a,
    message,
)
from tests.mechanism.test_commands import changed

WEAK = ("rotation.preload_offset_deg=1.0",)


def suggested(bench, alarm, key):
    return float(re.search(rf"{key} = (-?\d+(?:\.\d+)?)", message(bench, alarm))[1])


def in_doubt():
    bench = at_port_a()
    bench.machine.inject("encoder.jump")
    bench.run(0.1)
    bench.do(Reset())
    bench.do(Initialize())
    return bench


def test_a_doubt_outlives_reset_initialize_and_restart_and_moves_still_work():
    bench = in_doubt()
    bench.do(Reset())
    bench.rig.restart()
    bench.step()
    assert "most likely the encoder is wrong" in message(bench, "RotationInDoubt")
    bench.do(Initialize(full=True))
    assert "not in position" in bench.do(GoTo("port_b")).message
    assert not bench.shown.in_position
    bench.do(GoTo("cassegrain"))  # the rotation does not matter there
    assert_in_position_at(bench, "cassegrain")


def test_the_setting_that_a_doubt_names_undoes_the_shift_and_only_an_engineer_ends_it():
    bench = in_doubt()
    zero_count = round(suggested(bench, "RotationInDoubt", "encoder_zero_count"))
    bench.do(changed(bench, "rotation", encoder_zero_count=zero_count))
    bench.do(GoTo("port_b", recover=True))
    assert not bench.shown.in_position
    assert "needs a reason" in bench.refusal(EndDoubt("rotation", " "))
    assert "rotation, tilt" in bench.refusal(EndDoubt("focus", "checked"))
    bench.do(EndDoubt("Rotation", "checked on sky"))
    assert_in_position_at(bench, "port_b")


@pytest.mark.long
def test_a_false_count_in_the_first_long_move_is_caught_by_the_curve_learned_on_the_way():
    bench = initialized({"rotation_deg": 0.0})
    move = bench.send(MoveTo(90.0))
    bench.run(10)
    bench.machine.set("slip.encoder_deg", 0.045)
    assert bench.wait(move).message.startswith("FlankMoved")


@pytest.mark.long
@pytest.mark.parametrize(("key", "step"), [("slip.encoder_deg", 8 / 3600), ("slip.scale_mm", 0.002)])
def test_small_false_counts_add_up_and_are_not_learned(key, step):
    bench = at_port_a()
    for number in range(8):
        name = ("port_b", "port_a")[number % 2]
        if key == "slip.scale_mm":
            bench.do(GoTo("cassegrain"))
        move = bench.send(GoTo(name))
        bench.run(1.5)
        bench.machine.set(key, step)
        if bench.wait(move).outcome is not Outcome.DONE:
            break
        assert_truly_at(bench, name, times=1.5)
    assert "FlankMoved" in bench.alarms or bench.shown.counters.homings > 1


def test_a_weak_preload_hides_no_false_count():
    bench = at_port_a(settings=WEAK)
    bench.machine.set("slip.encoder_deg", 0.27)
    bench.run(0.1)
    assert bench.attempt(GoTo("port_a")).message.startswith("FlankMoved")


def test_a_false_count_that_has_gone_again_leaves_no_doubt():
    bench = at_port_a()
    bench.machine.inject("encoder.jump")
    bench.run(0.1)
    bench.machine.clear()
    bench.do(Recover())
    assert_in_position_at(bench, "port_a")


def test_the_clutch_shows_that_it_was_the_limiter_that_slipped():
    bench = at_port_a()
    bench.machine.set("slip.pos_deg", 0.6)
    bench.run(0.5)
    assert "limiter had slipped by +0.60°" in bench.do(Recover()).message
    assert_in_position_at(bench, "port_a")


def test_an_encoder_that_changes_during_a_power_cut_is_doubted():
    bench = at_port_a()
    for fault in ("pos.reboot", "abl.reboot", "tilt.reboot", "bus.power_cycle"):
        bench.machine.inject(fault)
    bench.machine.set("slip.encoder_deg", 0.015)
    bench.machine.advance(3)
    bench.rig.restart()
    bench.do(Recover())
    assert (bench.alarms, bench.shown.in_position) == (["RotationInDoubt"], False)


@pytest.mark.parametrize("size_mm", [0.012, 0.06])
def test_a_false_count_of_the_scale_is_settled_by_a_homing(size_mm):
    bench = at_port_a()
    bench.do(GoTo("cassegrain"))
    move = bench.send(GoTo("port_a"))
    bench.run(1.5)
    bench.machine.set("slip.scale_mm", size_mm)
    # A small one might be warmth, so it is no fault.
    assert (bench.wait(move).outcome is Outcome.DONE) == (size_mm < 0.03)
    bench.do(Recover())
    assert_in_position_at(bench, "port_a")


@pytest.mark.long
def test_a_scale_that_miscounts_even_after_a_homing_is_doubted():
    bench = at_port_a()
    bench.do(GoTo("cassegrain"))
    bench.machine.set("miscount.scale_factor", 1.008)
    bench.attempt(GoTo("port_a"))
    for _ in range(2):
        assert not bench.shown.in_position
        bench.attempt(Recover())
    assert (bench.alarms, bench.shown.in_position) == (["TiltInDoubt"], False)


@pytest.mark.long
def test_a_scale_that_drifts_at_rest_is_not_followed_for_long():
    bench = at_port_a()
    for _ in range(5):
        bench.machine.set("miscount.scale_mm_s", -0.002)
        bench.run(2)
        bench.machine.set("miscount.scale_mm_s", 0.0)
        bench.do(GoTo("port_a"))
        assert_truly_at(bench, "port_a", times=1.5)


def test_cooling_is_no_fault_and_costs_no_homing():
    bench = at_port_a({"tilt.thermal_um_k": 1.0})
    for temperature_c in (5.0, 0.0, -5.0):
        bench.machine.set("temperature_c", temperature_c)
        bench.run(3)
        bench.do(GoTo("port_a"))
        assert_in_position_at(bench, "port_a")
    assert bench.shown.counters.homings == 1


@pytest.mark.long
def test_a_moved_stop_is_outvoted_and_the_setting_makes_it_right():
    bench = at_port_a()
    bench.machine.set("tilt.low_stop_mm", -35.75)
    bench.do(Initialize(full=True))
    for _ in range(2):  # the second time, the scale has lost its count as well
        bench.do(Recover())
        assert_in_position_at(bench, "port_a")
        assert bench.alarms == ["StopMoved"]
        bench.machine.inject("bus.power_cycle")
        bench.run(4)
    bench.do(changed(bench, "homing", stop_mm=suggested(bench, "StopMoved", "stop_mm")))
    bench.do(Recover())
    assert_in_position_at(bench, "port_a")
    assert bench.alarms == []


@pytest.mark.long
def test_a_stop_that_is_clean_again_ends_the_warning():
    bench = at_port_a()
    for stop_mm, alarms in ((-35.98, ["StopMoved"]), (-36.0, [])):
        bench.machine.set("tilt.low_stop_mm", stop_mm)
        bench.do(Initialize(full=True))
        assert bench.alarms == alarms


@pytest.mark.long
def test_a_stop_cannot_creep_away_in_steps():
    bench = at_port_a()
    for number in range(1, 5):
        bench.machine.set("tilt.low_stop_mm", -36 + number * 0.0025)
        bench.do(Initialize(full=True))
    bench.do(GoTo("port_a"))
    assert_in_position_at(bench, "port_a")


def test_a_stop_that_moves_while_the_scale_is_off_is_doubted():
    bench = at_port_a()
    bench.machine.inject("bus.power_cycle")
    bench.machine.set("tilt.low_stop_mm", -35.95)
    bench.run(4)
    bench.do(Recover())
    assert not bench.shown.in_position
    assert suggested(bench, "TiltInDoubt", "stop_mm") == pytest.approx(-35.95, abs=REQUIRED_MM)


@pytest.mark.long
def test_the_reference_mark_shows_a_stop_that_moved_too_little_for_the_others():
    bench = at_port_a({"scale.pulse_chance": 1.0, "scale.mark_mm": -32.5})
    bench.machine.inject("bus.power_cycle")
    bench.machine.set("tilt.low_stop_mm", -35.991)
    bench.run(4)
    bench.do(Recover())
    assert "reference mark" in message(bench, "TiltInDoubt")


@pytest.mark.parametrize("lost", [["bus.power_cycle"], ["bus.power_cycle", "tilt.reboot"]])
@pytest.mark.parametrize("moving", [False, True])
def test_the_last_known_position_slows_a_homing_after_a_lost_count(lost, moving):
    bench = at_port_a()
    if moving:
        bench.send(MoveTo(tilt_deg=6.0))
        bench.run(2)
    for fault in ("tilt.low_switch_dead", *lost):
        bench.machine.inject(fault)
    bench.run(4)
    assert bench.attempt(Recover()).message.startswith("HomingSwitchMissing")
    bench.assert_unharmed()


@pytest.mark.long
def test_a_state_without_any_knowledge_learns_it_and_raises_no_doubt():
    bench = at_port_a()
    stored = bench.rig.stored
    as_version_1 = Memory(*stored[: Memory._fields.index("rotation_known")])
    drives = {name: type(stored.pos)(*getattr(stored, name)[:3]) for name in ("pos", "abl", "tilt")}
    bench.rig.stored = as_version_1._replace(**drives)
    bench.rig.restart()
    assert "nothing moved" in bench.do(Initialize()).message
    for name in ("port_b", "port_a"):
        bench.do(GoTo(name))
    bench.do(Initialize(full=True))
    bench.machine.set("miscount.encoder_deg_s", 0.002)
    bench.run(6)
    assert bench.attempt(GoTo("port_a")).message.startswith("FlankMoved")


def test_the_spots_are_bounded_and_the_named_ones_stay():
    witness = Bench().rig.core._assembly.rotation.witness
    for place in range(3 * MAX_SPOTS):
        witness.learn(Finding(), place, 0.0, 1, named=place == 5)
    assert len(witness.known.spots) == MAX_SPOTS
    assert {0, 5} < {spot.place for spot in witness.known.spots}


@pytest.mark.long
@pytest.mark.parametrize("angle_deg", [274.5, -4.5])
def test_a_start_against_a_hard_stop_gives_no_false_alarm(angle_deg):
    bench = initialized({"rotation_deg": angle_deg})
    target_deg = 268.0 if angle_deg > 0 else 2.0
    bench.do(MoveTo(target_deg))
    bench.assert_holds(target_deg)


@pytest.mark.parametrize("sampling", [{"jitter_s": 0.02}, {"stall_s": 0.08, "stall_every_s": 0.7}])
def test_late_samples_are_no_jump(sampling):
    bench = at_port_a()
    bench.machine.update({f"sampling.{key}": value for key, value in sampling.items()})
    for command in (MoveTo(40.0, 12.0), GoTo("port_b")):
        bench.do(command)
    assert_in_position_at(bench, "port_b")
    assert bench.shown.counters.homings == 1
