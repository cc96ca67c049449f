"""Which axes a command gets, and what faults, resets and recoveries do to each other."""

import pytest

from controller.mechanism.api import alarms
from controller.mechanism.api import commands as c
from controller.mechanism.api.commands import Outcome
from controller.mechanism.api.memory import Goal
from controller.mechanism.api.snapshot import State
from controller.mechanism.command_book import CommandBook
from controller.mechanism.planning import goal_of
from controller.mechanism.sequences.rotation_move import RotationMove
from controller.mechanism.sequences.state_machine import Fault
from controller.motion.axis import AxisError
from drivers.protocols import DriveProblem, Switches
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import frozen, manual, moving

HOT = {"problem": DriveProblem.OVER_TEMPERATURE, "ready": False}


def executive(bench):
    return bench.rig.core._executive


def trip(bench, culprit=None, kind=alarms.DRIVE_OVER_VOLTAGE, **values):
    """A fault whose cause is gone at once."""
    executive(bench).trip(
        Fault(kind(**values or {"detail": "Once."}), culprit and getattr(bench.assembly, culprit))
    )
    return bench


def broken(*drives, bench=None):
    """With a fault that a reset has failed to clear."""
    bench = bench or initialized()
    for drive in drives:
        bench.falsify(drive, **HOT)
    bench.step()
    assert outcome(bench, bench.send(c.Reset())) is Outcome.FAILED
    return bench


def axes(bench):
    return [train.NAME for train in executive(bench).activity.trains]


def outcome(bench, command_id):
    return bench.ended[command_id].outcome if command_id in bench.ended else Outcome.RUNNING


# Which axes


def test_a_healthy_axis_moves_only_once_someone_has_tried_a_reset_since_the_last_fault():
    bench = initialized()
    bench.falsify("abl", **HOT)
    bench.step()
    assert "After a reset, even one that fails, still in reach: cassegrain" in bench.refusal(
        c.MoveTo(tilt_deg=1)
    )
    bench.attempt(c.Reset())
    assert "DriveOverTemperature" in (reason := bench.refusal(c.MoveTo(30.0))) and "Still in reach" in reason
    assert [reply.accepted for reply in bench.step(c.Reset(), c.MoveTo(tilt_deg=1))] == [True, False]
    bench.send(c.MoveTo(tilt_deg=1))
    assert (axes(bench), bench.shown.state, bench.shown.rotation.target) == (["tilt"], State.MOVING, None)
    assert "There is a fault" in bench.refusal(c.MoveTo(30.0))


def test_with_both_axes_out_nothing_is_in_reach():
    bench = broken("abl", "tilt")
    for command in (c.MoveTo(30.0), c.Initialize(), c.Teach("here")):
        assert "There is a fault" in (reason := bench.refusal(command)) and "in reach" not in reason
    assert bench.shown.reachable_foci == ()


def test_a_move_of_the_healthy_axis_ends_in_position_until_the_next_fault():
    bench = broken("abl")
    assert not bench.shown.in_position
    bench.do(c.GoTo("cassegrain"))
    assert (bench.shown.state, bench.shown.in_position) == (State.FAULT, True)
    assert not trip(bench, "tilt").shown.in_position
    assert "There is a fault" in bench.refusal(c.MoveTo(tilt_deg=1))


@pytest.mark.parametrize(
    ("failures", "goal", "expected"),
    [
        ((2, 0), c.MoveTo(tilt_deg=1), ["tilt"]),
        ((1, 0), c.MoveTo(tilt_deg=1), ["rotation", "tilt"]),
        ((2, 0), c.MoveTo(30.0), ["rotation", "tilt"]),
        ((2, 2), c.GoTo("cassegrain"), ["rotation", "tilt"]),
    ],
)
def test_an_axis_that_keeps_failing_is_left_out_unless_it_is_needed(failures, goal, expected):
    bench = initialized()
    bench.assembly.rotation.health.failures, bench.assembly.tilt.health.failures = failures
    bench.rig.core._dispatch.move("MoveTo", goal_of(bench.assembly, goal))
    assert axes(bench) == expected


