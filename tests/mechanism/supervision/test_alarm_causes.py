"""Each alarm is caused on the machine, and its message and remedy must lead a person to that cause."""

import pytest

from controller.mechanism.api.alarms import ALARMS
from controller.mechanism.api.commands import (
    Calibrate,
    Initialize,
    Lock,
    MoveTo,
    Recover,
    TakeOutOfService,
)
from controller.motion.blocks import MoveAbsolute
from controller.runtime.state.folder import STATE_FILE
from tests.mechanism.bench import Bench, initialized
from tests.opcua.plain import Plain
from tests.opcua.scripted import Served
from tests.runtime.scan.test_loop import linked
from tests.runtime.waiting import until

HERE, AWAY = MoveTo(20.0, 0.0), MoveTo(32.0, 4.0)


def _apply(bench, step):
    """A fault's name, keys of the simulator, seconds to wait, a command to send, or something to do."""
    if isinstance(step, str):
        bench.machine.inject(step)
    elif isinstance(step, dict):
        bench.machine.update(step)
    elif isinstance(step, float):
        bench.run(step)
    elif callable(step):
        step(bench)
    else:
        bench.send(step)


def after(*steps, start=initialized):
    def cause():
        bench = start()
        for step in steps:
            _apply(bench, step)
        return bench

    return cause


def in_cruise(*steps):
    return after(AWAY, 2.5, *steps)


def in_first_homing(*steps, machine=None):
    return after(*steps, Initialize(), start=lambda: Bench(machine))


def rest(bench):
    bench.until(lambda bench: bench.outputs.at_rest)


def switch_the_tilt_drive_off(bench):
    drive = bench.machine.drives["tilt"]
    drive.settings["EN"] = 0
    drive.update_power()


def turn_abl_from_outside(bench):
    for _ in range(400):  # at a speed that a motor can have
        bench.machine.drives["abl"].motor.turns += 0.25
        bench.step()


# The cause, and what a person must be told to find it.
CAUSES = {
    "ScanStalled": (in_cruise(lambda bench: bench.rig.stall(0.4)), "0.41 s", "froze the computer"),
    "CommandTimedOut": (  # with no friction at all, a motor that is switched off coasts on
        after({"motor_friction": 0.0, "rotation_motor.inertia_g_cm2": 60.0}, MoveTo(20.1)),
        "Rotation move: checking",
        "recording",
    ),
    "DriveLinkLost": (in_cruise("abl.cable_pulled"), "abl drive", "cable"),
    "WrongDrive": (after("cables.swapped"), "serial number", "swap the cables"),
    "DriveSettingRefused": (
        after(start=lambda: Bench({"flash.pos": "KN1"})),
        "drives.pos.speed_constant_rpm_v",
    ),
    "DriveRebooted": (in_cruise("tilt.reboot"), "tilt drive", "restarted", "supply"),
    "DriveOverTemperature": (in_cruise("abl.over_temperature"), "abl drive is too hot", "cool"),
    "DriveOverVoltage": (after("pos.over_voltage"), "pos drive", "24 V supply"),
    "DrivePowerLost": (in_cruise(switch_the_tilt_drive_off), "tilt drive has its power stage off"),
    "DriveBlocked": (in_first_homing(machine={"flash.tilt": "HB5"}), "tilt drive", "HB5", "may be open"),
    "MotorNotTurning": (in_cruise("power.motor_cut"), "motor supply", "emergency stop"),
    "MotorOverloaded": (after("tilt.jam", AWAY), "tilt motor", "mm, going up", "obstacle"),
    "BusLost": (in_cruise("bus.el1088_lost"), "EL1088", "seated"),
    "EncoderInvalid": (after("encoder.error_bit"), "encoder's supply", "wires"),
    "EncoderJumped": (after({"slip.encoder_deg": 0.02}), "jumped by +0.0", "encoder's coupling"),
    "ScaleInvalid": (after("scale.stale"), "EL5101 delivers no new samples"),
    "ScaleJumped": (after({"slip.scale_mm": -0.0125}), "jumped by -0.012", "scale's cable"),
    "ScaleCountLost": (after("bus.power_cycle"), "count was lost", "terminals' supply"),
    "SwitchWiring": (after("tilt.both_switches"), "switches of the tilt", "wiring"),
    "SwitchStuck": (after("rotation.high_switch_stuck"), "rotation's upper", "check the switch"),
    "LimitSwitch": (
        after(
            {"rotation.low_switch_deg": 0.3}, MoveTo(0.0), start=lambda: initialized({"rotation_deg": 3.0})
        ),
        "rotation ran onto its lower limit switch, at 0.",
    ),
    "FollowingError": (after({"tilt_motor.supply_v": 3.0}, AWAY), "tilt", "weak supply"),
    "RotationMismatch": (
        in_cruise("encoder.frozen"),
        "positioning motor turned",
        "the encoder and its settings",
    ),
    "TiltMismatch": (after("tilt.broken_coupling", AWAY), "tilt motor turned", "coupling"),
    "WheelBlocked": (
        after({"rotation.obstacle_deg": 16.0}, "rotation.obstacle", MoveTo(10.0)),
        "blocked at 16.00°",
        "lower angles",
    ),
    "ClutchSlipped": (after(turn_abl_from_outside), "anti-backlash motor"),
    "PreloadMissing": (after(MoveTo(40.0), 4.0, "abl.limiter_slip"), "anti-backlash motor's torque limiter"),
    "FlankMoved": (
        in_cruise({"slip.pos_deg": 0.1}),
        "against the positioning motor",
        "motor's torque limiter",
    ),
    "NotSettled": (after("tilt.creep", MoveTo(30.0, 0.1)), "tilt did not settle"),
    "HomingSwitchStuck": (in_first_homing("tilt.low_switch_stuck"), "Cassegrain switch is still active"),
    "HomingSwitchMissing": (in_first_homing("tilt.low_switch_dead"), "switch never came on"),
    "HomingStopMissing": (in_first_homing("tilt.no_stop"), "met no stop", "check the hard stop"),
    "HomingStopMisplaced": (in_first_homing({"tilt.low_switch_mm": -35.5}), "stalled 0.5", "moved switch"),
    "HomingContactUnclear": (
        in_first_homing({"tilt.tight_spot_mm": -35.9, "tilt.tight_spot_nm": 0.3}, "tilt.tight_spot"),
        "tight spot",
    ),
    "ClutchFitPoor": (after(Calibrate(), 1.0, {"rotation.clutch_peak_nm": 0.3}), "check the clutch"),
    "RotationInDoubt": (
        after({"slip.encoder_deg": 1.0}, 0.5, Recover()),
        "most likely the encoder is wrong",
        "rotation.encoder_zero_count = 218",  # a degree has 2184.5 counts
    ),
    "TiltInDoubt": (
        after(AWAY, rest, HERE, rest, {"miscount.scale_factor": 1.01}, AWAY, rest, Recover()),
        "the scale miscounts",
    ),
    "StopMoved": (
        after({"tilt.low_stop_mm": -35.7505}, Initialize(full=True)),
        "clean the stop",
        "homing.stop_mm = -35.75",
    ),
    "OutOfService": (
        after("encoder.error_bit", TakeOutOfService("encoder", "cable cut")),
        "encoder (cable cut)",
        "m3 service in",
    ),
    "PositionDrifting": (after({"cooling_k_h": 7200.0}), "the tilt is -2.", "send the move again"),
    "DriveRestarted": (after("abl.reboot"), "abl drive", "supply"),
    "ContactLost": (after("bus.silent"), "EtherCAT bus is silent", "cable"),
    "PositionLost": (after("rotation.creep"), "the rotation moved +", "send the move again"),
    "AwayFromFocus": (after(MoveTo(21.0, 1.0)), "rotation 21.00", "tilt 1.000°"),
    "Inhibited": (after(Lock("cleaning the mirror")), "cleaning the mirror", "Unlock"),
    "SpeedReduced": (
        after(start=lambda: Bench({"wiring.baud": 9600, "wiring.shared_line": True})),
        "115200 baud",
    ),
    "MotorDataDoubtful": (after(start=lambda: Bench({"flash.abl": "RM4400"})), "drives.abl.resistance_mohm"),
}
# No machine causes these. Each has a test of its own below.
OF_THE_COMPUTER = {"StepRefused", "StateNotStored", "HistoryNotStored", "ScanSilent"}
# This takes dozens of moves: see tests/health.
OF_WEAR = {"PartWearing"}


