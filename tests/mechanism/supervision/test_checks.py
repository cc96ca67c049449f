"""Each check on its own: a machine in mid-move, frozen, with its readings then set by hand."""

import copy
import functools

import pytest

from controller.mechanism.api.commands import MoveTo
from controller.mechanism.supervision import sensors
from controller.mechanism.supervision.faults import Supervision
from controller.mechanism.supervision.motors import Labour, check_motor
from controller.mechanism.supervision.relay import Relay
from controller.motion.axis import AxisError
from drivers.protocols import DriveProblem, Reading
from tests.mechanism.bench import initialized
from tests.mechanism.frozen import DT_S, report


@functools.cache
def _under_way(way, seconds):
    bench = initialized()
    bench.send(MoveTo(20.0 + way * 15, 20.0))
    bench.run(seconds)
    return bench


def under_way(way=1, seconds=3.0):
    return copy.deepcopy(_under_way(way, seconds))


def verdict(assembly, motor, *, relay=False, each_scan=None):
    """The alarm of two seconds of the same readings."""
    train, watch = assembly.tilt if motor.name == "tilt" else assembly.rotation, Labour()
    for _ in range(200):
        if each_scan:
            each_scan()
        if alarm := check_motor(assembly, train, motor, watch, Relay(relay, False), DT_S):
            return alarm.name
    return None


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("speed_share", "current_ma", "status", "alarm"),
    [
        (1.0, 450, {}, None),
        (0.95, 450, {}, None),
        (0.8, 450, {}, "MotorOverloaded"),
        (0.8, 200, {}, None),
        (0.0, 5, {}, "MotorNotTurning"),
        (1.0, 5, {}, None),
        (0.0, 200, {"blocked": "HB"}, "DriveBlocked"),
        (1.0, 200, {"blocked": "HB"}, None),
        (0.0, 450, {"blocked": "HB"}, "MotorOverloaded"),
        (0.0, 450, {"position_counts": Reading(0, True, 0.2)}, "DriveLinkLost"),
        (0.0, 450, {"position_counts": Reading(0, True, 0.08)}, "MotorOverloaded"),
        (0.0, 450, {"problem": DriveProblem.OVER_TEMPERATURE}, None),
    ],
)
def test_a_motor_that_lacks_speed_is_named_by_its_current_and_its_line(
    way, speed_share, current_ma, status, alarm
):
    assembly = under_way(way).assembly
    abl = assembly.rotation.abl
    report(abl, speed_rpm=speed_share * abl.demand.speed_rpm, **status)
    abl.current_ma = current_ma
    assert verdict(assembly, abl) == alarm


@pytest.mark.parametrize("way", [1, -1])
def test_on_a_ramp_a_motor_may_lag_by_its_response_time(way):
    assembly = under_way(way, 0.3).assembly
    abl = assembly.rotation.abl if way < 0 else assembly.rotation.pos
    report(abl, speed_rpm=abl.axis.setpoint.velocity * 1600)
    abl.current_ma = 450
    assert abs(abl.demand.speed_rpm) - abs(abl.status.speed_rpm) > 15
    assert verdict(assembly, abl) is None


@pytest.mark.parametrize(("current_ma", "troubled", "alarm"), [
    (200, False, "FollowingError"), (200, True, "DriveLinkLost"), (450, True, "MotorOverloaded"),
    (5, False, "MotorNotTurning"),
])  # fmt: skip
def test_a_following_error_is_blamed_on_its_likeliest_cause(current_ma, troubled, alarm):
    assembly = under_way().assembly
    abl = assembly.rotation.abl
    abl.read(abl.status._replace(speed_rpm=0, link_errors=abl.status.link_errors + troubled), DT_S)
    abl.current_ma, abl.axis.error, abl.axis.following_error = current_ma, AxisError.FOLLOWING, 0.7
    assert verdict(assembly, abl) == alarm


@pytest.mark.parametrize(("relay", "silent_s", "alarm"), [
    (True, 0.1, "BusLost"), (True, 0.0, "MotorNotTurning"), (False, 0.1, "MotorNotTurning")
])  # fmt: skip
def test_silent_terminals_explain_a_dead_motor_only_behind_a_relay(relay, silent_s, alarm):
    assembly = under_way().assembly
    assembly.sensors = assembly.sensors._replace(switches=assembly.sensors.switches._replace(age_s=silent_s))
    report(assembly.tilt.lead, speed_rpm=0)
    assembly.tilt.lead.current_ma = 0
    assert verdict(assembly, assembly.tilt.lead, relay=relay) == alarm


