"""The core as a whole, a few scans at a time: its warnings, its snapshot, its settings and its checkpoint."""

import pytest

from controller.mechanism import planning
from controller.mechanism.api import alarms
from controller.mechanism.api import commands as c
from controller.mechanism.api.memory import Goal, Target
from controller.mechanism.api.snapshot import State
from controller.mechanism.deviator import Deviator
from controller.mechanism.sequences.jog import Jogging
from controller.mechanism.sequences.rotation_move import RotationMove
from controller.mechanism.sequences.state_machine import Fault
from drivers.protocols import DriveProblem, Reading, Switches
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import both_ways, frozen, manual, moving, report, sense, wind

INHIBITED = Switches(inhibit=True, valid=True)


@pytest.fixture
def bench():
    return initialized()


@pytest.fixture
def assembly(bench):
    return bench.assembly


def test_one_sample_of_the_inhibit_input_refuses_a_start_and_five_end_a_move(bench):
    bench.falsify("sensors", switches=INHIBITED)
    assert ("inhibit input" in bench.refusal(c.MoveTo(30.0)), bench.shown.inhibited) == (True, False)
    bench = moving()
    bench.falsify("sensors", switches=INHIBITED)
    bench.run(0.04)
    assert bench.shown.state is State.MOVING
    bench.step()
    assert (bench.shown.state, bench.shown.inhibited, bench.alarms) == (State.STOPPING, True, ["Inhibited"])


def test_a_lock_shows_until_it_is_lifted(bench):
    bench.send(c.Lock("x" * 200))
    assert (bench.shown.inhibited, bench.alarms) == (True, ["Inhibited"])
    assert "needs a reason" in bench.refusal(c.Lock("x" * 201))
    bench.send(c.Unlock())
    assert (bench.shown.inhibited, bench.alarms) == (False, [])


WARNINGS = {
    "PositionLost": lambda b: setattr(b.assembly, "target", b.assembly.target._replace(stage_mm=-33.0)),
    "SpeedReduced": lambda b: b.falsify("tilt", cycle_s=0.15),
    "TiltInDoubt": lambda b: b.assembly.tilt.witness.note(doubt="Odd."),
    "DriveRestarted": lambda b: b.falsify("abl", mark=5),
    "ContactLost": lambda b: b.falsify("abl", problem=DriveProblem.NO_LINK, detail="Silent."),
    "MotorDataDoubtful": lambda b: b.falsify("abl", warning="Odd."),
    "StateNotStored": lambda b: setattr(b.rig.scanner, "storage_problem", "Full."),
}


@pytest.mark.parametrize("name", WARNINGS)
def test_a_scan_at_rest_looks_for_every_warning(bench, name):
    WARNINGS[name](bench)
    bench.run(0.02)
    assert (bench.alarms, bench.shown.state) == ([name], State.IDLE)


def test_a_reset_ends_the_news_of_a_restart(bench):
    WARNINGS["DriveRestarted"](bench)
    bench.step()
    bench.send(c.Reset())
    assert bench.alarms == []


def test_being_away_from_every_focus_is_warned_of_only_while_idle():
    bench = frozen("move", RotationMove, "CHECKING")[0]
    assert bench.alarms == []
    bench.until(lambda bench: bench.shown.state is State.IDLE, limit_s=9)
    assert bench.alarms == ["AwayFromFocus"]


@pytest.mark.parametrize(
    ("device", "fields", "powered", "quiet"),
    [
        ("sensors", {"bus_up": False, "detail": "Cut."}, False, True),
        ("sensors", {"bus_up": False, "encoder_counts": Reading()}, False, False),
        ("abl", {"problem": DriveProblem.NO_LINK, "ready": False, "detail": "Silent."}, False, False),
        ("sensors", {"bus_up": False, "detail": "Cut."}, True, False),
    ],
)
def test_the_bus_may_be_opened_again_under_a_command_that_only_waits_for_it(
    bench, device, fields, powered, quiet
):
    bench.falsify(device, **fields)
    bench.falsify("tilt", ready=False)
    bench.send(c.MoveTo(30.0))
    bench.rig.core._persistence.clean = not powered
    bench.step()
    assert bench.outputs.at_rest is quiet


def test_travel_and_powered_time_are_counted_either_way(bench):
    before = bench.shown.counters
    bench.run(0.05)
    assert bench.shown.counters == before
    bench = moving("move down")
    bench.falsify("pos", speed_rpm=-1600)
    bench.falsify("tilt", speed_rpm=-2580)
    before = bench.shown.counters
    bench.step()
    assert [
        now - then for now, then in zip(bench.shown.counters[-3:], before[-3:], strict=True)
    ] == pytest.approx([0.01] * 3)


# The snapshot