@pytest.mark.parametrize(
    ("state", "goal", "refusal"),
    [
        ("sound", c.MoveTo(tilt_deg=1), ""),
        ("sound", c.MoveTo(20.0, 1), "not initialized"),
        ("ailing", c.MoveTo(20.0, 1), ""),
        ("ailing", c.MoveTo(30.0, 1), "not initialized"),
        ("faulty", c.MoveTo(20.0, 1), ""),
    ],
)
def test_an_axis_without_its_reference_is_left_out_only_where_initialize_would_not_help(state, goal, refusal):
    bench = broken("abl") if state == "faulty" else initialized()
    rotation = bench.assembly.rotation
    rotation.zero, rotation.health.failures = None, 2 * (state == "ailing")
    rotation.witness.note(parked=20.0)
    (reply,) = bench.step(goal)
    assert reply.accepted is (not refusal) and refusal in reply.reason
    if reply.accepted:
        assert ("a fault" if state == "faulty" else "mirror is moving") in bench.refusal(c.MoveTo(30.0))


def test_a_move_needs_at_least_one_axis():
    bench = initialized()
    for train in bench.assembly.trains:
        train.zero, train.health.failures = None, 2
    assert "not initialized" in bench.refusal(c.GoTo("cassegrain"))


@pytest.mark.parametrize("left_out", [False, True])
def test_an_angle_that_cannot_be_refuses_only_a_move_that_has_the_rotation(left_out):
    bench = broken("abl") if left_out else initialized()
    bench.assembly.rotation.travel = (100.0, 200.0)
    (reply,) = bench.step(c.MoveTo(tilt_deg=1))
    assert (reply.accepted, "cannot be" in reply.reason) == (left_out, not left_out)


def test_a_new_goal_is_the_one_to_join_and_to_recover_to():
    bench = moving()
    second, third, fourth = map(bench.send, (c.MoveTo(50.0), c.Recover(), c.MoveTo(35.0, 3.0)))
    assert [bench.ended[each].message for each in (second, third)] == [f"Replaced by command {fourth}."] * 2
    bench.send(c.GoTo("nasmyth_b", recover=True))
    assert (bench.shown.recovery_focus, bench.shown.requested_focus) == ("nasmyth_b", "nasmyth_b")
    assert executive(bench).activity.goal.name == "nasmyth_b"
    bench.assembly.asked = None
    bench.send(c.Recover())
    assert executive(bench).activity.goal.name == "nasmyth_b"


@pytest.mark.parametrize("end", ["low", "high"])
@pytest.mark.parametrize(
    ("on_switch", "other_fault", "resetting", "taken"),
    [
        (True, False, False, True),
        (False, False, False, False),
        (True, True, False, False),
        (True, False, True, False),
    ],
)
def test_a_jog_may_leave_the_switch_that_is_the_only_fault(end, on_switch, other_fault, resetting, taken):
    bench = trip(manual(), "tilt", alarms.LIMIT_SWITCH, axis="tilt", end=end, where="here")
    if other_fault:
        trip(bench, "tilt")
    tilt = bench.assembly.tilt
    tilt.lead.axis.fail(AxisError.LOW_SWITCH)
    tilt.health.supplied = False
    bench.falsify("sensors", switches=Switches(valid=True, **{f"tilt_{end}": on_switch}))
    bench.run(0.1)
    replies = bench.step(*[c.Reset()] * resetting, c.Jog("tilt", 0.1 if end == "low" else -0.1))
    assert (replies[-1].accepted, tilt.lead.axis.error is None) == (taken, taken or resetting)


# Faults and resets


@pytest.mark.parametrize("culprit", ["rotation", "tilt", None])
def test_a_fault_stops_its_own_axis_quickly_and_is_counted_against_it(culprit):
    bench = trip(moving(), culprit)
    trains = bench.assembly.trains
    assert [train.in_motion for train in trains] == [culprit not in (None, train.NAME) for train in trains]
    assert [train.health.failures for train in trains] == [culprit == train.NAME for train in trains]
    assert executive(bench).healthy == [train for train in trains if train.in_motion]
    assert (bench.shown.state, bench.shown.counters.faults, bench.shown.phase) == (State.FAULT, 1, "braking")
    trip(bench)
    assert (any(train.in_motion for train in trains), bench.shown.counters.faults) == (False, 1)


def test_another_fault_of_an_axis_that_is_out_leaves_the_others_move_alone():
    bench = broken("abl")
    bench.send(c.MoveTo(tilt_deg=1))
    assert trip(bench, "rotation").shown.state is State.MOVING


def test_a_fault_at_rest_is_no_failure_of_a_command():
    bench = trip(initialized(), "tilt")
    assert (bench.assembly.tilt.health.failures, executive(bench).stopping) == (0, None)


