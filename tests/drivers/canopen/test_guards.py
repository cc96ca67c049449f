"""Each of the driver's guards, against a drive that needs just that one."""

import pytest

from drivers.canopen import objects
from drivers.canopen.frames import sdo_reply
from drivers.protocols import DriveProblem
from simulator.devices import canopen_profile
from tests.drivers.canopen.bench import LIMIT_INPUTS, OFF, ON, CanBench, run_at, running


def refuse_writes(bench, key):
    entries = bench.node.profile.objects
    entries[key] = entries[key]._replace(writable=False)


def test_a_drive_that_holds_its_motor_after_a_quick_stop_is_not_ready_before_it_is_off():
    bench = CanBench({"can.quick_stop_holds": True}).ready()
    bench.until(ON, lambda: bench.status.enabled).start()
    put = bench.node.profile.put
    bench.node.profile.put = lambda key, value: put(key, value) if (key, value) != ((0x6040, 0), 0) else None
    assert "cut its power" in bench.until(OFF, lambda: bench.status.problem, limit_s=9).status.detail
    assert bench.emulated.powered


def test_a_power_stage_that_drops_out_is_not_switched_on_again():
    bench = CanBench().ready()
    bench.until(ON, lambda: bench.status.enabled)
    bench.node.profile.state = canopen_profile.DISABLED
    bench.node.profile.apply(bench.machine.time_s)
    problems = set()
    for _ in range(50):
        bench.step(ON)
        problems.add(bench.status.problem)
        assert bench.node.profile.state == canopen_profile.DISABLED
    assert problems - {None} == {DriveProblem.POWER_LOST}


@pytest.mark.parametrize("subindex", [1, 2])
def test_no_power_is_given_to_a_drive_that_does_not_take_its_current_limit(subindex):
    bench = CanBench().ready()
    refuse_writes(bench, (0x2333, subindex))
    problem, detail = bench.problem(run_at(1000))
    assert (problem, f"0x2333:0{subindex}" in detail) == (DriveProblem.SETTING_REFUSED, True)
    assert bench.node.profile.state != canopen_profile.ENABLED and bench.emulated.motor.peak_rpm == 0


@pytest.mark.parametrize("banner", [True, False], ids=["heard", "unheard"])
def test_a_restart_too_quick_for_a_silence_is_noticed(banner):
    bench = CanBench({"drive.boot_s": 0.0}).ready()
    mark = bench.status.mark
    bench.machine.inject("tilt.reboot" if banner else "tilt.silent_reboot")
    assert bench.problem()[0] is DriveProblem.COUNT_LOST
    assert bench.ready().status.mark != mark


@pytest.mark.parametrize("spoilt", ["count", "mark"])
def test_a_count_that_jumps_or_loses_its_mark_is_given_up(spoilt):
    bench = CanBench().ready()
    mark, counts = bench.status.mark, bench.status.position_counts.value
    if spoilt == "count":
        bench.emulated.origin -= 5_000_000
    else:
        bench.node.profile.put((0x6067, 0), 20)
    assert bench.problem()[0] is DriveProblem.COUNT_LOST
    assert bench.status.position_counts.value == pytest.approx(counts, abs=5)
    assert bench.ready().status.mark != mark


def test_another_makers_node_is_refused():
    bench = CanBench()
    bench.node.profile.values[0x1018, 1] = 2
    problem, detail = bench.problem()
    assert (problem, "of vendor 2" in detail) == (DriveProblem.WRONG_DRIVE, True)


def test_an_adapter_that_tells_no_errors_gets_the_general_advice():
    bench = CanBench({"can.adapter_tells_errors": False})
    bench.machine.inject("can.cable_pulled")
    assert "no node answers; check the CAN cable" in bench.problem()[1]


def test_an_adapter_that_is_slow_to_open_is_waited_for_and_one_that_fails_in_sending_is_lost():
    bench = CanBench()
    adapter, refusals = bench.machine.can, [BlockingIOError()] * 20
    open_now = adapter.open

    def open_slowly():
        if refusals:
            raise refusals.pop()
        open_now()

    adapter.open = open_slowly
    assert bench.ready().status.link_errors == 0
    drive, now_s = bench.drives["tilt"], bench.machine.time_s
    drive.read(now_s)
    bench.machine.inject("pos.unplugged")
    drive.write(ON, now_s)
    assert "adapter is unplugged" in drive.read(now_s).detail


