"""The motor-power relay, on drives with one supply and with two."""

import pytest

from controller.mechanism.api.commands import Initialize, MoveTo, Outcome, Reset
from controller.mechanism.api.snapshot import State
from controller.mechanism.deviator import Deviator
from tests.mechanism.bench import Bench, initialized

# The terminal's watchdog is as the EtherCAT driver sets it.
RELAY = {"wiring.relay": True, "wiring.relay_watchdog_s": 1.0}
ONE_SUPPLY = RELAY | {"wiring.one_supply": True}


@pytest.fixture(params=[ONE_SUPPLY, RELAY], ids=["one supply", "two supplies"])
def machine(request):
    return request.param


def faults(bench):
    return [name for name in bench.alarms if name not in ("AwayFromFocus", "SpeedReduced")]


def closed(bench):
    return bench.machine.bus.passes_motor_power(bench.machine.time_s)


def moving(machine):
    bench = initialized(machine)
    bench.send(MoveTo(40.0, 5.0))
    bench.run(2)
    return bench


def assert_reset_and_ready(bench):
    bench.do(Reset())
    bench.run(1)
    assert faults(bench) == []
    assert all(drive.ready for drive in (bench.shown.pos, bench.shown.abl, bench.shown.tilt))


@pytest.mark.parametrize(
    "line",
    [{"drive.boot_s": 3.0}, {"flash.all": "BAUD9600"}, {"wiring.baud": 9600, "wiring.shared_line": True}],
    ids=["slow boot", "other baud rate", "slowest line"],
)
def test_drives_that_come_up_with_the_relay_raise_no_alarm_at_the_start_or_at_a_reset(line):
    bench = Bench(ONE_SUPPLY | line)
    bench.until(lambda bench: bench.shown.pos.ready and bench.shown.abl.ready and bench.shown.tilt.ready)
    assert faults(bench) == []
    bench.rig.stall(1.5)
    bench.run(3)
    assert faults(bench) == ["ScanStalled"]
    assert_reset_and_ready(bench)


@pytest.mark.one_in(2)
def test_a_fault_opens_the_relay_and_costs_no_reference(machine):
    bench = moving(machine)
    bench.machine.inject("rotation.both_switches")
    bench.run(15)
    assert (faults(bench)[0], closed(bench)) == ("SwitchWiring", False)
    assert not any(name.startswith("Drive") for name in faults(bench))
    assert bench.attempt(Reset(), lambda bench: closed(bench) and pytest.fail()).outcome is Outcome.FAILED
    bench.machine.clear()
    bench.run(0.2)
    assert_reset_and_ready(bench)
    bench.do(MoveTo(26.0, 1.0))
    bench.assert_holds(26.0)
    bench.assert_unharmed()


@pytest.mark.one_in(4)
@pytest.mark.parametrize(
    ("cause", "first"),
    [
        ("stall", "ScanStalled"),
        ("bus.silent", "BusLost"),
        ("bus.el2008_lost", "BusLost"),
        ("bus.power_cycle", "BusLost"),
    ],
)
def test_a_relay_that_drops_in_motion_blames_no_drive(machine, cause, first):
    bench = moving(machine)
    bench.rig.stall(1.5) if cause == "stall" else bench.machine.inject(cause)
    bench.run(4)
    assert faults(bench)[0] == first
    assert not any(name.startswith(("Drive", "Motor", "Command")) for name in faults(bench))
    bench.assert_at_rest()
    bench.machine.clear()
    bench.run(2)
    assert_reset_and_ready(bench)


def test_a_reset_sent_while_the_motors_brake_waits_for_the_drives(machine):
    bench = moving(machine)
    bench.rig.stall(1.5)
    bench.step()
    assert_reset_and_ready(bench)
    assert closed(bench)


@pytest.mark.parametrize(
    ("fault", "alarm"),
    [("abl.cable_pulled", "DriveLinkLost"), ("tilt.over_temperature", "DriveOverTemperature")],
)
def test_a_reset_fails_while_a_drive_is_unwell_and_the_relay_opens_again(machine, fault, alarm):
    bench = initialized(machine)
    bench.machine.inject(fault)
    bench.run(3)
    assert bench.attempt(Reset()).message.startswith(alarm)
    bench.run(0.1)
    assert (faults(bench), closed(bench)) == ([alarm], False)
    bench.machine.clear()
    bench.run(1)
    assert_reset_and_ready(bench)


def test_a_second_stall_fails_the_reset_that_waits_for_the_drives():
    bench = initialized(ONE_SUPPLY)
    bench.rig.stall(1.5)
    bench.run(1)
    reset = bench.send(Reset())
    assert bench.rig.core.checkpoint() is None  # it could not hold the waiting command
    bench.rig.stall(1.5)
    assert bench.wait(reset).message.startswith("ScanStalled")


def test_a_drive_that_never_comes_up_is_named_before_initialize_gives_up():
    bench = Bench(ONE_SUPPLY)
    bench.machine.inject("tilt.cable_pulled")
    assert bench.attempt(Initialize()).message.startswith("DriveLinkLost: The tilt drive")


def test_a_drive_that_restarts_behind_a_closed_relay_is_still_reported(machine):
    bench = initialized(machine)
    bench.machine.inject("pos.reboot")
    bench.run(2)
    assert faults(bench) == ["DriveRestarted"]


def test_after_a_restart_initialize_finds_again_what_the_drives_forgot(machine):
    bench = initialized(machine)
    bench.machine.advance(2.0)
    bench.rig.restart()
    message = bench.do(Initialize()).message
    assert ("ABL drive's count was lost" if machine is ONE_SUPPLY else "nothing moved") in message
    bench.assert_holds()


def test_the_inhibit_input_leaves_the_relay_closed_and_the_references_whole():
    bench = moving(ONE_SUPPLY)
    bench.machine.inject("inhibit.active")
    bench.run(4)
    assert (faults(bench), closed(bench), bench.shown.state) == (["Inhibited"], True, State.IDLE)
    bench.machine.clear()
    bench.run(0.1)
    bench.do(MoveTo(26.0))


def test_a_checkpoint_knows_that_the_drives_are_without_supply():
    bench = initialized(ONE_SUPPLY)
    bench.rig.stall(1.5)
    bench.run(3)
    core = bench.rig.core
    bench.rig.scanner.core = Deviator.from_checkpoint(core.settings, core.checkpoint())
    assert_reset_and_ready(bench)
