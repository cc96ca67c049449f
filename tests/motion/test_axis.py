"""The PLCopen state diagram and output rules, on an ideal motor."""

import math
from itertools import pairwise

import pytest

from controller.motion import blocks
from controller.motion.axis import Axis, AxisError, AxisState
from controller.motion.loop import Loop
from controller.motion.profile import Limits, Setpoint

DT_S = 0.01
LIMITS = Limits(2.8, 2.8, 2.8)


class Plant:
    def __init__(self, position=0.0, travel=(-50.0, 50.0), ratio=1.0):
        self.axis = Axis(LIMITS, Loop(10.0, DT_S / 2, 1e-4, 2.8125, 0.5))
        self.axis.travel = travel
        self.position, self.ratio, self.speed, self.pace = position, ratio, 0.0, 1.0
        self.powered, self.low, self.high = True, False, False
        self.speeds = []
        blocks.Power(self.axis)(True)
        self.run(DT_S)

    def run(self, seconds):
        for _ in range(round(seconds / DT_S)):
            self.speed = self.axis.output(self.pace)
            self.speeds.append(self.speed)
            self.position += self.speed * self.ratio * DT_S
            self.pace = self.axis.pace
            self.axis.update(
                self.position, powered=self.powered, still=self.speed == 0, dt_s=DT_S * self.pace
            )
            self.axis.see_switches(self.low, self.high)


def outputs(block):
    return {name for name in ("busy", "done", "error", "command_aborted") if getattr(block, name)}


@pytest.fixture
def plant():
    return Plant()


def test_an_axis_stands_still_only_once_enabled_and_powered():
    axis = Axis(LIMITS, Loop(10, 0, 0, 3, 1))
    power = blocks.Power(axis)
    power(True)
    axis.update(0.0, powered=False, still=True, dt_s=DT_S)
    assert (axis.state, power.status) == (AxisState.DISABLED, False)
    assert outputs(blocks.MoveAbsolute(axis, 1.0).start()) == {"error"}
    axis.update(0.0, powered=True, still=True, dt_s=DT_S)
    assert (axis.state, power.status) == (AxisState.STANDSTILL, True)


def test_a_move_keeps_its_limits_and_arrives(plant):
    move, setpoints = blocks.MoveAbsolute(plant.axis, 20.0).start(), []
    assert (plant.axis.state, outputs(move), move.active) == (AxisState.DISCRETE_MOTION, {"busy"}, True)
    while move.busy:
        plant.run(DT_S)
        setpoints.append(plant.axis.setpoint)
    assert (plant.axis.state, outputs(move)) == (AxisState.STANDSTILL, {"done"})
    assert plant.position == pytest.approx(20.0, abs=1e-3)
    assert max(abs(point.velocity) for point in setpoints) <= 2.8 + 1e-9
    assert max(abs(point.acceleration) for point in setpoints) <= 2.8 + 1e-9
    assert max(abs(b.acceleration - a.acceleration) for a, b in pairwise(setpoints)) <= 2.8 * DT_S + 1e-9


def test_inputs_are_captured_at_the_edge_and_a_falling_execute_stops_nothing(plant):
    move = blocks.MoveRelative(plant.axis, 2.0)
    move(True)
    move.distance = 9.0
    move(True)
    shown = []
    for _ in range(500):
        plant.run(DT_S)
        move(False)
        shown.append(outputs(move))
    assert plant.position == pytest.approx(2.0, abs=1e-3)
    assert shown.count({"done"}) == 1
    assert shown[-1] == set()


def test_an_outcome_stays_until_execute_falls(plant):
    move = blocks.MoveAbsolute(plant.axis, 0.1).start()
    plant.run(3)
    move(True)
    move(True)
    assert outputs(move) == {"done"}
    move(False)
    assert outputs(move) == set()


