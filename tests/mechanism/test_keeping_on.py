"""What must not cost the night: a hiccup at rest, a drift, a client that repeats itself, and any recovery."""

import pytest

from controller.mechanism.api.alarms import ALARMS
from controller.mechanism.api.commands import GoTo, Lock, MoveTo, Outcome, Recover, Stop, Teach
from controller.mechanism.api.snapshot import State
from controller.mechanism.command_book import MAX_JOINED
from controller.mechanism.deviator import Deviator
from tests.mechanism.bench import Bench, initialized
from tests.mechanism.near_foci import assert_in_position_at, at_port_a


def needing_a_person(bench):
    return [name for name in bench.alarms if ALARMS[name].needs_person]


@pytest.mark.parametrize("fault", ["pos.reboot", "abl.silent_reboot", "tilt.reboot"])
def test_an_idle_drive_that_restarts_costs_nothing(fault):
    bench = at_port_a()
    bench.machine.inject(fault)
    bench.run(4, lambda bench: assert_in_position_at(bench, "port_a"))
    assert (bench.alarms, needing_a_person(bench)) == (["DriveRestarted"], [])
    bench.do(GoTo("cassegrain"))
    assert bench.do(GoTo("port_b")).duration_s < 7
    bench.assert_holds(8.0)
    assert bench.alarms == []


@pytest.mark.long
def test_a_drive_that_ran_its_motor_while_nobody_counted_is_still_a_fault():
    bench = at_port_a({"drive.boot_s": 0.6})
    bench.machine.inject("tilt.boots_enabled")
    bench.run(4)
    assert "DriveRebooted" in bench.alarms


@pytest.mark.parametrize("fault", ["bus.silent", "encoder.error_bit", "pos.cable_pulled"])
def test_a_brief_silence_at_rest_passes_and_a_move_waits_for_it(fault):
    bench = at_port_a()
    bench.machine.inject(fault)
    bench.run(0.7)
    assert (bench.alarms, bench.shown.in_position) == (["ContactLost"], fault == "pos.cable_pulled")
    move = bench.send(GoTo("port_b"))
    bench.run(0.2)
    bench.machine.clear()
    assert bench.wait(move).outcome is Outcome.DONE
    assert_in_position_at(bench, "port_b")


@pytest.mark.parametrize("fault", ["rotation.high_switch_stuck", "tilt.both_switches", "inhibit.broken_wire"])
def test_a_glitch_of_an_input_changes_nothing(fault):
    bench = at_port_a()
    bench.machine.inject(fault)
    bench.run(0.02, lambda bench: bench.alarms and pytest.fail(str(bench.alarms)))
    bench.machine.clear()
    bench.run(0.2, lambda bench: assert_in_position_at(bench, "port_a"))


def test_in_position_follows_a_drift_out_and_back_and_a_warning_comes_first():
    bench, seen = at_port_a(), []
    for temperature_c in (*range(9, 2, -1), *range(4, 11)):
        bench.machine.set("temperature_c", temperature_c)
        bench.run(1.5)
        if (now := (bench.shown.in_position, *bench.alarms)) not in seen[-1:]:
            seen.append(now)
    drifting = (True, "PositionDrifting")
    assert seen == [(True,), drifting, (False, "PositionLost"), drifting, (True,)]


@pytest.mark.long
def test_cassegrain_and_a_position_with_its_own_window_ride_out_the_same_drift():
    bench = at_port_a(settings=["positions.port_a.hold_um=20"])
    for name, temperature_c in (("port_a", -5.0), ("cassegrain", 10.0)):
        bench.do(GoTo(name))
        bench.machine.set("temperature_c", temperature_c)
        bench.run(3)
        assert (bench.shown.in_position, bench.shown.focus, bench.alarms) == (True, name, [])
    bench.do(Teach("port_a"))
    assert bench.rig.core.settings.positions["port_a"].hold_um == 20


