"""The CANopen driver against the emulated drives."""

import pytest
from pytest import approx

from controller.settings.errors import SettingsError
from drivers.protocols import DriveProblem
from tests.drivers.canopen.bench import FENCE_COUNTS, LIMIT_INPUTS, OFF, ON, CanBench, run_at, running


@pytest.mark.parametrize("left_by_plc", [False, True])
def test_it_follows_speed_and_current_limit_whatever_the_flash_holds_and_saves_nothing(left_by_plc):
    bench = running({"can.left_by_plc": left_by_plc})
    status = bench.status
    assert status.speed_rpm == approx(2000, rel=0.03)
    sampled_s = bench.machine.time_s - 0.01 - status.position_counts.age_s
    assert status.position_counts.value == approx(bench.emulated.position(sampled_s), abs=150)
    bench.run(run_at(-500, current_limit_ma=1200), 0.5)
    assert bench.rpm == approx(-500, rel=0.05)
    assert (bench.emulated.settings["LPC"], bench.emulated.settings["LCC"]) == (1200, 1200)
    bench.run(OFF, 0.1)
    truth = bench.machine.truth()
    assert (truth.motors_powered, truth.unfenced_commands, truth.flash_writes) == (False, 0, 0)


@pytest.mark.parametrize("rpm", [1000, -1000])
def test_the_fence_rolls_with_the_motor(rpm):
    bench = running(rpm=rpm)
    limit = bench.emulated.settings["LL+" if rpm > 0 else "LL-"]
    assert abs(limit - bench.status.position_counts.value) == FENCE_COUNTS


def test_no_speed_is_sent_to_a_drive_that_does_not_take_its_limit():
    bench = CanBench().ready()
    bench.node.profile.objects[0x257D, 2] = bench.node.profile.objects[0x257D, 2]._replace(writable=False)
    problem, detail = bench.problem(run_at(1000))
    assert (problem, "0x257D:02" in detail) == (DriveProblem.SETTING_REFUSED, True)
    assert bench.emulated.motor.peak_rpm < 30


@pytest.mark.parametrize("key", [(0x2338, 2), (0x2321, 2), (0x1016, 1), (0x6084, 0), (0x6060, 0)])
def test_a_safety_setting_that_changes_behind_its_back_stops_the_motor(key):
    bench = running()
    bench.node.profile.values[key] ^= 1
    problem, detail = bench.problem(run_at(2000))
    assert (problem, f"0x{key[0]:04X}" in detail) == (DriveProblem.SETTING_REFUSED, True)
    bench.run(run_at(2000), 3)
    assert (bench.rpm, bench.emulated.powered) == (0, False)


def test_a_drive_of_another_variant_is_refused():
    bench = CanBench()
    del bench.node.profile.objects[0x2338, 2]
    assert "CO variant" in bench.problem()[1]


def test_a_drive_that_boots_running_is_stopped_before_anything_else():
    bench = CanBench()
    bench.machine.inject("tilt.boots_enabled")
    bench.machine.advance(1)
    assert bench.rpm > 50
    bench.run(OFF, 0.4)
    assert abs(bench.rpm) < 10
    assert not bench.ready().emulated.powered


@pytest.mark.parametrize("fault", ["tilt.reboot", "tilt.silent_reboot"])
def test_a_restart_gives_a_new_mark_and_no_motion_until_asked_anew(fault):
    bench = running()
    mark = bench.status.mark
    bench.machine.inject(fault)
    bench.problem(run_at(2000))
    bench.until(run_at(2000), lambda: bench.status.ready).run(run_at(2000), 0.5)
    assert (bench.status.mark != mark, bench.emulated.powered) == (True, False)
    bench.step(OFF)
    bench.run(run_at(2000), 0.6)
    assert bench.rpm == approx(2000, rel=0.03)


def test_a_reset_of_communication_alone_keeps_the_mark():
    bench = CanBench().ready()
    mark = bench.status.mark
    bench.node.hear(0, b"\x82\x00", bench.machine.time_s)
    bench.problem()
    assert bench.ready().status.mark == mark


@pytest.mark.parametrize(
    ("fault", "problem", "words"),
    [
        ("can.bus_off", DriveProblem.NO_LINK, "bus-off"),
        ("can.cable_pulled", DriveProblem.NO_LINK, "no node acknowledges"),
        ("can.wrong_bit_rate", DriveProblem.NO_LINK, "bit rate is 250 kbit/s"),
        ("can.other_master", DriveProblem.NO_LINK, "another master"),
        ("pos.unplugged", DriveProblem.NO_LINK, "adapter is unplugged"),
        ("tilt.cable_pulled", DriveProblem.NO_LINK, "as node 3, though others do"),
        ("tilt.replies_lost", DriveProblem.NO_LINK, "as node 3, though others do"),
        ("tilt.over_temperature", DriveProblem.OVER_TEMPERATURE, "too hot"),
        ("tilt.over_voltage", DriveProblem.OVER_VOLTAGE, "over-voltage"),
    ],
)
def test_each_trouble_is_named_stops_the_motor_and_ends_without_motion(fault, problem, words):
    bench = running()
    bench.machine.inject(fault)
    found, detail = bench.problem(run_at(2000))
    assert (found, words in detail) == (problem, True), detail
    bench.run(run_at(2000), 3)
    assert (bench.rpm, bench.emulated.powered, bench.status.problem) == (0, False, problem)
    assert words in bench.status.detail
    turns = bench.emulated.motor.turns
    bench.machine.clear()
    bench.until(run_at(2000), lambda: bench.status.ready).run(run_at(2000), 0.3)
    assert bench.emulated.motor.turns == turns


