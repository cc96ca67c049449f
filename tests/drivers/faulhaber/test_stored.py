"""Drives that come with something stored: motor data, gains, hard blocking, or half a line."""

import copy

import pytest

from drivers.common.config import DriveConfig, MotorData
from drivers.protocols import DriveProblem
from tests.drivers.faulhaber.bench import HOLD, OFF, LineBench, turning

SHEET = MotorData(1116, 1420, 2)
SPOILT = {"flash.tilt": "KN1 RM320000 POLNUM4 POR255 I3"}
ON_SWITCH = {"drive.switches_wired": True, "flash.tilt": "HB5 HP0 HD4", "stage_mm": -35.2}
SMALL_BUFFER = {"drive.input_buffer_bytes": 16, "drive.parse_s": 0.002}
INWARD, OUTWARD = turning(-300), turning(300)
PASSING = INWARD._replace(unblocked=True)


def motor_settings(settings):
    return [settings[name] for name in ("KN", "RM", "POLNUM", "POR", "I")]


@pytest.mark.parametrize("shared", [False, True])
def test_configured_motor_data_are_in_force_before_any_power_and_after_a_reboot(shared):
    names = ("tilt", "pos", "abl") if shared else ("tilt",)
    machine = SPOILT | SMALL_BUFFER | {"wiring.shared_line": shared}
    bench = LineBench(machine, names, motor=MotorData(1116, 1420, 2, 12, 11), data_sheet=SHEET)
    for _ in range(2):
        bench.ready()
        assert motor_settings(bench.emulated.settings) == [1116, 1420, 2, 12, 11]
        bench.machine.inject("tilt.reboot")
        bench.until(OFF, lambda: bench.status.problem)
        assert bench.machine.port("tilt").input_buffer.lost_bytes == 0
    truth = bench.machine.truth()
    assert (truth.powered_s, truth.flash_writes, bench.status.warning) == (0, 0, "")


def test_what_is_not_configured_stays_as_the_drive_has_it():
    bench = LineBench({"flash.tilt": "KN1100 RM1500 POR14 I9"}, data_sheet=SHEET).cruising(500)
    assert (motor_settings(bench.emulated.settings), bench.status.warning) == ([1100, 1500, 2, 14, 9], "")


@pytest.mark.parametrize(
    ("stored", "key"), [("KN1", "speed_constant_rpm_v"), ("RM320000", "resistance_mohm")]
)
def test_impossible_motor_data_get_no_power(stored, key):
    bench = LineBench({"flash.tilt": stored}, data_sheet=SHEET)
    assert not any(status.ready for status in bench.run(OUTWARD, 1.0))
    assert (bench.status.problem, bench.machine.truth().powered_s) == (DriveProblem.SETTING_REFUSED, 0)
    assert f"has {stored}," in bench.status.detail
    assert f"drives.tilt.{key}" in bench.status.detail


def test_impossible_motor_data_cannot_be_configured():
    with pytest.raises(ValueError, match=r"drives\.pos\.speed_constant_rpm_v is 1, but"):
        DriveConfig("pos", None, None, 4500, 300, MotorData(speed_constant_rpm_v=1))


def test_another_motors_data_are_named_and_left_in_force():
    bench = LineBench({"flash.tilt": "KN475"}, data_sheet=SHEET).cruising(500)
    assert "has KN475, where the usual motor needs 1116" in bench.status.warning
    assert bench.emulated.settings["KN"] == 475


@pytest.mark.parametrize(
    ("command", "config"),
    [(b"POR", {"motor": MotorData(proportional_gain=12)}), (b"HB", {"hard_blocking": False})],
)
def test_a_setting_that_does_not_arrive_is_named(command, config):
    bench = LineBench(ON_SWITCH, **config)
    bench.tap.drop = command
    bench.until(OFF, lambda: bench.status.problem is DriveProblem.SETTING_REFUSED)
    assert command.decode() in bench.status.detail


def test_the_poles_survive_one_lost_command():
    bench = LineBench({"flash.tilt": "POLNUM4"}, motor=MotorData(poles=2))
    bench.tap.drop, bench.tap.drops_left = b"POLNUM", 1
    assert bench.ready().emulated.settings["POLNUM"] == 2