def test_at_rest_the_snapshot_has_the_target_and_how_far_off_it_is(bench, assembly):
    shown, target = bench.shown, assembly.target
    assert (shown.rotation.target, shown.stage.target) == (target.rotation_deg, target.stage_mm)
    assert (shown.tilt_deg, shown.tilt_target_deg, shown.stage.residual) == pytest.approx(
        (0, 0, 0), abs=0.001
    )
    assert (shown.preload_offset_deg, shown.preloaded) == (pytest.approx(2.5, abs=0.3), True)
    assert (shown.stage.low_switch, shown.stage.high_switch, shown.stage.raw_counts) == (
        False,
        False,
        assembly.tilt.reading.value,
    )
    assert (shown.abl.position, shown.abl.speed_rpm, shown.abl.current_ma) == (
        assembly.rotation.abl.hall,
        0,
        assembly.rotation.abl.status.current_ma.value,
    )
    assert shown.abl.friction_ma > 0 and shown.stage.noise > 0
    wind(assembly.rotation, 0.4)
    assert not bench.shown.preloaded


def test_in_motion_it_has_the_moves_targets_and_phases_and_no_residual():
    shown = moving().shown
    assert (shown.rotation.target, shown.tilt_target_deg) == pytest.approx((35.0, 3.0), abs=0.001)
    assert (shown.rotation.residual, shown.focus, shown.command.remaining_s > 5) == (None, "", True)
    assert shown.command.duration_s == pytest.approx(0.5, abs=0.1)
    shown = frozen("jog", Jogging, "JOGGING")[0].shown
    assert (shown.rotation.phase, shown.stage.phase) == ("jogging", "idle")


def test_what_is_not_known_is_not_shown_as_a_number(bench, assembly):
    report(assembly.rotation.abl, position_counts=Reading(5), current_ma=Reading(5))
    sense(assembly, switches={"valid": False})
    assembly.rotation.reading, assembly.tilt.estimator.samples = Reading(5), 0
    shown = bench.shown
    assert {shown.abl.position, shown.abl.speed_rpm, shown.abl.current_ma, shown.preload_offset_deg} == {None}
    assert {shown.stage.low_switch, shown.stage.high_switch, shown.stage.noise} == {None}
    assert (shown.rotation.position, shown.rotation.raw_counts) == (None, None)


def test_without_a_reference_only_the_absolute_encoder_gives_a_position(bench, assembly):
    rotation = assembly.rotation
    rotation.zero = assembly.tilt.zero = None
    rotation.witness.note(checked=(0.001, 0.01))
    shown = bench.shown
    assert (shown.rotation.target, shown.stage.target, shown.stage.position, shown.tilt_deg) == (None,) * 4
    assert (shown.rotation.position, shown.rotation.disagreement) == (pytest.approx(20, abs=0.01), 0.001)
    rotation.blind = True
    shown = bench.shown.rotation
    assert (shown.position is None, shown.raw_counts, shown.disagreement) == (False, None, None)
    rotation.witness.forget_spots()
    assert bench.shown.rotation.position is None


def test_a_lost_position_is_not_in_position_until_its_warning_has_ended(bench):
    bench.rig.core._executive.alarms.add(alarms.POSITION_LOST(axis="tilt", error="+3 µm"))
    assert not bench.shown.in_position


def test_the_requested_focus_follows_the_command_and_then_the_arrival(bench, assembly):
    assembly.target, assembly.asked = assembly.target._replace(name="cassegrain"), Goal("gone", 0, 0, 0)
    bench.step()
    assert (bench.shown.requested_focus, bench.shown.recovery_focus) == ("cassegrain", "")
    bench.send(c.MoveTo(30.0))
    assert bench.shown.requested_focus == ""


# Goals


@both_ways
@pytest.mark.parametrize(("away_deg", "kept"), [(0.4, True), (0.5, False)])
def test_an_axis_that_a_goal_does_not_name_keeps_its_target_if_that_is_near_and_allowed(
    assembly, way, away_deg, kept
):
    nowhere, angle_deg = Goal("", None, None, 2.5), assembly.rotation.position + way * away_deg
    assembly.target = Target("", angle_deg, -33.0, 2.5)
    assert planning.completed(assembly, nowhere) == Goal("", angle_deg if kept else None, -33.0, 2.5)
    assembly.rotation.travel = assembly.tilt.travel = (30.0, 40.0)
    assert planning.completed(assembly, nowhere) == nowhere
    assembly.target = None
    assert planning.completed(assembly, nowhere) == nowhere


@pytest.mark.parametrize(
    ("asked", "goal"),
    [
        (Goal("", 30.0, 5.0, 1.0), Goal("", 30.0, 5.0, 2.5)),
        (Goal("", None, 5.0, 1.0), Goal("", None, 5.0, 2.5)),
        (Goal("", 30.0, None, 1.0), Goal("", 30.0, None, 2.5)),
        (Goal("", 271.0, 5.0, 1.0), None),
        (Goal("", 30.0, 44.0, 1.0), None),
        (Goal("gone", 30.0, 5.0, 1.0), None),
        (Goal("cassegrain", 30.0, 5.0, 1.0), Goal("cassegrain", None, -34.0, 2.5)),
    ],
)
def test_a_recovery_goes_by_the_settings_as_they_are_now(assembly, asked, goal):
    assembly.asked = asked
    assert planning.recovery_goal(assembly) == goal