@pytest.mark.parametrize(
    ("fails", "response_s", "kept"),
    [(False, 0.1, [True] * 3), (True, 0.02, [True, True, False]), (True, 0.06, [False] * 3)],
)
def test_what_a_motor_measured_during_a_fault_is_forgotten(fails, response_s, kept):
    bench = frozen("move", RotationMove, "POWERING_ON")[0]
    for motor in bench.assembly.motors:
        motor.response.behind, motor.response.ramps = response_s, 1.0
    if fails:
        trip(bench, "tilt")
    bench.attempt(c.Stop())
    assert [motor.response.seconds is not None for motor in bench.assembly.motors] == kept
    assert all(
        motor.axis.loop.lead_s == pytest.approx(motor.response_s + 0.005) for motor in bench.assembly.motors
    )


def test_a_stall_of_the_host_is_not_held_against_a_stop():
    bench = moving()
    bench.send(c.Stop())
    executive(bench).scan(60.0)
    assert executive(bench).stopping.phase_s == pytest.approx(0.26)


@pytest.mark.parametrize(
    ("enabled", "ready", "expected"),
    [(True, False, Outcome.FAILED), (False, False, Outcome.DONE), (True, True, Outcome.DONE)],
)
def test_a_stop_at_rest_fails_only_for_an_unheard_drive_that_was_on(enabled, ready, expected):
    bench = initialized()
    bench.falsify("abl", enabled=enabled, ready=ready)
    assert outcome(bench, bench.send(c.Stop())) is expected


def test_a_reset_clears_what_was_shown_and_frees_the_axes_and_a_recovery_clears_everything():
    for command, left in ((c.Reset(), ["DriveOverTemperature"]), (c.Recover(), [])):
        bench = trip(frozen("move", RotationMove, "POWERING_ON")[0], "tilt")
        bench.assembly.tilt.lead.axis.fail(AxisError.FOLLOWING)
        command_id = bench.send(command)
        trip(bench, "rotation", alarms.DRIVE_OVER_TEMPERATURE)
        assert outcome(bench, command_id) is Outcome.RUNNING
        bench.run(0.3)
        assert (
            [fault.name for fault in executive(bench).alarms.faults],
            bench.assembly.tilt.lead.axis.error,
        ) == (left, None)
        assert executive(bench).culprits == {(name, "rotation") for name in left}
        assert executive(bench).standing.reset_tried is (not left)


def test_a_recovery_waits_five_seconds_for_a_cause_and_a_reset_not_at_all():
    bench = broken("abl")
    first, second = bench.send(c.GoTo("nasmyth_a", recover=True)), bench.send(c.Recover())
    assert "is recovering" in bench.refusal(c.SetManual(True))
    bench.rig.stall(4.9)
    bench.step()
    assert (outcome(bench, first), bench.rig.core.checkpoint()) == (Outcome.RUNNING, None)
    bench.run(0.1)
    assert [outcome(bench, each) for each in (first, second)] == [Outcome.FAILED] * 2


@pytest.mark.parametrize("command", [c.Stop(), c.Lock("work"), c.GoTo("cassegrain", recover=True)])
def test_a_waiting_recovery_is_ended_by_a_stop_a_lock_or_another_goal(command):
    bench = broken("abl")
    first = bench.send(c.GoTo("nasmyth_a", recover=True))
    bench.send(command)
    bench.stop_falsifying()
    bench.run(0.1)
    assert (outcome(bench, first), bench.truth.motors_powered) == (Outcome.ABORTED, False)


def test_a_recovery_keeps_the_axis_that_its_goal_does_not_name_and_can_be_joined():
    bench = trip(initialized(), "tilt")
    held, bench.assembly.asked = bench.assembly.target, Goal("", 25.0, None, 2.5)
    first = bench.send(c.Recover())
    assert executive(bench).activity.goal == Goal("", 25.0, held.stage_mm, 2.5)
    bench.send(c.MoveTo(25.0))
    assert outcome(bench, first) is Outcome.RUNNING


# What is shown meanwhile


@pytest.mark.parametrize(
    ("command", "state", "words"),
    [
        (c.MoveTo(30.0), State.MOVING, "mirror is moving"),
        (c.Calibrate(), State.INITIALIZING, "is initializing"),
    ],
)
def test_a_command_sets_the_state_at_once_and_ends_the_warnings_of_the_last_hold(command, state, words):
    bench = initialized()
    executive(bench).alarms.add(alarms.POSITION_DRIFTING(detail="Old."))
    executive(bench).alarms.add(alarms.DRIVE_RESTARTED(detail="Old."))
    replies = bench.step(command, c.SetManual(True))
    assert (bench.shown.state, bench.alarms, words in replies[1].reason) == (state, [], True)