def test_a_new_move_aborts_the_running_one_and_a_halt(plant):
    first = blocks.MoveAbsolute(plant.axis, 20.0).start()
    plant.run(3)
    halt = blocks.Halt(plant.axis).start()
    plant.run(0.5)
    last = blocks.MoveAbsolute(plant.axis, 1.0).start()
    plant.run(10)
    assert [outputs(block) for block in (first, halt, last)] == [{"command_aborted"}] * 2 + [{"done"}]
    assert plant.position == pytest.approx(1.0, abs=1e-3)


@pytest.mark.parametrize("target", [math.nan, math.inf, 1e308, 50.1, -50.1])
def test_a_bad_argument_is_the_blocks_error_and_leaves_the_axis_alone(plant, target):
    running = blocks.MoveAbsolute(plant.axis, 5.0).start()
    bad = blocks.MoveAbsolute(plant.axis, target).start()
    assert (outputs(bad), outputs(running)) == ({"error"}, {"busy"})
    assert "outside -50.0 to 50.0" in bad.error_id


def test_from_beyond_a_soft_limit_only_the_way_back_is_open():
    plant = Plant(position=52.0)
    assert blocks.MoveAbsolute(plant.axis, 52.5).start().error
    assert blocks.MoveAbsolute(plant.axis, 51.0).start().busy


@pytest.mark.parametrize("after_s", [0.3, 1.0, 1.7, 3.0, 7.5, 8.9])
def test_only_deceleration_follows_a_stop(plant, after_s):
    blocks.MoveAbsolute(plant.axis, 20.0).start()
    plant.run(after_s)
    plant.speeds = [plant.speed]
    stop = blocks.Stop(plant.axis).start()
    plant.run(3)
    assert stop.done
    assert all(a >= b >= 0 for a, b in pairwise(plant.speeds))
    assert plant.position <= 20.01  # a stop runs without the loop, so it may differ by part of a scan


def test_a_stop_locks_out_motion_while_it_is_held(plant):
    stop = blocks.Stop(plant.axis, quick=True).start()
    plant.run(0.1)
    assert (plant.axis.state, stop.done) == (AxisState.STOPPING, True)
    assert blocks.MoveAbsolute(plant.axis, 1.0).start().error
    stop(False)
    plant.run(DT_S)
    assert blocks.MoveAbsolute(plant.axis, 1.0).start().busy


def test_move_velocity_reports_its_speed_and_comes_to_rest_on_the_soft_limit(plant):
    move = blocks.MoveVelocity(plant.axis, 2.0).start()
    assert not move.in_velocity
    plant.run(3)
    assert (plant.axis.state, move.in_velocity, move.busy) == (AxisState.CONTINUOUS_MOTION, True, True)
    plant.run(30)
    assert (plant.speed, plant.position) == (0, pytest.approx(50.0, abs=0.01))


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"ratio": 0.0}, AxisError.FOLLOWING),
        ({"powered": False}, AxisError.POWER_LOST),
        ({"high": True}, AxisError.HIGH_SWITCH),
    ],
)
def test_an_axis_error_stops_at_once_and_stays_until_reset(plant, change, error):
    move = blocks.MoveAbsolute(plant.axis, 20.0).start()
    plant.run(2)
    vars(plant).update(change)
    plant.run(0.5)
    assert (plant.axis.state, plant.axis.error, plant.speed) == (AxisState.ERROR_STOP, error, 0)
    assert (outputs(move), move.error_id) == ({"error"}, error.value)
    assert blocks.MoveAbsolute(plant.axis, 0.0).start().error
    assert blocks.Reset(plant.axis).start().done
    assert plant.axis.state is (AxisState.STANDSTILL if plant.powered else AxisState.DISABLED)


@pytest.mark.parametrize(
    ("travel", "state"), [(None, AxisState.ERROR_STOP), ((-50, 50), AxisState.DISCRETE_MOTION)]
)
def test_while_unhomed_the_switch_behind_stops_the_axis_too(travel, state):
    plant = Plant(travel=travel)
    blocks.MoveRelative(plant.axis, 20.0).start()
    plant.run(1)
    plant.low = True
    plant.run(0.1)
    assert plant.axis.state is state