def assert_tells(name, message, *words):
    told = f"{message} {ALARMS[name].remedy}"
    assert [word for word in words if word.lower() not in told.lower()] == [], told


def test_no_alarm_is_missing():
    assert CAUSES.keys() | OF_THE_COMPUTER | OF_WEAR == ALARMS.keys()


@pytest.mark.parametrize("name", CAUSES)
def test_an_alarm_leads_to_its_cause(name):
    cause, *words = CAUSES[name]
    bench = cause()
    bench.until(lambda bench: name in bench.alarms, limit_s=90)
    assert_tells(name, dict(bench.rig.core.alarms)[name], *words)


def test_a_defect_of_the_controller_names_the_step(monkeypatch):
    bench = initialized()
    monkeypatch.setattr(MoveAbsolute, "error", True)
    bench.attempt(AWAY)
    assert_tells("StepRefused", dict(bench.rig.core.alarms)["StepRefused"], "MoveAbsolute", "recording")


async def test_a_state_file_that_cannot_be_written_is_named(tmp_path):
    rig = initialized().rig
    async with linked(rig, tmp_path) as link:
        await until(lambda: rig.machine.time_s > 0)
        (tmp_path / STATE_FILE).unlink(missing_ok=True)
        (tmp_path / STATE_FILE / "in the way").mkdir(parents=True)
        await link.submit(Lock("to store something"))
        await until(lambda: "StateNotStored" in dict(rig.core.alarms))
        assert_tells("StateNotStored", dict(rig.core.alarms)["StateNotStored"], STATE_FILE, "directory")


async def test_the_servers_own_alarms_name_their_causes(tmp_path):
    (tmp_path / "history.sqlite" / "in the way").mkdir(parents=True)
    with Served(tmp_path) as served:
        async with Plain(served.url) as m3:
            await m3.until("M3.Alarms.Active", ["HistoryNotStored"])
            assert_tells("HistoryNotStored", await m3.read("M3.Alarms.Details"), "history.sqlite")
            served.scan.silent = True
            await m3.until("M3.Alarms.Active", lambda data: "ScanSilent" in data.Value.Value)
            assert_tells("ScanSilent", await m3.read("M3.Alarms.Details"), "scan has been silent", "log")
