"""One motor, with a drive played by hand: when it is on, off and still, and what it is asked."""

import pytest

from controller.mechanism.parts.rotation import Rotation
from controller.mechanism.parts.tilt import Tilt
from controller.motion.axis import AxisError
from controller.motion.blocks import MoveRelative
from controller.settings.schema import Settings
from drivers.protocols import DriveDemand, DriveStatus, Reading

DT_S = 0.01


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