@both_ways
@pytest.mark.parametrize("known_by", ["sensor", "last arrival", "silent sensor", "nothing"])
def test_an_axis_is_not_needed_where_it_stands(assembly, way, known_by):
    tilt = assembly.tilt
    tilt.position = 5.0 if known_by == "sensor" else 9.0
    tilt.witness.note(parked={"sensor": 9.0, "nothing": None}.get(known_by, 5.0))
    if known_by == "silent sensor":
        tilt.reading = Reading()
    elif known_by != "sensor":
        tilt.zero = None
    assert planning.needed(assembly, Goal("", None, 5 + way * 0.005, 0)) == [tilt] * (known_by == "nothing")
    assert planning.needed(assembly, Goal("", None, 5 + way * 0.006, 0)) == [tilt]


def test_what_is_in_reach_follows_from_the_usable_axes(assembly):
    rotation, tilt = assembly.trains
    assert planning.reachable(assembly, [rotation, tilt]) == tuple(assembly.settings.positions)
    assert planning.reachable(assembly, [rotation]) == planning.reachable(assembly, [tilt]) == ("cassegrain",)
    assert planning.reachable(assembly, []) == ()


@pytest.mark.parametrize(
    ("name", "offset_deg", "spoilt", "refusal"),
    [
        ("Nasmyth A", 2.5, "", ""),
        ("new", 1.6, "", ""),
        ("new", 1.0, "", "not preloaded"),
        ("gentle", 1.0, "", ""),
        ("new", 2.5, "blind rotation", "without the encoder"),
        ("new", 2.5, "silent tilt", "without the scale"),
        ("cassegrain", 0.0, "blind rotation", ""),
    ],
)
def test_teaching_needs_the_sensors_and_the_preload_of_the_axes_that_the_position_names(
    assembly, name, offset_deg, spoilt, refusal
):
    positions = assembly.settings.positions
    gentle = positions["nasmyth_a"].model_copy(update={"preload_offset_deg": 1.0})
    settings = assembly.settings.model_copy(update={"positions": {**positions, "gentle": gentle}})
    wind(assembly.rotation, offset_deg)
    assembly.rotation.blind = spoilt == "blind rotation"
    assembly.tilt.reading = Reading(valid=spoilt != "silent tilt")
    if refusal:
        with pytest.raises(c.Refused, match=refusal):
            planning.taught(assembly, settings, name)
        return
    spelt, taught = planning.taught(assembly, settings, name)
    angle_deg = None if name == "cassegrain" else pytest.approx(20.0, abs=0.01)
    assert (spelt, taught.positions[spelt].rotation_deg) == (name.lower().replace(" ", "_"), angle_deg)


# Settings, repairs and checkpoints


def test_new_settings_are_in_force_in_the_scan_that_takes_them(bench):
    settings = bench.rig.core.settings
    bench.send(c.Teach("here"))
    assert (bench.shown.in_position, bench.assembly.focus("here"), bench.assembly.focus("")) == (
        True,
        "here",
        "cassegrain",
    )
    bench.send(c.Configure(settings))
    assert "here" not in bench.assembly.stages_mm


@pytest.mark.parametrize(("part", "sensor"), [("encoder", True), ("scale", True), ("tilt_low_switch", False)])
def test_a_sensor_that_leaves_or_returns_is_no_witness_of_a_restart(bench, part, sensor):
    for command in (c.TakeOutOfService(part, "cut"), c.ReturnToService(part)):
        bench.send(command)
        assert bench.shown.state is (State.UNINITIALIZED if sensor else State.IDLE)
        assert bench.rig.core._supervision.contacts["POS"].sensor_known is not sensor
    assert "not out of service" in bench.refusal(c.ReturnToService(part))


def test_the_end_of_a_doubt_is_for_the_named_axis(bench, assembly):
    for train in assembly.trains:
        train.witness.note(doubt="Odd.")
    bench.send(c.EndDoubt("Tilt", "seen"))
    assert bench.alarms == ["RotationInDoubt"]


def test_there_is_a_checkpoint_only_when_nothing_of_a_command_is_left(bench):
    bench.run(0.7)
    assert bench.rig.core.checkpoint()
    bench.assembly.tilt.lead._unasked_s = 0.1
    assert bench.rig.core.checkpoint() is None
    bench.run(0.7)
    bench.falsify("tilt", ready=False)
    bench.send(c.MoveTo(30.0))
    assert bench.rig.core.checkpoint() is None


@pytest.mark.parametrize("faulty", [False, True])
def test_a_core_built_from_a_checkpoint_gives_the_same_checkpoint(faulty):
    bench = manual()
    bench.assembly.target = bench.assembly.target._replace(name="cassegrain")
    bench.run(0.7)
    core = bench.rig.core
    if faulty:
        core._executive.trip(Fault(alarms.DRIVE_OVER_VOLTAGE(detail="Once."), bench.assembly.tilt))
    checkpoint = core.checkpoint()
    twin = Deviator.from_checkpoint(core.settings, checkpoint)
    twin._assembly.sensors = bench.assembly.sensors
    assert (twin.checkpoint(), twin.state) == (checkpoint, core.state)
    assert twin._persistence.scan(twin._assembly, at_rest=True, storing=False, dt_s=0.01) is None
