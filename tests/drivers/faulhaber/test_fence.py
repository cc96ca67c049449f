"""The drives stop without the host."""

import copy
import random

import pytest

from drivers.protocols import DriveProblem
from simulator import varied
from tests.drivers.faulhaber.bench import FENCE_COUNTS, HOLD, MAX_RPM, OFF, LineBench, braking_counts, turning

each_braking = pytest.mark.parametrize("braking", ["ahead", "crossing"])


def run_on_counts(bench, last_rpm=None):
    """How far a copy of the machine goes if its host dies now, perhaps after a speed that lost its sign."""
    machine = copy.deepcopy(bench.machine)
    drive = machine.drives[bench.names[0]]
    motor, turns = drive.motor, drive.motor.turns
    if last_rpm:
        machine.advance(0.01)
        drive.settings["V"] = last_rpm
    machine.advance(1.0)
    assert abs(motor.rpm) < 1
    truth = machine.truth()
    assert (truth.limiter_slips, truth.hard_stop_hits, truth.unfenced_commands) == (0, 0, 0)
    return abs(motor.turns - turns) * 3000


@each_braking
@pytest.mark.parametrize("name", ["tilt", "pos"])
def test_a_host_that_dies_at_any_moment_of_a_reversal_leaves_the_motor_fenced(name, braking):
    bench = LineBench({"drive.limit_braking": braking}, (name,)).cruising()
    bench.run(turning(MAX_RPM), 0.7)
    assert bench.emulated.position(bench.now_s) > 1.5 * FENCE_COUNTS  # from the limit that is to lie ahead
    lag_counts = MAX_RPM * 50 / bench.machine.parameters.drive.speed_loop_rad_s  # the motor trails its ramp
    reach = FENCE_COUNTS + 1.2 * braking_counts(MAX_RPM) + lag_counts
    assert FENCE_COUNTS / 2 < run_on_counts(bench) < reach
    while bench.true_rpm > -1000:
        bench.scan(turning(-MAX_RPM))
        assert run_on_counts(bench) < reach
    assert run_on_counts(bench) > FENCE_COUNTS / 2
    # The way back ends where the motor turned round.
    back_counts = -bench.emulated.position(bench.now_s)
    assert back_counts - 100 < run_on_counts(bench, last_rpm=300) < back_counts + 1000  # of 15,000 without it


@pytest.mark.parametrize("rpm", [1000, -1000])
def test_the_first_speed_after_a_pause_comes_with_the_fence_of_its_own_demand(rpm):
    bench = LineBench({"drive.limit_braking": "ahead"}).cruising(rpm)
    bench.until(HOLD, lambda: bench.true_rpm == 0)
    bench.run(HOLD, 0.1)
    bench.drives[0].write(turning(rpm, 2000), bench.now_s)
    bench.lines[0].poll(bench.now_s)
    assert 1000 < run_on_counts(bench) < 3000


@each_braking
def test_a_pulled_cable_stops_the_motor_at_the_fence(braking):
    bench = LineBench({"drive.limit_braking": braking}).cruising()
    before_mm = bench.machine.truth().stage_mm
    bench.machine.inject("tilt.cable_pulled")
    bench.run(turning(MAX_RPM), 1.0)
    assert abs(bench.true_rpm) < 1
    assert abs(bench.machine.truth().stage_mm - before_mm) < 1.0
    assert bench.status.problem is DriveProblem.NO_LINK


def test_the_fence_shrinks_with_the_demand_and_is_never_further_out():
    bench = LineBench().cruising(2000)
    for fence_counts in range(FENCE_COUNTS, 10_000, -2000):
        bench.scan(turning(2000, fence_counts))
        ahead = bench.emulated.settings["LL+"] - bench.emulated.position(bench.now_s)
        assert fence_counts - 3000 <= ahead <= fence_counts + 2000  # one scan of either's change


@each_braking
@pytest.mark.parametrize("rpm", [1, -1])
def test_a_creep_gets_on_behind_a_tiny_fence(rpm, braking):
    # At 1 rpm the speed loop takes seconds to wind up, so the measure is the same creep with room to spare.
    travels = []
    for fence_counts in (5, FENCE_COUNTS):
        bench = LineBench({"drive.limit_braking": braking}).ready()
        before = bench.true_counts
        bench.run(turning(rpm, fence_counts), 10)
        travels.append((bench.true_counts - before) * rpm)
    assert travels[0] == pytest.approx(travels[1], rel=0.2)
    assert travels[0] > 100