def test_hard_blocking_is_kept_and_named_and_leaves_the_way_out_open():
    bench = LineBench(ON_SWITCH).ready()
    assert "(HB5)" in bench.run(INWARD, 0.2)[-1].blocked
    assert "analog input" in bench.status.blocked
    assert bench.true_rpm == 0
    assert not any(status.blocked for status in bench.run(OUTWARD, 0.5))
    assert bench.true_rpm > 250


@pytest.mark.parametrize("after_s", [0.0, 0.15, 0.3, 0.45])
def test_a_slow_line_names_the_blocking_sooner_than_its_round_of_checks_would(after_s):
    bench = LineBench(ON_SWITCH | {"stage_mm": 0.0, "wiring.baud": 9600}).cruising(1000)
    bench.run(turning(1000), after_s)
    bench.machine.inject("tilt.high_switch_stuck")
    assert bench.until(turning(1000), lambda: bench.status.blocked) < 0.3  # a round takes 0.6 s


def test_hard_blocking_can_be_switched_off():
    bench = LineBench({"flash.tilt": "HB5"}, hard_blocking=False).cruising(-300)
    assert bench.machine.truth().flash["tilt"]["HB"] == 5


def test_hard_blocking_is_lifted_on_demand_and_back_before_the_drive_reports_off():
    bench = LineBench(ON_SWITCH | SMALL_BUFFER).ready()
    mark, settings = bench.status.mark, dict(bench.emulated.settings)
    assert all(status.ready for status in bench.run(PASSING, 1.0))
    assert bench.true_rpm < -250
    bench.until(HOLD._replace(unblocked=True), lambda: bench.status.speed_rpm == 0)
    bench.until(OFF, lambda: not bench.status.enabled)
    assert [bench.emulated.settings[name] for name in ("HB", "CORRIDOR")] == [5, settings["CORRIDOR"]]
    assert (bench.status.mark, bench.status.link_errors) == (mark, 0)
    assert bench.machine.port("tilt").input_buffer.lost_bytes == 0


def test_the_next_host_puts_the_blocking_back_whenever_the_last_was_killed():
    bench, lifted = LineBench(ON_SWITCH).ready(), set()
    for demand in [PASSING] * 12 + [OFF] * 8:
        bench.scan(demand)
        lifted.add(bench.emulated.settings["HB"] == 0)
        twin = copy.deepcopy(bench)
        twin.start_host()  # with no stored state
        assert twin.ready().emulated.settings["HB"] == 5
        assert twin.emulated.settings["CORRIDOR"] < 30_000
    assert lifted == {True, False}


def test_the_blocking_is_back_after_a_lost_link_and_the_count_unbroken():
    bench = LineBench(ON_SWITCH).ready()
    mark = bench.run(PASSING, 0.3)[-1].mark
    bench.machine.inject("tilt.cable_pulled")
    bench.until(PASSING, lambda: bench.status.problem)
    bench.run(OFF, 0.2)
    assert bench.emulated.settings["HB"] == 0
    bench.machine.clear()
    assert (bench.ready().emulated.settings["HB"], bench.status.mark) == (5, mark)


def test_a_reboot_is_noticed_while_the_blocking_is_lifted():
    bench = LineBench(ON_SWITCH | {"drive.boot_s": 0.0}).ready()
    bench.run(PASSING, 0.3)
    bench.machine.inject("tilt.silent_reboot")
    assert bench.until(PASSING, lambda: bench.status.problem) <= 0.15


@pytest.mark.parametrize("searching", [False, True], ids=["greeting", "baud search"])
def test_half_a_line_in_the_drive_is_not_obeyed(searching):
    bench = LineBench({"flash.tilt": "BAUD9600"} if searching else None)
    port = bench.machine.port("tilt")
    goal = bench.emulated.goal
    bench.emulated.settings["LA"] = goal + 90_000
    if searching:
        bench.until(OFF, lambda: bench.lines[0]._search)
    else:
        port.open()
    port.write(b"M")
    assert bench.ready().emulated.settings.get("LA") == goal + 90_000  # an M would have taken it
