"""One motor, with a drive played by hand: when it is on, off and still, and what it is asked."""

import math

import pytest

from controller.mechanism.parts.measurements import Friction, Response
from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.parts.tilt import Tilt
from controller.motion.axis import AxisError
from controller.motion.blocks import Approach, MoveRelative
from controller.settings.schema import Settings
from drivers.protocols import DriveDemand, DriveStatus, Reading
from tests.mechanism.frozen import DT_S, unread


class Played:
    """The drive obeys at once, unless `status` overrides what it reports."""

    def __init__(self, train=Rotation):
        self.motor = train(Settings(), ()).lead
        self.counts, self.turning = 0.0, True
        self.run(DT_S)

    def run(self, seconds, may_start=True, paused=False, current_ma=60, **status):
        motor = self.motor
        for _ in range(round(seconds / DT_S)):
            rpm = motor.demand.speed_rpm * self.turning
            self.counts += rpm / 60 * 3000 * DT_S
            readings = {"position_counts": Reading(round(self.counts), True), "speed_rpm": rpm}
            readings |= {"enabled": motor.demand.enable, "current_ma": Reading(current_ma, True)}
            motor.read(DriveStatus(**{"ready": True, "mark": 1} | readings | status), DT_S)
            motor.update(motor.hall, DT_S, 1.0)
            motor.write(1.0, may_start, paused)
        return motor.demand

    def move(self, distance, speed=None):
        self.motor.power(True)
        self.run(0.1)
        assert MoveRelative(self.motor.axis, distance, speed).start().busy
        return self


def test_it_is_switched_on_only_when_it_may_start_and_the_drive_is_known_to_be_off():
    played = Played()
    assert played.run(0.1) == DriveDemand()
    played.motor.power(True)
    assert not played.motor.off
    assert not played.run(0.1, may_start=False).enable
    assert not played.run(0.1, enabled=True).enable
    assert played.run(0.1, enabled=False).enable
    assert not played.motor.on
    played.run(DT_S)
    assert played.motor.on


def test_it_is_off_once_the_drive_has_had_time_to_hear_and_says_so_or_is_silent():
    played = Played().move(1.0)
    played.motor.gentle = played.motor.unblocked = played.motor.may_stall = True
    played.motor.power(False)
    assert (played.motor.gentle, played.motor.unblocked, played.motor.may_stall) == (False,) * 3
    assert played.run(0.02) == DriveDemand()
    assert not played.motor.off
    played.run(0.1, enabled=True)
    assert not played.motor.off
    played.run(DT_S, enabled=True, ready=False)
    assert played.motor.off


@pytest.mark.parametrize("silence", [{"ready": False}, {"position_counts": Reading()}])
def test_an_unheard_motor_is_still_only_once_it_must_have_met_its_fence(silence):
    played = Played().move(50.0)
    played.run(3)
    played.motor.power(False)
    played.run(0.55, **silence)
    assert not (played.motor.still or played.motor.dormant)
    played.run(0.1, **silence)
    assert played.motor.still
    assert played.motor.dormant


def test_a_motor_is_still_once_it_reports_so_after_its_last_speed_has_arrived():
    played = Played().move(50.0)
    played.run(1)
    played.run(DT_S, speed_rpm=0)
    assert not played.motor.still
    played.motor.power(False)
    played.run(0.1, speed_rpm=30)
    assert not played.motor.still
    played.run(DT_S)
    assert played.motor.still


@pytest.mark.parametrize(("train", "limit"), [(Rotation, 0.6), (Tilt, 0.3)])
@pytest.mark.parametrize("way", [1, -1])
def test_a_motor_that_stays_behind_is_let_go_at_the_following_limit(train, limit, way):
    played = Played(train).move(way * 20.0)
    played.turning = False
    while not played.motor.axis.error and abs(played.motor.axis.setpoint.position) < 2 * limit:
        played.run(DT_S)
    assert played.motor.axis.error is AxisError.FOLLOWING
    assert limit < way * played.motor.axis.following_error < limit + 0.03
    assert played.motor.demand.speed_rpm == 0


@pytest.mark.parametrize("way", [1, -1])
def test_the_fence_is_ahead_in_cruise_and_never_further_than_braking_beyond_the_target(way):
    played, counts_per_deg = Played().move(way * 12.0), 3000 * 9600 / 360
    while played.motor.axis.remaining_s:
        demand, motor = played.run(DT_S), played.motor
        speed = max(abs(motor.speed), abs(motor.axis.speed))
        left_deg = max(12.0 - way * motor.hall, 0.0)
        assert demand.fence_counts / counts_per_deg <= left_deg + speed**2 / 22 + 0.015
        assert demand.fence_counts / counts_per_deg >= min(left_deg, 0.1 * speed) * bool(demand.speed_rpm)