@pytest.mark.parametrize(
    "reply",
    [
        b"\x4b\x33\x23\x02\x64\x00\x00\x00",
        b"\x4b\x33\x23\x01\x64\x00",
        b"\x41\x33\x23\x01\x64\x00\x00\x00",
        b"\x60\x33\x23\x01\x00\x00\x00\x00",
    ],
    ids=["another subindex", "short", "segmented", "to a write"],
)
def test_what_does_not_answer_a_read_is_not_taken_for_its_value(reply):
    assert sdo_reply(b"\x4b\x33\x23\x01\x64\x00\x00\x00", objects.CONTINUOUS_MA, written=False).value == 100
    assert sdo_reply(reply, objects.CONTINUOUS_MA, written=False) is None


def limits(bench):
    """From the motor's last reported position."""
    return [bench.emulated.settings[name] - bench.status.position_counts.value for name in ("LL-", "LL+")]


def test_the_fence_is_closed_at_first_contact_and_both_limits_are_near_after_a_reversal():
    bench = CanBench().ready()
    bench.step()
    assert limits(bench) == pytest.approx([-1, 1], abs=4)
    bench.run(run_at(2000), 1.0)
    bench.until(ON, lambda: bench.rpm == 0).run(run_at(-10, fence_counts=500), 0.1)
    assert limits(bench) == pytest.approx([-500, 500], abs=60)


@pytest.mark.parametrize(
    ("rpm", "fence_counts", "sent_rpm"), [(9000, 500, 1), (-9000, 500, -1), (9000, 0, 0)]
)
def test_no_more_than_the_top_speed_is_sent_and_none_without_room(rpm, fence_counts, sent_rpm):
    bench = CanBench().ready()
    bench.run(run_at(rpm, fence_counts=fence_counts), 0.3)
    assert bench.emulated.settings["V"] == sent_rpm * bench.emulated.settings["SP"]


def test_a_fault_takes_the_speed_at_once_and_the_power_after_braking():
    bench = running(rpm=3000)
    bench.machine.inject("tilt.over_voltage")
    bench.problem(run_at(3000))
    bench.step(run_at(3000))
    assert (bench.emulated.settings["V"], bench.emulated.powered) == (0, True)
    bench.until(run_at(3000), lambda: not bench.emulated.powered)
    assert abs(bench.rpm) < 20


@pytest.mark.parametrize("cause", ["closing", "another master"])
def test_a_master_that_leaves_brakes_the_motor_without_the_heartbeats_help(cause):
    bench = running({"can.heartbeat_faults": False, "can.limits_act": False})
    if cause == "closing":
        bench.network.close()
    else:
        bench.machine.inject("can.other_master")
        bench.problem(run_at(2000))
    bench.machine.advance(0.01)
    assert bench.node.profile.state == canopen_profile.QUICK_STOP


def test_a_fence_that_stops_rolling_is_noticed():
    bench = running(rpm=200)
    refuse_writes(bench, (0x257D, 2))
    assert "0x257D:02" in bench.problem(run_at(200))[1]


def test_the_limit_inputs_are_lifted_only_while_the_motor_is_to_have_power():
    bench = CanBench(LIMIT_INPUTS).ready()
    bench.run(run_at(100, unblocked=True), 0.3)
    assert bench.emulated.settings["HB"] == 0
    bench.run(OFF._replace(unblocked=True), 0.3)
    assert bench.emulated.settings["HB"] == 5


def test_a_position_whose_sync_was_held_up_is_left_out():
    bench = running()
    bench.machine.set("can.adapter_latency_s", 0.017)
    for scan in range(10):
        if scan == 3:
            bench.machine.set("can.adapter_latency_s", 0.001)
        now_s = bench.machine.time_s
        bench.step(run_at(2000))
        counts, _, age_s = bench.status.position_counts
        assert counts == pytest.approx(bench.emulated.position(now_s - age_s), abs=300)


def test_the_core_can_take_the_power_even_while_the_driver_brakes():
    bench = running(rpm=3000)
    bench.machine.inject("tilt.over_voltage")
    bench.problem(run_at(3000))
    bench.run(OFF, 0.02)
    assert not bench.emulated.powered


def test_a_demand_that_is_off_for_one_scan_switches_the_drive_off_and_on_without_a_problem():
    bench = CanBench().ready()
    bench.until(ON, lambda: bench.status.enabled).step(OFF)
    bench.until(ON, lambda: not bench.status.enabled).until(ON, lambda: bench.status.enabled, limit_s=0.3)
    assert (bench.status.problem, bench.emulated.powered) == (None, True)
