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
from tests.mechanism.frozen import DT_S, both_ways, report, wind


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


@pytest.mark.parametrize(
    ("friction_ma", "current_ma", "alarm"),
    [
        (0, 35, "MotorNotTurning"),
        (0, 45, None),
        (60, 35, "MotorNotTurning"),
        (160, 75, "MotorNotTurning"),
        (160, 85, None),
    ],
)
def test_a_motor_is_dead_below_half_its_friction_or_the_readings_noise(friction_ma, current_ma, alarm):
    assembly = under_way().assembly
    abl = assembly.rotation.abl
    report(abl, speed_rpm=0)
    abl.current_ma, abl.friction.mean_ma, abl.friction.samples = (
        current_ma,
        friction_ma,
        50 * bool(friction_ma),
    )
    assert verdict(assembly, abl) == alarm


def test_a_crawl_that_lacks_no_more_than_the_counts_noise_does_not_labour():
    assembly = under_way(1, 3.5).assembly
    abl = assembly.rotation.abl
    abl.current_ma, abl.demand = 450, abl.demand._replace(speed_rpm=30)
    for speed_rpm, alarm in ((16, None), (14, "MotorOverloaded")):
        report(abl, speed_rpm=speed_rpm)
        assert verdict(assembly, abl) == alarm


@pytest.mark.parametrize(("current_ma", "blocked"), [(450, ""), (5, ""), (200, "HB")])
def test_labour_runs_down_while_the_motor_keeps_up_and_is_not_saved_up_for(current_ma, blocked):
    assembly = under_way().assembly
    abl, watch = assembly.rotation.abl, Labour()

    def scans(count, speed_share, current_ma=current_ma, blocked=blocked):
        report(abl, speed_rpm=speed_share * abl.demand.speed_rpm, blocked=blocked)
        abl.current_ma = current_ma
        found = [
            check_motor(assembly, assembly.rotation, abl, watch, Relay(False, False), DT_S)
            for _ in range(count)
        ]
        return sum(map(bool, found)), round(watch.labouring_s, 3)

    assert scans(50, 0.0, 200, "") == (0, 0)
    assert (scans(40, 0.0), scans(10, 1.0), scans(40, 1.0), watch.missed_turns) == (
        (0, 0.4),
        (0, 0.3),
        (0, 0),
        0,
    )
    assert scans(60, 0.0)[0] == 1


@pytest.mark.parametrize(("error_deg", "alarm"), [(0.7, "FollowingError"), (0.0, None)])
def test_a_following_error_is_told_once_even_if_the_motor_has_its_speed(error_deg, alarm):
    assembly = under_way().assembly
    axis = assembly.rotation.abl.axis
    axis.error, axis.following_error = AxisError.FOLLOWING, error_deg
    assert verdict(assembly, assembly.rotation.abl) == alarm


@both_ways
@pytest.mark.parametrize(
    ("wound_arcsec", "name", "ways"),
    [(14, "MotorOverloaded", ("up", "down")), (19, "WheelBlocked", ("higher", "lower"))],
)
def test_an_obstacle_shows_in_the_gears_wind_up_since_the_switch_on(way, wound_arcsec, name, ways):
    assembly = under_way(way).assembly
    rotation, pos, watch = (
        assembly.rotation,
        assembly.rotation.pos,
        Labour(last_position=assembly.rotation.position),
    )
    rotation.estimator.variance = (1 / 3600) ** 2
    report(pos, speed_rpm=0)
    pos.current_ma, pos.asked_on_s = 450, 0.0
    check_motor(assembly, rotation, pos, watch, Relay(False, False), DT_S)
    pos.hall, pos.asked_on_s, watch.labouring_s = pos.hall + way * wound_arcsec / 3600, 1.0, 1.0
    alarm = check_motor(assembly, rotation, pos, watch, Relay(False, False), DT_S)
    assert alarm.name == name
    assert ways[way < 0] in alarm.message and "before it was homed" not in alarm.message


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ("homed", "was at"),
        ("unhomed", "before it was homed"),
        ("low", "on a limit switch"),
        ("high", "on a limit switch"),
        ("open", "may be open"),
    ],
)
def test_a_motor_that_is_held_is_told_with_its_place(state, words):
    assembly = under_way().assembly
    tilt, overloaded = assembly.tilt, state.endswith("homed")
    report(tilt.lead, speed_rpm=0, blocked="" if overloaded else "HB")
    tilt.lead.current_ma, tilt.zero = 1500 if overloaded else 500, None if state == "unhomed" else 0
    tilt.low_switch, tilt.high_switch = state == "low", state == "high"
    alarm = check_motor(assembly, tilt, tilt.lead, Labour(labouring_s=1.0), Relay(False, False), DT_S)
    assert words in alarm.message