def test_homing_passes_the_low_switch_and_no_move_can_abort_it():
    plant = Plant(travel=None)
    home = blocks.Home(plant.axis).start()
    home.run_at(-0.5, LIMITS)
    plant.low = True
    plant.run(2)
    assert (plant.axis.state, plant.speed) == (AxisState.HOMING, -0.5)
    assert blocks.MoveRelative(plant.axis, 1.0).start().error
    home.finish()
    assert (plant.axis.state, home.done) == (AxisState.STANDSTILL, True)


def test_a_slave_follows_its_master_and_keeps_its_speed_when_freed():
    master, slave = Plant(), Plant(position=7.0, travel=None)
    gear = blocks.GearIn(slave.axis, master.axis).start()
    blocks.MoveAbsolute(master.axis, 40.0).start()
    for _ in range(400):
        master.run(DT_S)
        slave.run(DT_S)
    assert (slave.axis.state, gear.in_gear) == (AxisState.SYNCHRONIZED_MOTION, True)
    assert slave.position - master.position == pytest.approx(7.0, abs=0.002)
    assert blocks.GearOut(slave.axis).start().done
    slave.run(1)
    assert (slave.axis.state, slave.speed, outputs(gear)) == (
        AxisState.CONTINUOUS_MOTION,
        2.8,
        {"command_aborted"},
    )
    assert blocks.GearIn(Plant().axis, master.axis).start().error


def test_a_saturated_motor_slows_the_profile_and_is_never_asked_for_more_than_its_top_speed():
    plant = Plant(ratio=0.97)
    move = blocks.MoveAbsolute(plant.axis, 45.0).start()
    plant.run(21)
    assert move.done
    assert max(plant.speeds) <= 2.8125
    assert plant.position == pytest.approx(45.0, abs=1e-3)


@pytest.mark.parametrize("travel", [None, (-50.0, 50.0)], ids=["unhomed", "homed"])
@pytest.mark.parametrize(("switch", "way_in"), [("low", -1), ("high", 1)])
def test_from_a_switch_only_the_way_out_is_open(travel, switch, way_in):
    for way, error in ((-way_in, None), (way_in, AxisError[f"{switch.upper()}_SWITCH"])):
        plant = Plant(travel=travel)
        setattr(plant, switch, True)
        plant.run(0.1)
        assert plant.axis.state is AxisState.STANDSTILL
        blocks.MoveRelative(plant.axis, way * 5.0).start()
        plant.run(1)
        assert (plant.axis.error, plant.position * way_in <= 0) == (error, True)


@pytest.mark.parametrize(("switch", "way_in"), [("low", -1), ("high", 1)])
def test_unhomed_it_stops_at_a_switch_that_comes_on_behind_it_but_not_while_it_stands(switch, way_in):
    for distance, stopped in ((0.0, False), (-way_in * 5.0, True)):
        plant = Plant(travel=None)
        blocks.MoveRelative(plant.axis, distance).start()
        plant.run(0.5)
        setattr(plant, switch, True)
        plant.run(0.1)
        assert (plant.axis.error is not None) is stopped


@pytest.mark.parametrize(("switch", "way_in"), [("low", -1), ("high", 1)])
def test_the_loop_never_corrects_into_a_switch(plant, switch, way_in):
    blocks.MoveAbsolute(plant.axis, 0.0).start()
    setattr(plant, switch, True)
    plant.run(0.1)
    plant.position = -way_in * 0.1
    plant.run(0.5)
    assert plant.position == -way_in * 0.1


@pytest.mark.parametrize("way", [1, -1])
def test_other_bad_arguments_are_errors_too(plant, way):
    axis, moving = plant.axis, Plant()
    blocks.MoveVelocity(moving.axis, way * 1.0).start()
    moving.run(0.5)
    for block in (
        blocks.MoveAbsolute(axis, 1.0, speed=0.0),
        blocks.MoveVelocity(axis, way * 2.9),
        blocks.Approach(axis, way * 0.6, 0.01),
        blocks.GearIn(axis, moving.axis),
    ):
        assert (outputs(block.start()), axis.state) == ({"error"}, AxisState.STANDSTILL)


