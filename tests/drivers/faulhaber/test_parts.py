"""The small classes of the RS-232 driver, each by itself."""

from dataclasses import replace

import pytest

from drivers.common.config import MotorData
from drivers.common.health import Health, Refusal
from drivers.faulhaber import checks, setup
from drivers.faulhaber.blocking import Blocking, barring_inputs
from drivers.faulhaber.contact import Contact
from drivers.faulhaber.fence import Fence
from drivers.faulhaber.output import Output
from drivers.faulhaber.setup import Step, setting
from drivers.protocols import DriveProblem
from tests.drivers.parts import CONFIG, HOLD, OFF, both_ways, feed, run_at, standing_at


def commands(steps):
    return [command for step in steps for command in (*step.sets, *step.once)]


# Output


def running(rpm):
    health = Health("tilt")
    output = Output(CONFIG, health)
    output.take(run_at(rpm), 0.0)
    output.switch_on()
    output.confirm(on=True)
    output.sent_rpm = rpm
    return output, health


@both_ways
@pytest.mark.parametrize(
    ("before", "after", "urgent"), [(0, 9, True), (9, 0, True), (9, -9, True), (9, 20, False), (0, 0, False)]
)
def test_only_a_start_a_stop_or_a_reversal_cannot_wait(way, before, after, urgent):
    assert running(way * before)[0].take(run_at(way * after), 0.01) == urgent


def test_a_switch_cannot_wait():
    output, _ = running(0)
    assert [output.take(demand, 0.01) for demand in (OFF, OFF, HOLD)] == [True, False, True]


@both_ways
def test_a_fault_stops_at_once_and_takes_the_power_after_braking(way):
    output, health = running(way * 3000)
    assert output.stop_commands(0.01) == output.blind_commands() == ()
    health.report(DriveProblem.NO_LINK, "is gone")
    assert output.stop_commands(0.1) == output.blind_commands() == ("V0",)
    assert output.stop_commands(0.8) == ()
    assert output.stop_commands(0.9) == output.blind_commands() == ("V0", "DI")
    assert output.stop_commands(1.0) == ()


def test_the_core_takes_the_power_without_braking():
    output, _ = running(3000)
    output.take(OFF, 0.01)
    assert output.stop_commands(0.01) == ("V0", "DI")


def test_a_problem_that_comes_while_switching_on_withholds_the_enable():
    output, health = running(0)
    output.switch_on()
    assert output.with_power(Step("CST")).once == ("V0", "EN")
    health.report(DriveProblem.OVER_VOLTAGE, "reports over-voltage")
    assert output.with_power(Step("CST")).once == ()


def test_a_power_stage_is_told_off_again_until_it_is_seen_off_and_whenever_in_doubt():
    output, _ = running(0)
    first, second = Step("CST"), Step("CST", last_try=True)
    assert output.with_power(first).once == output.with_power(second).once == ()
    output.take(OFF, 0.01)
    output.stop_commands(0.01)
    assert output.with_power(first).once == ("V0", "DI")
    output.confirm(on=False)
    assert (output.with_power(first).once, output.with_power(second).once) == ((), ("V0", "DI"))


# Fence


@both_ways
def test_an_armed_fence_lets_one_way_through_and_a_closed_one_none(way):
    fence = Fence(standing_at(way * 50))
    assert commands(fence.arm(way, 5000)) == [f"LL{way * 5050}"]
    assert [fence.bars(rpm) for rpm in (way, 0, -way)] == [False, False, True]
    assert fence.command(700) == f"LL{way * 750}"
    assert "HO" not in commands(fence.close())
    assert fence.bars(way) and fence.bars(-way)
    assert (fence.check(1).expect, fence.check(-1).expect) == (1, -1)


@both_ways
def test_far_from_zero_closing_and_turning_round_shift_the_origin(way):
    assert commands(Fence(standing_at(way * 9000)).close())[1:4] == ["HO", "LL1", "LL-1"]
    steps = Fence(standing_at(way * 9000)).arm(-way, 5000)
    assert commands(steps)[1:] == ["HO", f"LL{-way * 5000}", f"LL{way}"]


@both_ways
@pytest.mark.parametrize(
    ("counts", "counts_per_scan", "allowed"),
    [(9000, 0, True), (9000, 10, False), (0, 10, True), (0, 80, False)],
)
def test_only_a_slow_trim_near_zero_turns_round_without_standing(way, counts, counts_per_scan, allowed):
    odometer = feed(standing_at(way * counts), 5, way * counts_per_scan)
    assert Fence(odometer).can_arm(-way, 5000) == allowed


# Blocking

ANALOG_BARS = {1: 0x010101, -1: 0x000101}
"""The answer to `IOC`, by the direction that a high level at the analog input bars."""
ANALOG_HIGH = 0x100


def blocked(way):
    blocking = Blocking(CONFIG)
    blocking.keep(ANALOG_BARS[way])
    blocking.see(ANALOG_HIGH, way * 100)
    assert "analog input" in blocking.cause
    return blocking