@both_ways
@pytest.mark.parametrize(
    ("on", "speed_mm_s", "age_s", "limit_mm"),
    [(False, 0, 0.1, 0.08), (False, 1, 0.0, 0.09), (True, 0, 0.1, 0.13), (True, 1, 0.0, 0.15)],
)
def test_a_slip_is_allowed_what_the_age_of_the_samples_explains(way, on, speed_mm_s, age_s, limit_mm):
    for share, alarm in ((0.95, None), (1.05, "TiltMismatch")):
        tilt = initialized().assembly.tilt
        tilt.gauge.low = tilt.gauge.high = tilt.scale_mm - tilt.lead.hall
        tilt.lead.axis.enable, tilt.lead.speed = on, way * speed_mm_s
        report(tilt.lead, position_counts=Reading(0, True, age_s))
        tilt.tracker.position += share * limit_mm
        assert jump_alarm(tilt, 0.0) == alarm


@both_ways
def test_a_leap_that_late_samples_could_explain_is_a_jump_if_the_gauge_confirms_it(way):
    tilt = under_way().assembly.tilt
    tilt.lead.speed = tilt.lead.axis.speed = way * 1.55
    assert jump_alarm(tilt, way * 0.15) is None
    tilt.tracker.position += way * 0.3
    assert (jump_alarm(tilt, way * 0.15), tilt.witness.known.mismatch.size) == ("ScaleJumped", way * 0.15)


@both_ways
def test_a_change_of_speed_that_the_drive_has_not_yet_reported_is_no_jump(way):
    tilt = initialized().assembly.tilt
    tilt.lead.axis.speed = way * 1.0
    assert (jump_alarm(tilt, 0.02), jump_alarm(tilt, 0.04)) == (None, "ScaleJumped")


@pytest.mark.parametrize(
    ("wanted", "on", "turned"), [(True, False, "+0.200"), (True, True, "+1.200"), (False, False, "+1.200")]
)
def test_a_mismatch_is_told_from_where_the_move_began(wanted, on, turned):
    tilt = initialized().assembly.tilt
    tilt.gauge.restart()
    sensors.check_count(tilt)
    tilt.lead.wanted, tilt.lead.axis.enable = wanted, on
    tilt.lead.hall += 1.0
    tilt.tracker.position += 1.0
    sensors.check_count(tilt)
    tilt.lead.hall += 0.2
    assert (
        f"turned {turned} mm but the stage moved {float(turned) - 0.2:+.3f}"
        in sensors.check_count(tilt).message
    )


@both_ways
@pytest.mark.parametrize(
    ("offset_deg", "acceleration", "blocked_from_ma"),
    [(0.0, 0, 195), (2.5, 0, 195), (-2.5, 0, 247.5), (0.0, 2.8, 274.3)],
)
def test_the_push_of_a_blocked_wheel_is_beyond_friction_ramp_and_clutch(
    way, offset_deg, acceleration, blocked_from_ma
):
    rotation = under_way(way).assembly.rotation
    pos = rotation.pos
    wind(rotation, way * offset_deg)
    pos.speed, pos.axis.setpoint = 0.0, pos.axis.setpoint._replace(acceleration=way * acceleration)
    pos.friction.restart(90.0)
    rotation.abl.friction.restart(60.0)
    for extra_ma, found in ((-2, 0), (2, way)):
        pos.current_ma = blocked_from_ma + extra_ma
        assert sensors._pushing_in_vain(rotation, way) == found


@pytest.mark.parametrize("lacking", ["power", "reference", "friction"])
def test_without_what_the_current_is_judged_by_a_mismatch_is_not_called_a_blocked_wheel(lacking):
    rotation = under_way().assembly.rotation
    rotation.pos.current_ma, rotation.pos.axis.enable = 450, lacking != "power"
    if lacking == "reference":
        rotation.zero = None
    for motor in rotation.motors * (lacking == "friction"):
        motor.friction.samples = 0
    assert sensors._pushing_in_vain(rotation, 1.0) == 0