def test_a_speed_is_reported_only_once_it_is_reached(plant):
    move = blocks.MoveVelocity(plant.axis, 2.0).start()
    plant.run(0.5)
    assert not move.in_velocity


@pytest.mark.parametrize("way", [1, -1])
def test_an_approach_keeps_crawling_up_to_its_position(plant, way):
    blocks.Approach(plant.axis, way * 0.1, 0.05).start()
    while way * plant.position < 0.1:
        plant.run(DT_S)
        assert way * plant.speed >= 0.05


def test_a_homing_ends_its_motion_and_has_no_say_once_it_is_over():
    plant = Plant(travel=None)
    home = blocks.Home(plant.axis).start()
    home.run_at(1.0, LIMITS)
    plant.run(1)
    home.finish()
    home.run_at(1.0, LIMITS)
    plant.run(0.1)
    assert plant.speed == 0
    blocks.MoveRelative(plant.axis, 5.0).start()
    home.finish()
    assert plant.axis.state is AxisState.DISCRETE_MOTION


def test_switching_off_ends_the_move_for_good(plant):
    move, power = blocks.MoveAbsolute(plant.axis, 20.0).start(), blocks.Power(plant.axis)
    plant.run(1)
    power(False)
    power(True)
    plant.run(0.1)
    assert (outputs(move), plant.speed) == ({"command_aborted"}, 0)


def test_an_axis_that_is_not_held_starts_its_next_move_where_it_was_pushed_to(plant):
    plant.position = 3.0
    plant.run(DT_S)
    assert (plant.axis.setpoint.position, plant.axis.destination, plant.axis.room(-1.0)) == (3.0, 3.0, 0.0)


@pytest.mark.parametrize("block", [blocks.Halt, blocks.Stop, lambda axis: blocks.MoveRelative(axis, 0.01)])
def test_a_gentle_ramp_does_not_take_over_the_acceleration_of_an_abrupt_one(plant, block):
    abrupt = Limits(2.8, 11.0, math.inf)
    blocks.MoveVelocity(plant.axis, 0.3, abrupt).start()
    plant.run(0.1)
    blocks.MoveVelocity(plant.axis, -0.3, abrupt).start()
    plant.run(DT_S)
    started = block(plant.axis).start()
    assert max(plant.axis.room(1), plant.axis.room(-1)) < 0.2
    plant.run(2)
    assert started.done and abs(plant.position) < 0.2


@pytest.mark.parametrize("way", [1, -1])
def test_a_stopping_axis_is_never_asked_to_go_faster_or_back(plant, way):
    blocks.MoveRelative(plant.axis, way * 20.0).start()
    plant.run(0.5)
    blocks.Stop(plant.axis).start()
    before = plant.axis.speed
    assert plant.axis.setpoint.acceleration == 0
    plant.axis.setpoint = Setpoint(0.0, way * 2.0)
    assert plant.axis.output() == before
    plant.axis.setpoint = Setpoint(0.0, -way * 2.0)
    assert plant.axis.output() == 0


def test_a_stop_is_done_only_once_the_motor_stands_and_is_held_by_no_refused_one(plant):
    stop = blocks.Stop(plant.axis, quick=True).start()
    plant.axis.update(0.0, powered=True, still=False, dt_s=DT_S)
    assert stop.busy
    plant.run(DT_S)
    stop(True)
    plant.run(DT_S)
    assert (stop.done, plant.axis.state) == (True, AxisState.STOPPING)
    stop(False)
    plant.axis.fail(AxisError.FOLLOWING)
    assert blocks.Stop(plant.axis).start().error and not plant.axis.stop_held


def test_a_finished_move_keeps_its_outcome_whatever_comes_after(plant):
    for then in (lambda: blocks.Halt(plant.axis).start(), lambda: plant.axis.fail(AxisError.FOLLOWING)):
        move = blocks.MoveRelative(plant.axis, 0.01).start()
        plant.run(1)
        then()
        assert outputs(move) == {"done"}