def test_a_crawl_that_has_missed_less_than_two_turns_is_not_yet_a_dead_motor():
    assembly = under_way().assembly
    abl = assembly.rotation.abl
    report(abl, speed_rpm=0)
    abl.current_ma, abl.demand = 5, abl.demand._replace(speed_rpm=50)
    assert verdict(assembly, abl) is None
    abl.demand = abl.demand._replace(speed_rpm=70)
    assert verdict(assembly, abl) == "MotorNotTurning"


def test_a_motor_that_may_stall_may_do_so():
    assembly = under_way().assembly
    motor = assembly.tilt.lead
    report(motor, speed_rpm=0)
    motor.current_ma, motor.may_stall = 1500, True
    assert verdict(assembly, motor) is None


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("wheel_turns", "alarm"), [(False, "WheelBlocked"), (True, "MotorOverloaded")])
def test_pos_that_turns_while_the_wheel_stands_has_met_an_obstacle(way, wheel_turns, alarm):
    assembly = under_way(way).assembly
    rotation = assembly.rotation
    report(rotation.pos, speed_rpm=0)
    rotation.pos.current_ma = 450

    def creep():
        rotation.pos.hall += way * 0.001
        rotation.position += way * 0.001 * wheel_turns

    assert verdict(assembly, rotation.pos, each_scan=creep) == alarm
    known = rotation.witness.known
    assert (rotation.referenced, known.mismatch.jammed, known.blocked_way) == (
        False,
        True,
        way * (not wheel_turns),
    )


def jump_alarm(train, size):
    train.jump = size
    return (alarm := sensors.check_count(train)) and alarm.name


@pytest.mark.parametrize("way", [1, -1])
def test_the_least_jump_that_counts_is_small_at_rest_and_larger_where_samples_may_be_late(way):
    assert jump_alarm(initialized().assembly.tilt, way * 0.005) is None
    assert jump_alarm(initialized().assembly.tilt, way * 0.007) == "ScaleJumped"
    assert jump_alarm(under_way().assembly.tilt, way * 0.15) is None
    assert jump_alarm(under_way().assembly.tilt, way * 0.2) == "ScaleJumped"


@pytest.mark.parametrize("counts", [Reading(0, False), Reading(0, True, 0.2)], ids=["invalid", "old"])
def test_with_its_drive_unheard_only_a_jump_beyond_the_play_is_the_sensors(counts):
    for size_mm, alarm in ((0.07, None), (0.09, "ScaleJumped")):
        tilt = initialized().assembly.tilt
        report(tilt.lead, position_counts=counts)
        assert jump_alarm(tilt, size_mm) == alarm


@pytest.mark.parametrize("way", [1, -1])
def test_a_slip_counts_once_it_is_beyond_the_play_and_both_counts_are_sound(way):
    def alarm_at(slip_mm, *, doubting=False, valid=True):
        tilt = initialized().assembly.tilt
        tilt.tracker.position += way * slip_mm
        tilt.tracker.doubting = doubting
        report(tilt.lead, position_counts=tilt.lead.status.position_counts._replace(valid=valid))
        return (alarm := sensors.check_count(tilt)) and (alarm.name, tilt.referenced)

    assert alarm_at(0.09) == ("TiltMismatch", False)
    assert [alarm_at(0.05), alarm_at(0.09, doubting=True), alarm_at(0.09, valid=False)] == [None] * 3


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("current_ma", "ahead", "alarm"), [
    (400, 1, "WheelBlocked"), (130, 1, "RotationMismatch"), (400, -1, "RotationMismatch")
])  # fmt: skip
def test_the_current_tells_a_blocked_wheel_from_a_frozen_encoder(way, current_ma, ahead, alarm):
    rotation = under_way(way).assembly.rotation
    rotation.pos.hall += way * ahead
    rotation.pos.current_ma = current_ma
    assert sensors.check_count(rotation).name == alarm


@pytest.mark.parametrize("motor", range(3))
def test_a_stall_matters_with_any_one_motor_on(motor):
    bench = initialized()
    motor = bench.assembly.motors[motor]
    motor.demand = motor.demand._replace(enable=True)
    faults = Supervision.starting(relay=False).check(bench.assembly, 0.3, manual=False)
    assert [fault.alarm.name for fault in faults] == ["ScanStalled"]


@pytest.mark.parametrize(("moving", "detail", "alarms"), [
    (False, "", []), (False, "Broken.", ["EncoderInvalid"]), (True, "", ["EncoderInvalid"])
])  # fmt: skip
def test_a_sensor_that_has_not_answered_yet_is_no_fault_unless_its_motor_runs(moving, detail, alarms):
    assembly = (under_way() if moving else initialized()).assembly
    assembly.rotation.reading, assembly.sensors = Reading(), assembly.sensors._replace(detail=detail)
    faults = Supervision.starting(relay=False).check(assembly, DT_S, manual=False)
    assert [(fault.alarm.name, fault.culprit) for fault in faults] == [(a, assembly.rotation) for a in alarms]