@both_ways
@pytest.mark.parametrize(("levels", "rpm"), [(0, 100), (ANALOG_HIGH, -100), (ANALOG_HIGH, 0)])
def test_an_input_is_blamed_only_while_it_bars_the_speed(way, levels, rpm):
    blocking = blocked(way)
    blocking.see(levels, way * rpm)
    assert not blocking.cause


@both_ways
def test_the_inputs_are_watched_while_the_motor_lags_or_is_blocked(way):
    assert blocked(way).suspected(way * 1000, way * 1000)
    assert Blocking(CONFIG).suspected(way * 1000, way * 500)
    assert not Blocking(CONFIG).suspected(way * 1000, way * 950)


def test_a_lifted_blocking_is_neither_blamed_nor_watched():
    blocking = blocked(1)
    blocking.lift()
    assert not blocking.cause
    blocking.see(ANALOG_HIGH, 100)
    assert not blocking.cause and not blocking.suspected(1000, 0)


def test_the_fault_pin_bars_only_as_an_input():
    assert barring_inputs(0x020202, 0x200, 100) == []
    assert barring_inputs(0x020202 | 4 << 26, 0x200, 100) == ["fault pin"]


# Checks


def new_checks():
    odometer = standing_at(0)
    fence = Fence(odometer)
    return checks.Checks(CONFIG, odometer, fence), fence


@both_ways
def test_a_small_change_of_current_waits_for_the_read_back_and_a_large_one_does_not(way):
    slow, _ = new_checks()
    slow.limit_current(1000)
    assert slow.is_due(1000 + way * 200) and not slow.is_due(1000 + way * 10)
    slow.take_pending()
    assert slow.is_due(1000 + way * 10) and not slow.is_due(1000)


@both_ways
def test_the_round_expects_the_newest_fence_and_current_and_sends_that_current_once(way):
    slow, fence = new_checks()
    fence.arm(way, 100)
    slow.limit_current(900)
    steps = [slow.side_step(200 + turn, 0.01, False) for turn in range(70)]
    assert steps[0].sets == (f"LL{way * 200}", "LPC900", "LCC900")
    assert all(step.sets[0].startswith("LL") for step in steps if step.query == "GRC")
    assert commands(steps[4:]).count("LPC900") == 0
    assert [step.expect for step in steps if step.query in ("GPC", "GCC")] == [900] * 4
    fences = [step for step in steps if step.query in ("GPL", "GNL")]
    assert fences and all(step.sets == (f"LL{step.expect}",) for step in fences)
    assert not commands(slow.side_step(None, 0.01, False) for _ in range(4))


def test_watching_the_inputs_takes_every_other_check():
    slow, _ = new_checks()
    queries = [slow.next(watch_inputs=True).query for _ in range(12)]
    assert set(queries[::2]) == {"OST"} and {"CST", "GCORRIDOR"} < set(queries[1::2])


@pytest.mark.parametrize(
    ("step", "value", "running", "problem", "words"),
    [
        (Step("CST", expect=setup.ENABLED), 0, True, "POWER_LOST", "power stage off"),
        (Step("CST", expect=setup.ENABLED | setup.LIMITS_ON), 0, True, "SETTING_REFUSED", "answers 0"),
        (Step("GPC", expect=setup.ENABLED), 0, True, "SETTING_REFUSED", "answers 0"),
        (Step("GCORRIDOR", expect=1234), 20, True, "COUNT_LOST", "restarted"),
        (setting("CORRIDOR", "GCORRIDOR", 1234), 20, False, "SETTING_REFUSED", "answers 20"),
        (setting("HB", "IOC", 0), 5, True, "SETTING_REFUSED", "hard blocking"),
        (setting("SP", "GSP", 0), 5, True, "SETTING_REFUSED", "answers 5"),
        (Step("IOC", expect=0), 5, False, "SETTING_REFUSED", "answers 5"),
    ],
)
def test_a_wrong_answer_is_called_by_its_cause(step, value, running, problem, words):
    refusal = checks.mismatch(step, value, running=running)
    assert refusal.problem.name == problem and words in str(refusal)


# Contact


@pytest.mark.parametrize(("identity", "misses"), [("", 12), ("MCBL 7", 3)])
def test_a_drive_is_lost_by_the_length_of_its_silence_and_may_start_slowly(identity, misses):
    contact = Contact(CONFIG)
    contact.identity = identity
    lost = [contact.miss(turn / 8, 1.0, 0.01, (turn + 1) / 8) for turn in range(misses)]
    assert lost.index(True) == misses - 1 and contact.link_errors == misses


def test_an_impossible_motor_value_is_believed_only_the_second_time():
    contact = Contact(replace(CONFIG, data_sheet=MotorData(475)))
    assert contact.take_motor_value(Step("GKN"), 475)
    assert not contact.take_motor_value(Step("GKN"), 47)
    with pytest.raises(Refusal, match="KN47"):
        contact.take_motor_value(Step("GKN", last_try=True), 47)