def test_a_paused_motor_gets_no_speed_and_no_room():
    played = Played().move(50.0)
    played.run(1)
    demand = played.run(DT_S, paused=True)
    assert (demand.enable, demand.speed_rpm, demand.fence_counts) == (True, 0, 0)


def test_only_a_motor_in_travel_gets_the_current_that_could_slip_its_limiter():
    played = Played()
    played.motor.power(True)
    assert played.run(0.1).current_limit_ma == 270
    assert played.move(5.0).run(1).current_limit_ma == 450
    played.motor.gentle = True
    assert played.run(DT_S).current_limit_ma == 270


@pytest.mark.parametrize("way", [1, -1])
def test_a_gentle_motor_gets_more_to_break_away_but_never_once_it_has_turned(way):
    played = Played().move(way * 5.0, 0.1)
    played.motor.gentle, played.turning = True, False
    assert played.run(0.2).current_limit_ma == 270
    assert played.run(0.2, current_ma=270).current_limit_ma == 450
    assert played.run(0.1, current_ma=270).current_limit_ma == 450
    played.turning = True
    assert played.run(0.03, current_ma=270).current_limit_ma == 270
    played.turning = False
    assert played.run(0.5, current_ma=270).current_limit_ma == 270


def test_one_high_reading_does_not_put_it_at_its_limit():
    played = Played().move(50.0)
    played.run(1)
    played.run(DT_S, current_ma=450)
    assert not played.motor.at_limit
    played.run(0.2, current_ma=400)
    assert played.motor.at_limit


def test_a_slower_line_means_a_lower_speed_and_a_lower_gain():
    played = Played()
    quick = played.motor.axis.limits.speed, played.motor.axis.loop.gain_per_s
    played.run(DT_S, cycle_s=0.15)
    assert played.motor.axis.limits.speed < 0.8 * quick[0]
    assert played.motor.axis.loop.gain_per_s < 0.5 * quick[1]


def test_a_lost_reply_is_remembered_for_a_second():
    played = Played().move(50.0)
    played.run(0.9, link_errors=1)
    assert played.motor.link_troubled
    played.run(0.2, link_errors=1)
    assert not played.motor.link_troubled


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("trouble", "measured"),
    [
        ({}, True),
        ({"current_ma": 450}, False),
        ({"link_errors": 1}, False),
        ({"position_counts": Reading()}, False),
    ],
)
def test_the_response_is_measured_on_a_ramp_that_nothing_else_holds_back(way, trouble, measured):
    played = Played().move(way * 50.0)
    played.run(0.2, **trouble)
    assert played.motor.response.seconds is None
    played.run(0.6, **trouble)
    assert played.motor.response.seconds == (pytest.approx(0, abs=0.002) if measured else None)
    assert played.motor.axis.loop.lead_s == pytest.approx(0.005 if measured else 0.061, abs=0.002)


@pytest.mark.parametrize(
    ("acceleration", "dt_s", "counts"), [(2.8, 0.01, True), (-11, 0.01, False), (2.8, 0.03, False)]
)
def test_but_not_on_an_abrupt_one_or_over_a_stall(acceleration, dt_s, counts):
    played = Played().move(50.0)
    played.run(0.5)
    motor, ramps = played.motor, played.motor.response.ramps
    motor.axis.setpoint = motor.axis.setpoint._replace(acceleration=acceleration)
    motor.read(motor.status, dt_s)
    assert (motor.response.ramps != ramps) is counts


def test_a_response_fades_and_is_bounded():
    response = Response()
    for lag_s, expected_s in ((9.0, 0.5), (-0.1, 0.0), (0.03, 0.03)):
        for _ in range(400):
            response.update(lag_s * 0.1, 0.1)
        assert response.seconds == expected_s


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("unfit", ["", "ramp", "slow", "behind", "old", "invalid", "at limit", "troubled"])
def test_the_friction_is_measured_in_a_steady_run_and_without_its_drag(way, unfit):
    played = Played().move(way * 50.0, 0.6 if unfit == "slow" else None)
    played.run(0.8 if unfit == "ramp" else 2.2, current_ma=450 if unfit == "at limit" else 120)
    motor = played.motor
    current = motor.status.current_ma._replace(valid=unfit != "invalid", age_s=0.01 * (unfit == "old"))
    rpm = way * {"behind": 1000, "slow": 1200}.get(unfit, 4600)
    motor.read(
        motor.status._replace(current_ma=current, speed_rpm=rpm, link_errors=unfit == "troubled"), DT_S
    )
    for _ in range(50):
        motor.measure_friction()
    assert motor.friction.current_ma == (None if unfit else pytest.approx(60))


