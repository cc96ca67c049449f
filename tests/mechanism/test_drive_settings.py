"""The whole controller on drives with stored motor data and hard blocking."""

import copy
import functools

import pytest

from controller.mechanism.api.commands import Initialize, MoveTo, Outcome, Stop
from controller.runtime.errors import StartError
from controller.settings.files.loading import load_settings
from controller.simulation.rig import Rig
from tests.mechanism.bench import Bench, initialized

WIRED = {"drive.switches_wired": True, "flash.all": "HB5 HP0 HD4"}
# As the PLC or the factory may have left them.
FOREIGN = {"flash.all": "BAUD9600 KN1 RM320000 POLNUM4 POR255 HB5"}
MOTORS = {"pos": (475, 1200), "abl": (475, 1200), "tilt": (1116, 1420)}
ENTERED = [
    f"drives.{name}.{assignment}"
    for name, (rpm_v, mohm) in MOTORS.items()
    for assignment in (
        f"speed_constant_rpm_v={rpm_v}",
        f"resistance_mohm={mohm}",
        "poles=2",
        "proportional_gain=10",
        "hard_blocking=false",
    )
]
each_line = pytest.mark.parametrize("line", [{}, {"wiring.shared_line": True}], ids=["a port each", "shared"])


def blocking(bench):
    return [drive.settings["HB"] for drive in bench.machine.drives.values()]


def faults(bench):
    return [name for name in bench.alarms if name not in ("AwayFromFocus", "SpeedReduced")]


def test_foreign_drives_get_no_power_until_their_data_are_entered_and_keep_their_flash():
    bench = Bench(FOREIGN)
    flash = copy.deepcopy(bench.truth.flash)
    bench.until(lambda bench: "DriveSettingRefused" in bench.alarms, limit_s=10)
    assert "drives.pos.speed_constant_rpm_v (475" in bench.refusal(Initialize())
    assert bench.truth.powered_s == 0

    bench = Bench(FOREIGN, ENTERED)
    bench.do(Initialize())
    bench.assert_unharmed()
    assert (bench.truth.flash, faults(bench)) == (flash, [])


def test_another_motors_data_raise_a_warning_and_stop_nothing():
    bench = Bench({"flash.abl": "RM4400"})
    bench.send(Initialize())
    bench.until(lambda bench: abs(bench.truth.motor_rpm["abl"]) > 100)
    ((name, message),) = bench.rig.core.alarms
    assert name == "MotorDataDoubtful"
    assert "drives.abl.resistance_mohm" in message


def test_node_0_on_a_shared_line_opens_but_does_not_start():
    bench = Bench({"wiring.shared_line": True})
    settings = load_settings(None, [f"drives.{name}.port=/dev/m3" for name in MOTORS] + [
        f"drives.{name}.node={node}" for node, name in enumerate(MOTORS)
    ])  # fmt: skip
    with pytest.raises(StartError, match="from 1 to 255"):
        Rig(bench.machine, settings)


def test_homing_passes_a_switch_that_blocks_the_drive_and_the_guard_is_back_afterwards():
    bench = initialized(WIRED)
    bench.assert_holds(stage_mm=-34.0)
    bench.assert_unharmed()
    assert blocking(bench) == [5, 5, 5]


@functools.cache
def _past_the_switch():
    bench = Bench(WIRED)
    bench.send(Initialize())
    bench.until(lambda bench: bench.truth.stage_mm < -35.3)
    assert blocking(bench) == [5, 5, 0]
    return bench


@pytest.mark.parametrize("end", ["stop", "fault", "kill"])
def test_the_guard_is_back_however_homing_ends(end):
    bench = copy.deepcopy(_past_the_switch())
    if end == "stop":
        bench.send(Stop())
    elif end == "fault":
        bench.machine.inject("scale.error_bit")
    else:
        bench.rig.stall(1.0)
        bench.rig.restart()
    bench.run(2)
    bench.assert_at_rest()
    assert blocking(bench) == [5, 5, 5]


@each_line
def test_the_guard_stops_a_homing_whose_own_input_is_dead(line):
    bench = Bench(WIRED | line | {"stage_mm": -32.0}, ["ethercat.tilt_low_channel=8"])
    assert bench.attempt(Initialize()).outcome is Outcome.FAILED
    assert faults(bench) == ["DriveBlocked"]
    assert -35.3 < bench.truth.stage_mm < -35.0


@each_line
def test_a_move_at_full_speed_that_a_drive_blocks_is_named(line):
    bench = initialized(WIRED | line, ["ethercat.rotation_high_channel=8"])
    bench.machine.set("rotation.high_switch_deg", 30.0)
    assert bench.attempt(MoveTo(60.0)).message.startswith("DriveBlocked")
    assert 30 < bench.truth.rotation_deg < 30.8


@pytest.mark.parametrize("drive", MOTORS)
def test_open_inputs_with_blocking_on_are_named(drive):
    bench = Bench({f"flash.{drive}": "HB5"})
    bench.attempt(Initialize())
    if not faults(bench):  # POS first turns the barred way in a move
        bench.attempt(MoveTo(15.0))
    ((name, message),) = (alarm for alarm in bench.rig.core.alarms if alarm.name != "AwayFromFocus")
    assert name == "DriveBlocked"
    assert f"The {drive} drive's hard blocking (HB5)" in message
    assert "may be open" in message


@pytest.mark.one_in(2)
@pytest.mark.parametrize(("start_deg", "target_deg"), [(-3.3, 1.0), (273.3, 268.0)])
def test_both_axes_initialize_on_a_switch_that_blocks_their_drives_and_leave_it(start_deg, target_deg):
    bench = Bench(WIRED | {"rotation_deg": start_deg, "stage_mm": -35.4})
    bench.do(Initialize())
    bench.do(MoveTo(target_deg))
    bench.assert_holds(target_deg)
    assert blocking(bench) == [5, 5, 5]


def test_glitches_on_the_drives_inputs_stop_no_move():
    bench = initialized(WIRED)
    bench.machine.update({"switches.glitch_s": 0.03, "switches.glitch_every_s": 2.0})
    bench.do(MoveTo(40.0, 5.0))
    bench.assert_holds(40.0)