def test_a_recovery_shows_initializing_until_it_has_its_references(monkeypatch):
    bench = initialized()
    bench.assembly.rotation.forget_reference("tested")
    bench.send(c.GoTo("nasmyth_a", recover=True))
    bench.step()
    assert bench.shown.state is State.INITIALIZING
    bench.assembly.rotation.zero = 0.0
    monkeypatch.setattr("controller.mechanism.sequences.referencing.search.Search.finished", True)
    bench.step()
    assert bench.shown.state is State.MOVING


def test_each_refusal_names_its_own_cause():
    bench = moving()
    assert "Switch manual mode on" in bench.refusal(c.Jog("pos", 0.1))
    bench.send(c.Stop())
    assert "still stopping" in bench.refusal(c.MoveTo(30.0))
    trip(bench)
    assert "There is a fault" in bench.refusal(c.MoveTo(30.0))
    assert "still stopping" in bench.refusal(c.SetManual(True))
    assert "Manual mode is on" in manual().refusal(c.MoveTo(30.0))
    bench = trip(initialized())
    bench.assembly.tilt.zero = None
    assert bench.attempt(c.Reset()).message == "Reset. Initialize before moving."
    assert (bench.shown.state, "not initialized" in bench.refusal(c.Calibrate())) == (
        State.UNINITIALIZED,
        True,
    )


def test_the_book_shows_the_newest_command_but_a_stop_with_its_age_and_progress():
    book = CommandBook(2**32 - 1)
    old, new, stop = book.open("MoveTo"), book.open("GoTo"), book.open("Stop")
    assert (old, new, stop) == (2**32 - 1, 1, 2)
    book.advance(1.0)
    book.close(old, Outcome.ABORTED, "")
    assert book.newest("going", 3.0) == (new, "GoTo", Outcome.RUNNING, "going", 0.25, 3.0, 1.0)
    assert book.newest("going", 0.0).progress == 0
    book.close(new, Outcome.DONE, "There.")
    assert book.newest("idle", 0.0) == (new, "GoTo", Outcome.DONE, "There.", 1.0, 0.0, 1.0)


def test_of_too_many_joined_commands_the_first_and_the_newest_are_kept():
    book, joined = CommandBook(1), []
    for _ in range(257):
        book.join(joined, book.open("GoTo"))
    assert (joined, [record.id for record in book.take_ended()]) == ([1, *range(3, 258)], [2])


def test_only_the_healthy_axis_can_be_jogged():
    bench = broken("abl", bench=manual())
    assert "There is a fault" in bench.refusal(c.Jog("pos", 0.1))
    bench.send(c.Jog("tilt", 0.1))


def test_a_fault_that_returns_in_the_resets_own_scan_keeps_the_relay_open():
    bench = initialized()
    bench.rig.core._supervision.relay.fitted = True
    bench.falsify("abl", **HOT)
    bench.run(0.05)
    reset = bench.send(c.Reset())
    assert (bench.outputs.motor_power, outcome(bench, reset)) == (False, Outcome.FAILED)


def test_a_silent_drive_that_the_relay_had_excused_fails_the_reset_when_that_excuse_ends():
    bench = trip(initialized())
    relay = bench.rig.core._supervision.relay
    relay.fitted = True
    bench.falsify("abl", problem=DriveProblem.NO_LINK, ready=False)
    bench.run(0.05)
    reset = bench.send(c.Reset())
    assert (bench.outputs.motor_power, outcome(bench, reset), bench.rig.core.checkpoint()) == (
        True,
        Outcome.RUNNING,
        None,
    )
    relay.closed_s = 12.0
    bench.step()
    assert (outcome(bench, reset), bench.alarms) == (Outcome.FAILED, ["DriveLinkLost"])


@pytest.mark.parametrize(("first", "kept"), [(c.MoveTo(tilt_deg=1), True), (c.MoveTo(30.0, 1), False)])
def test_a_rotation_that_neither_goal_names_keeps_its_target_and_one_that_was_sent_stops(first, kept):
    bench = initialized()
    held_deg = bench.assembly.target.rotation_deg
    bench.send(first)
    bench.send(c.MoveTo(tilt_deg=2))
    assert executive(bench).activity.goal.rotation_deg == (held_deg if kept else None)