@pytest.mark.parametrize(("creep_deg", "joined"), [(0.0, True), (0.01, False)])
def test_a_target_that_is_sent_again_and_again_costs_no_time(creep_deg, joined):
    once_s = initialized().do(MoveTo(50.0)).duration_s
    bench, sent = initialized(), []
    start_s = bench.truth.time_s
    while not sent or sent[-1] not in bench.ended:
        if len(sent) < 12:
            sent.append(bench.send(MoveTo(50.0 + creep_deg * len(sent))))
        bench.run(0.5 if len(sent) < 3 else 1.1 if len(sent) < 12 else 0.01)
    assert bench.truth.time_s - start_s < once_s + 0.5
    assert {bench.ended[number].outcome for number in sent[:-1]} == {
        Outcome.DONE if joined else Outcome.ABORTED
    }
    bench.assert_holds(50.0 + creep_deg * 11)
    bench.assert_unharmed()


def test_joined_commands_are_bounded_and_all_end_with_a_stop():
    bench = initialized()
    sent = [bench.send(MoveTo(90.0)) for _ in range(MAX_JOINED + 20)]
    assert len([number for number in sent if number not in bench.ended]) == MAX_JOINED
    bench.do(Stop())
    assert all(bench.ended[number].outcome is Outcome.ABORTED for number in sent)


def test_recover_finds_only_what_was_lost_and_makes_no_detour():
    bench, lowest_mm = at_port_a(), [0.0]
    move = bench.send(GoTo("port_b"))
    bench.run(2)
    bench.machine.inject("abl.reboot")
    assert bench.wait(move).outcome is Outcome.FAILED
    bench.rig.restart()
    assert bench.shown.recovery_focus == "port_b"
    record = bench.do(Recover(), lambda bench: lowest_mm.append(bench.truth.stage_mm))
    assert ("Homed" in record.message, "clutch's zero" in record.message) == (False, True)
    assert min(lowest_mm) > bench.foci["port_b"].stage_mm - 0.1
    assert_in_position_at(bench, "port_b")


def test_recover_with_nothing_asked_for_initializes():
    bench = Bench()
    bench.do(Recover())
    bench.assert_holds(bench.start_deg)


@pytest.mark.parametrize("ending", [Stop(), Lock("exposure")])
def test_a_stop_or_a_lock_ends_a_recovery_that_still_waits(ending):
    bench = at_port_a()
    bench.machine.inject("pos.over_voltage")
    bench.run(3)
    powered_s = bench.truth.powered_s
    recovery = bench.send(GoTo("port_b", recover=True))
    bench.do(ending)
    bench.machine.clear()
    bench.run(6)
    assert (bench.ended[recovery].outcome, bench.truth.powered_s) == (Outcome.ABORTED, powered_s)


def test_recover_does_not_go_where_the_settings_no_longer_allow():
    bench = initialized(at=(30.0, 0.0))
    bench.send(MoveTo(268.0))
    bench.do(Stop())
    keys = bench.rig.core.settings.model_dump()
    keys["positions"].pop("folded_rear")
    keys["rotation"]["max_deg"] = 200.0
    bench.rig.restart(type(bench.rig.core.settings).model_validate(keys))
    bench.do(Recover())
    assert bench.truth.rotation_deg < 31


def test_what_someone_did_on_purpose_needs_no_acknowledgement():
    bench = at_port_a()
    bench.send(GoTo("port_b"))
    bench.run(2)
    bench.do(Lock("cover on"))
    bench.run(3)
    assert (sorted(bench.alarms), needing_a_person(bench)) == (["AwayFromFocus", "Inhibited"], [])


def test_a_position_that_is_not_preloaded_cannot_be_taught():
    bench = initialized()
    bench.send(MoveTo(60.0))
    bench.run(4)
    bench.do(Stop())
    assert "not preloaded" in bench.refusal(Teach("here"))


def test_a_checkpoint_knows_which_axis_is_out():
    bench = at_port_a()
    bench.machine.inject("abl.cable_pulled")
    bench.run(5)
    bench.do(GoTo("cassegrain", recover=True))
    bench.run(2)
    core = bench.rig.core
    bench.rig.scanner.core = Deviator.from_checkpoint(core.settings, core.checkpoint())
    bench.do(GoTo("port_a"))
    assert bench.shown.state is State.FAULT
    assert_in_position_at(bench, "port_a")