def test_the_friction_follows_a_change_within_some_hundred_readings():
    friction = Friction()
    for current_ma in [50] * 2000 + [100] * 500:
        friction.update(current_ma)
    assert friction.current_ma == pytest.approx(100 - 50 / math.e, abs=0.1)


def test_a_count_that_is_not_valid_gives_no_speed_and_no_step():
    played = Played().move(50.0)
    played.run(1)
    played.run(DT_S, position_counts=Reading())
    assert (played.motor.speed, played.motor.moved) == (0, 0)
    played.run(DT_S)
    assert played.motor.moved == 0
    played.motor.power(False)
    played.run(DT_S)
    assert (played.motor.moved > 0, played.motor.current_ma, played.motor.asked_on_s) == (True, 0, 0)
    played.run(1)
    played.counts += 3
    played.run(DT_S)
    assert played.motor.moved == 0


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("cycle_s", "top_deg_s", "gain_per_s"), [(0.01, 4500 / 1600, 2.0), (0.15, 1.86, 1.59)]
)
def test_the_top_speed_is_the_motors_or_the_fences_whichever_way_it_is_wired(
    direction, cycle_s, top_deg_s, gain_per_s
):
    played = Played()
    played.motor = unread(f"rotation.pos_direction={direction}", "rotation.gain_per_s=2").rotation.pos
    played.run(DT_S, cycle_s=cycle_s)
    loop = played.motor.axis.loop
    assert (loop.top_speed, loop.gain_per_s) == pytest.approx((top_deg_s, gain_per_s), abs=0.03)
    demand = played.move(-5.0).run(0.5)
    assert demand.fence_counts > 0 > direction * demand.speed_rpm
    assert played.motor.asked_on_s == pytest.approx(0.59)


@pytest.mark.parametrize("way", [1, -1])
def test_the_fence_allows_for_a_motor_that_is_faster_than_asked(way):
    played = Played().move(way * 50.0, 0.1)
    slow = played.run(1)
    assert played.run(DT_S, speed_rpm=way * 4000).fence_counts > 10 * slow.fence_counts


@pytest.mark.parametrize(("turning", "limit_ma"), [(False, 450), (True, 270)])
def test_a_crawl_gets_the_low_current_but_may_break_away_again_from_rest(turning, limit_ma):
    played = Played().move(0.2, 0.1)
    played.run(1)
    motor = played.motor
    Approach(motor.axis, motor.hall + 0.1, 0.02).start()
    played.turning = False
    assert played.run(0.2, speed_rpm=30 * turning, current_ma=270).current_limit_ma == 270
    motor.start_afresh()
    assert played.run(0.1, current_ma=270).current_limit_ma == limit_ma
    assert played.run(DT_S, current_ma=270, paused=True).current_limit_ma == 270


@pytest.mark.parametrize(("rpm", "limit_ma"), [(200, 270), (250, 450)])
def test_a_motor_whose_move_is_over_keeps_the_high_current_until_it_is_slow(rpm, limit_ma):
    played = Played()
    played.motor.power(True)
    assert played.run(0.1, speed_rpm=rpm).current_limit_ma == limit_ma
    assert played.move(5.0).run(0.05).current_limit_ma == 450


def test_a_motor_has_broken_away_after_a_thirtieth_of_a_turn():
    played = Played().move(5.0, 0.1)
    played.motor.gentle, played.turning = True, False
    played.run(0.3, current_ma=270)
    for counts, limit_ma in ((85, 450), (95, 270)):
        played.counts = counts
        assert played.run(DT_S, current_ma=270).current_limit_ma == limit_ma


def test_one_reading_of_the_current_counts_once_however_long_it_stands():
    played = Played().move(50.0)
    played.run(1)
    for scans in range(20):
        played.motor.read(played.motor.status._replace(current_ma=Reading(450, True, scans * DT_S)), DT_S)
    assert played.motor.current_ma == pytest.approx(60 + 390 / 5, abs=1)