def test_an_error_outlasts_the_power_and_later_errors_and_a_reset_touches_nothing_else(plant):
    blocks.MoveRelative(plant.axis, 5.0).start()
    blocks.Power(plant.axis)(True)
    blocks.Reset(plant.axis).start()
    assert plant.axis.state is AxisState.DISCRETE_MOTION
    plant.axis.fail(AxisError.FOLLOWING)
    blocks.Power(plant.axis)(False)
    plant.axis.setpoint = Setpoint(0.0, 1.0)
    plant.axis.see_switches(False, True)
    assert (plant.axis.state, plant.axis.error) == (AxisState.ERROR_STOP, AxisError.FOLLOWING)
    blocks.Reset(plant.axis).start()
    assert (plant.axis.state, plant.axis.error) == (AxisState.DISABLED, None)


@pytest.mark.parametrize("way", [1, -1])
def test_room_is_the_masters_for_a_slave_endless_for_a_speed_and_never_negative(way):
    master, slave = Plant(travel=None), Plant()
    blocks.GearIn(slave.axis, master.axis).start()
    blocks.MoveRelative(master.axis, way * 7.0).start()
    assert slave.axis.room(way) == pytest.approx(7.0)
    master.axis.position = way * 8.0
    assert slave.axis.room(way) == 0
    blocks.MoveVelocity(master.axis, way * 1.0).start()
    assert master.axis.room(way) == math.inf
    assert blocks.MoveAbsolute(master.axis, way * math.inf).start().error


@pytest.mark.parametrize("way", [1, -1])
def test_beyond_a_soft_limit_a_speed_goes_no_further_and_a_move_may_come_part_of_the_way_back(way):
    plant = Plant(way * 55.0)
    blocks.MoveVelocity(plant.axis, way * 1.0).start()
    assert plant.axis.destination == way * 55.0
    assert blocks.MoveVelocity(plant.axis, 0.0).start().in_velocity
    assert blocks.MoveAbsolute(plant.axis, way * 53.0, speed=0.1).start().busy
    assert plant.axis.remaining_s > 20


@pytest.mark.parametrize("way", [1, -1])
def test_an_approach_is_as_fast_as_its_loop_while_that_is_faster_than_the_crawl(plant, way):
    blocks.Approach(plant.axis, way * 0.03, 0.01).start()
    assert plant.axis.output() == pytest.approx(way * 0.3)


def test_a_new_profile_starts_at_the_setpoint_only_while_the_loop_holds_the_axis_to_it(plant):
    for block, closed in (
        (blocks.MoveRelative(plant.axis, 9.0), True),
        (blocks.MoveVelocity(plant.axis, 1.0), False),
    ):
        block.start()
        plant.run(0.5)
        plant.position -= 0.2
        plant.run(DT_S)
        assert plant.axis.origin().position == (plant.axis.setpoint.position if closed else plant.position)
        assert bool(plant.axis.following_error) is closed


def test_no_move_is_planned_faster_than_its_axis_may_go(plant):
    blocks.MoveRelative(plant.axis, 28.0, speed=9.0).start()
    assert plant.axis.remaining_s == pytest.approx(12.0)


def test_a_delayed_move_waits_where_it_is(plant):
    blocks.MoveRelative(plant.axis, 1.0, delay_s=0.5).start()
    plant.run(0.4)
    assert (plant.position, plant.axis.waiting_s) == (0, pytest.approx(0.1))
    plant.run(0.2)
    assert (plant.position > 0, plant.axis.waiting_s) == (True, 0)


def test_a_halt_and_a_speed_can_have_ramps_of_their_own(plant):
    abrupt = Limits(2.8, 10.0, math.inf)
    for block in (blocks.MoveVelocity(plant.axis, 1.0, abrupt), blocks.Halt(plant.axis, abrupt)):
        block.start()
        plant.run(0.15)
        assert plant.speed == pytest.approx(getattr(block, "velocity", 0.0))
