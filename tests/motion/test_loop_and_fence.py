"""The arithmetic between a profile and a drive."""

import pytest

from controller.motion.fence import RIDE_THROUGH_S, Fence
from controller.motion.loop import Loop
from controller.motion.profile import Setpoint

LOOP = Loop(gain_per_s=10.0, lead_s=0.05, deadband=0.001, top_speed=2.0, following_limit=0.5)
BRAKING = 10.0


def test_the_deadband_holds_only_at_rest():
    assert LOOP.correction(Setpoint(0.0), 0.001) == 0
    assert LOOP.correction(Setpoint(0.0), -0.002) == pytest.approx(-0.02)
    assert LOOP.correction(Setpoint(0.0, 1.0), 0.001) == pytest.approx(0.01)


@pytest.mark.parametrize("way", [1, -1])
def test_a_large_error_never_becomes_a_lunge(way):
    assert LOOP.correction(Setpoint(0.0), way * 0.4) == pytest.approx(way * 0.3)
    assert LOOP.speed(Setpoint(0.0, way * 2.0), way * 0.3, 1.0) == way * 2.0


def test_the_speed_leads_a_ramp_but_never_past_its_end():
    assert LOOP.speed(Setpoint(0.0, 1.0, 2.0), 0.0, 1.0) == pytest.approx(1.1)
    assert LOOP.speed(Setpoint(0.0, 0.01, -2.0), 0.0, 1.0) == 0


def test_the_profile_gives_way_to_a_correction_that_does_not_fit_but_only_so_far():
    assert LOOP.pace(2.0, -0.3) == LOOP.pace(1.0, 0.3) == 1
    assert LOOP.pace(2.0, 0.04) == pytest.approx(0.98)
    assert LOOP.pace(-2.0, -0.3) == 0.95


@pytest.mark.parametrize("room", [0.0, 0.1, 0.3])
def test_near_the_end_of_a_move_the_fence_is_a_braking_distance_beyond_it(room):
    assert Fence(BRAKING, 0.01, floor=0.01).ahead(2.0, room) == pytest.approx(room + 0.2 + 0.01)


def test_in_cruise_the_fence_lets_a_motor_run_through_a_stall():
    free_s = (Fence(BRAKING, 0.01, floor=0.0).ahead(2.0, 100.0) - 0.2) / 2.0
    assert RIDE_THROUGH_S + 0.03 < free_s < RIDE_THROUGH_S + 0.05


@pytest.mark.parametrize("lag_s", [0.0, 0.07])
@pytest.mark.parametrize("cycle_s", [0.005, 0.01, 0.04, 0.15])
def test_at_its_top_speed_a_motor_that_brakes_only_beyond_the_fence_uses_up_the_runaway(cycle_s, lag_s):
    fence = Fence(BRAKING, cycle_s, floor=0.01, lag_s=lag_s)
    speed = fence.top_speed(1.4)
    assert fence.ahead(speed, 100.0) + speed * lag_s + speed**2 / (2 * BRAKING) == pytest.approx(1.4)
    # The limit must outlast its own renewal, however slow the line.
    assert fence.ahead(speed, 100.0) - speed**2 / (2 * BRAKING) > speed * (3 * cycle_s + 0.08)


@pytest.mark.parametrize(
    ("cycle_s", "lag_s", "lead_s"), [(0.005, 0.0, 0.225), (0.02, 0.03, 0.21), (0.1, 0.0, 0.39)]
)
def test_a_slow_line_or_drive_takes_its_delay_out_of_the_ride_through_but_not_all(cycle_s, lag_s, lead_s):
    assert Fence(BRAKING, cycle_s, 0.0, lag_s).ahead(1.0, 9.0) == pytest.approx(lead_s + 0.05)


def test_the_profile_gives_way_alike_in_both_directions():
    assert LOOP.pace(-2.0, -0.04) == LOOP.pace(2.0, 0.04) == pytest.approx(0.98)