def test_with_no_room_there_is_no_speed():
    bench = LineBench().ready()
    bench.run(turning(500, 0), 0.2)
    assert bench.status.enabled
    assert bench.machine.truth().peak_motor_rpm["tilt"] == 0


def test_a_trim_reverses_within_three_scans():
    bench = LineBench().cruising(10)
    bench.run(turning(10), 0.2)
    assert bench.until(turning(-10), lambda: bench.emulated.settings["V"] == -10) < 0.0301


@pytest.mark.parametrize("command", [b"LL", b"HO", b"APL", b"LPC", b"LCC", b"DEC", b"SP", b"EN"])
def test_a_drive_that_ignores_a_safety_command_is_sent_no_speed(command):
    bench = LineBench()
    bench.tap.drop = command
    problems = {status.problem for status in bench.run(OFF, 0.4) + bench.run(turning(-500), 0.6)}
    assert (DriveProblem.POWER_LOST if command == b"EN" else DriveProblem.SETTING_REFUSED) in problems
    assert "V-500" not in [word for _, word in bench.tap.commands()]


@pytest.mark.parametrize("command", [b"LL-", b"HO", b"HOSP", b"V0"])
def test_one_lost_command_in_a_reversal_costs_no_count(command):
    bench = LineBench().ready()
    mark, offset = bench.status.mark, bench.count_offset
    bench.run(turning(500), 0.3)
    bench.tap.drop, bench.tap.drops_left = command, 1
    assert {status.problem for status in bench.run(turning(-500), 1.2)} == {None}
    assert bench.true_rpm < -490
    bench.switch_off()
    bench.start_host(resume=(mark, bench.status.origin_counts))
    assert (bench.ready().status.mark, bench.count_offset) == (mark, pytest.approx(offset, abs=3))
    assert bench.machine.truth().unfenced_commands == 0


def test_a_fence_that_stops_rolling_is_noticed():
    bench = LineBench().cruising(1000)
    bench.tap.drop = b"LL"
    assert bench.until(turning(1000), lambda: bench.status.problem is DriveProblem.SETTING_REFUSED) < 0.2


def test_a_demand_that_is_not_renewed_rolls_no_fence_and_becomes_zero_speed():
    bench = LineBench().cruising(1000)
    bench.run(None, 0.07)
    limit = bench.emulated.settings["LL+"]
    bench.run(None, 0.2)
    assert (bench.emulated.settings["LL+"], bench.emulated.settings["V"]) == (limit, 1000)
    bench.run(None, 0.05)
    assert bench.emulated.settings["V"] == 0


@pytest.mark.parametrize("stall_s", [0.06, 0.1, 0.2])
def test_a_short_stall_of_the_host_is_ridden_through(stall_s):
    bench = LineBench().cruising()
    bench.machine.advance(stall_s)
    assert bench.status.position_counts.age_s > stall_s
    for status in [bench.scan(None), *bench.run(turning(MAX_RPM), 0.2)]:
        assert (status.ready, status.link_errors) == (True, 0)
        assert status.speed_rpm == pytest.approx(MAX_RPM, rel=0.05)


def test_after_a_long_stall_the_old_demand_moves_nothing_and_the_link_is_not_blamed():
    bench = LineBench().cruising()
    bench.machine.advance(2.0)
    stopped = bench.true_counts
    assert {status.problem for status in bench.run(None, 0.3)} == {None}
    assert bench.true_counts == pytest.approx(stopped, abs=2)


@pytest.mark.parametrize("seed", range(12))
def test_random_demands_and_mishaps_never_outrun_the_fence_or_break_the_count(seed):
    draw = random.Random(seed)
    bench = LineBench(varied(seed), faults=["tilt.noise"] * (seed % 3 == 0)).ready()
    mark, offset = bench.status.mark, bench.count_offset
    for _ in range(30):
        if draw.random() < 0.2:
            bench.machine.inject("tilt." + draw.choice(["reply_split", "reply_late", "stale_line"]))
        rpm = draw.choice([1, 20, 300, 2000]) * draw.choice([1, -1])
        bench.run(draw.choice([OFF, HOLD, *[turning(rpm)] * 5]), draw.choice([0.01, 0.02, 0.05, 0.15]))
    bench.machine.clear()
    bench.ready().switch_off()
    bench.run(OFF, 0.5)
    assert bench.machine.truth().unfenced_commands == 0
    assert (bench.status.mark, bench.count_offset) == (mark, pytest.approx(offset, abs=30))