def test_a_drive_that_is_not_heard_is_stopped_blind_without_the_heartbeats_help():
    bench = running({"can.heartbeat_faults": False, "can.limits_act": False})
    bench.machine.inject("tilt.replies_lost")
    bench.run(run_at(2000), 1.2)
    assert (bench.rpm, bench.emulated.powered) == (0, False)


@pytest.mark.parametrize("serial_number", [None, "451600101"])
def test_two_drives_with_one_node_are_named_and_get_no_power(serial_number):
    bench = CanBench(settings={"drives.pos.serial_number": serial_number})
    bench.machine.inject("can.doubled_node")
    bench.machine.advance(1)
    problem, detail = bench.problem(motor="pos")
    assert (problem, "451600101 and 451600102" in detail) == (DriveProblem.WRONG_DRIVE, True)
    assert "as node 2" in bench.problem(motor="abl")[1]


def test_a_drive_that_is_met_in_its_fault_state_is_named_by_its_cause():
    bench = running()
    bench.machine.inject("tilt.over_temperature")
    bench.machine.advance(1)
    bench.start()
    bench.run(OFF, 8)
    assert (bench.status.problem, bench.status.position_counts.valid) == (DriveProblem.OVER_TEMPERATURE, True)


def test_swapped_nodes_are_refused_by_serial_number():
    bench = CanBench(settings={"drives.abl.node": 3, "drives.tilt.node": 2})
    problem, detail = bench.problem()
    assert (problem, "451600103, but node 2 has 451600102" in detail) == (DriveProblem.WRONG_DRIVE, True)


def test_nothing_is_sent_on_a_bus_that_has_a_master():
    bench = CanBench()
    bench.machine.inject("can.other_master")
    before = dict(bench.node.profile.values)
    bench.run(OFF, 3)
    assert "another master" in bench.status.detail
    assert bench.node.profile.values == before


def test_a_missed_heartbeat_is_named_and_the_motor_does_not_resume():
    bench = running()
    bench.machine.advance(1)
    assert "heartbeat" in bench.problem(run_at(2000))[1]
    bench.run(run_at(2000), 1)
    assert not bench.emulated.powered
    bench.until(OFF, lambda: bench.status.ready, limit_s=0.5).run(run_at(2000), 0.6)
    assert bench.rpm == approx(2000, rel=0.03)


def test_positions_held_up_in_the_adapter_are_not_taken_for_new():
    bench = running()
    bench.machine.inject("tilt.reply_late")
    for _ in range(40):
        now_s = bench.machine.time_s
        bench.step(run_at(2000))
        counts, valid, age_s = bench.status.position_counts
        assert (valid, bench.status.speed_rpm) == (True, approx(2000, rel=0.05))
        assert counts == approx(bench.emulated.position(now_s - age_s), abs=300)


def test_a_slow_adapter_gives_an_honest_cycle():
    bench = running({"can.adapter_latency_s": 0.008})
    assert bench.status.cycle_s == approx(0.02)
    sampled_s = bench.machine.time_s - 0.01 - bench.status.position_counts.age_s
    # It is sampled 7 ms later than the driver can know, but not a whole cycle earlier.
    assert 0 < bench.status.position_counts.value - bench.emulated.position(sampled_s) < 900
    assert bench.status.speed_rpm == approx(2000, rel=0.03)


def test_a_limit_input_is_named_lifted_on_demand_and_put_back_after_a_killed_host():
    bench = CanBench(LIMIT_INPUTS).ready()
    bench.run(run_at(-100), 0.6)
    assert "negative limit input" in bench.status.blocked
    bench.run(run_at(-100, unblocked=True), 0.5)
    assert (bench.rpm < -50, bench.status.blocked, bench.emulated.settings["HB"]) == (True, "", 0)
    bench.start()
    assert (bench.ready().emulated.settings["HB"], bench.emulated.settings["HD"]) == (5, 4)


def test_limit_inputs_can_be_switched_off():
    assert CanBench(LIMIT_INPUTS, {"drives.tilt.hard_blocking": False}).ready().emulated.settings["HB"] == 0


def test_motor_data_are_written_if_configured_and_else_judged():
    wrong = {"flash.tilt": "KN475 POLNUM4"}
    assert "KN475" in CanBench(wrong).ready().status.warning
    assert "KN1," in CanBench({"flash.tilt": "KN1"}).problem()[1]
    bench = CanBench(wrong, {"drives.tilt.speed_constant_rpm_v": 1116, "drives.tilt.poles": 2}).ready()
    assert (bench.status.warning, bench.emulated.settings["KN"], bench.emulated.settings["POLNUM"]) == (
        "",
        1116,
        2,
    )


def test_closing_brakes_a_running_motor_at_once():
    bench = running({"can.heartbeat_faults": False, "can.limits_act": False})
    bench.network.close()
    bench.machine.advance(0.3)
    assert abs(bench.rpm) < 30


def test_standing_with_power_needs_no_fence_distance():
    bench = CanBench().ready()
    bench.until(ON, lambda: bench.status.enabled, limit_s=0.15).run(run_at(1000, fence_counts=0), 0.3)
    assert bench.emulated.motor.peak_rpm < 30


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"drives.tilt.node": 1}, "a node each"),
        ({"drives.tilt.node": None}, "a node each"),
        ({"drives.tilt.node": 127}, "from 1 to 126"),
        ({"drives.tilt.port": "/dev/m3-tilt"}, "share one bus"),
        ({"drives.tilt.can_kbit_s": 500}, "share one bus"),
        ({"drives.tilt.port": "socketcan://can0"}, "like socketcan:can0"),
        ({"drives.tilt.port": "EtherCAT:5"}, "like ethercat:5/1"),
    ],
)
def test_a_configuration_that_cannot_work_is_refused_with_its_cause(settings, words):
    with pytest.raises(SettingsError, match=words):
        CanBench(settings=settings)
