"""Each injectable fault shows where a controller could see it."""

import copy
from functools import cache

import pytest
from pytest import approx

from simulator import FAULTS, ONE_SHOT_FAULTS, SimulatorError
from tests.simulator.bench import MachineBench, ideal_bench


def observe(fault, start):
    """All that a host hears while it runs every motor across a switch."""
    bench = copy.deepcopy(prepared(start))
    machine, heard = bench.machine, []
    if fault:
        machine.inject(fault)
    for cycle in range(60):
        heard.append(machine.bus.exchange({"EL2008": b"\x01"}))
        for drive in ("pos", "abl", "tilt"):
            try:
                heard.append(machine.port(drive).read())
                bench.send(drive, "POS GRC OST GSER" if cycle else f"EN V{800 if start == 'high' else -800}")
            except OSError:
                heard.append(None)
        machine.advance(0.05)
    return heard


@cache
def prepared(start):
    low, high = {"rotation_deg": -2.9, "stage_mm": -35.3}, {"rotation_deg": 272.9, "stage_mm": 44.0}
    places = {"low": low, "high": high, "inside": {"stage_mm": -30}}
    return MachineBench(
        places[start] | {"wiring.relay": True, "rotation.clutch_start_deg": 5, "rotation.obstacle_deg": -3.2}
    )


healthy = cache(lambda start: observe(None, start))


@pytest.mark.parametrize("fault", FAULTS)
def test_every_fault_changes_what_the_host_hears(fault):
    start = "inside" if "stuck" in fault else "high" if "high" in fault else "low"
    assert observe(fault, start) != healthy(start)


def test_without_a_fault_the_host_hears_the_same_again():
    assert observe(None, "low") == healthy("low")


def test_lasting_faults_are_listed_until_they_are_cleared():
    bench = MachineBench()
    for fault in FAULTS:
        bench.machine.inject(fault)
    assert set(bench.run(1).faults) == FAULTS.keys() - ONE_SHOT_FAULTS
    bench.machine.clear("tilt.jam")
    assert len(bench.truth.faults) == len(FAULTS) - len(ONE_SHOT_FAULTS) - 1
    bench.machine.clear()
    assert bench.run(1).faults == ()
    bench = MachineBench(machine=bench.machine)
    bench.start("pos abl tilt", 1000)
    truth = bench.run(2)
    assert (truth.rotation_speed_deg_s, truth.stage_speed_mm_s) == approx((0.625, 0.388), abs=0.003)


def test_a_misspelt_fault_is_refused_with_a_suggestion():
    with pytest.raises(SimulatorError, match=r"Did you mean pos\.reboot"):
        MachineBench().machine.inject("pos.rebot")


def test_a_split_reply_comes_in_two_parts_once():
    bench = ideal_bench()
    bench.machine.inject("pos.reply_split")
    assert bench.ask("pos", "HO7681234 POS") == b"768"
    assert bench.ask("pos", "POS", 0.2) == b"1234\r\n7681234\r\n"


@pytest.mark.parametrize(("fault", "rpm"), [("replies_lost", 0), ("cable_pulled", 1000)])
def test_a_blind_stop_works_only_while_the_cable_is_in(fault, rpm):
    bench = MachineBench()
    bench.start("tilt", 1000)
    bench.run(0.5)
    bench.machine.inject(f"tilt.{fault}")
    assert bench.ask("tilt", "V0 POS", 0.5) == b""
    assert bench.truth.motor_rpm["tilt"] == approx(rpm, abs=3)


def test_an_adapter_that_returns_must_be_opened_again():
    bench = MachineBench()
    port = bench.machine.port("abl")
    bench.machine.inject("abl.unplugged")
    with pytest.raises(OSError, match="unplugged"):
        port.open()
    bench.machine.clear()
    with pytest.raises(OSError, match="not open"):
        port.write(b"POS\r")
    port.open()
    assert bench.number("abl", "GNODEADR") == 2


@pytest.mark.parametrize("resumes", [True, False])
def test_after_a_power_cut_the_motor_may_resume_by_itself(resumes):
    bench = MachineBench({"drive.resumes_after_undervoltage": resumes})
    bench.start("tilt", 1000)
    bench.run(0.5)
    bench.machine.inject("power.motor_cut")
    assert bench.run(0.5).motor_rpm["tilt"] == 0
    assert bench.number("tilt", "OST") == 1280
    bench.machine.clear()
    assert bench.run(0.5).motor_rpm["tilt"] == approx(1000 * resumes, abs=3)


@pytest.mark.parametrize("needs_enable", [True, False])
def test_an_overheated_drive_runs_again_only_once_cool_and_told_to_stand(needs_enable):
    bench = MachineBench({"drive.answer_mode": 2, "drive.needs_enable_after_overheating": needs_enable})
    bench.ask("tilt", "EN V500")
    bench.machine.inject("tilt.over_temperature")
    assert bench.ask("tilt", "EN OST") == b"Overtemperature - drive disabled\r\n1408\r\n"
    bench.machine.clear()
    assert not bench.run(1).motors_powered
    bench.ask("tilt", "V0")
    assert bench.truth.motors_powered != needs_enable
    assert bench.ask("tilt", "EN V500") == b"OK\r\nOK\r\n"


def test_a_drive_that_boots_enabled_moves_unasked():
    bench = MachineBench()
    bench.machine.inject("tilt.boots_enabled")
    assert bench.run(1).motor_rpm["tilt"] == approx(100, abs=1)


def test_after_a_freeze_the_encoder_is_right_again_but_the_scale_has_lost_counts():
    bench = ideal_bench()
    encoder = bench.encoder()[1]
    for fault in ("encoder.frozen", "scale.frozen"):
        bench.machine.inject(fault)
    bench.machine.update({"rotation_deg": 21, "stage_mm": -24})
    assert (bench.encoder()[1], bench.scale()[1]) == (encoder, 0)
    bench.machine.clear()
    assert (bench.encoder()[1] - encoder, bench.scale()[1]) == (approx(2185, abs=2), 0)


def test_a_pushed_mirror_crosses_its_backlash_and_comes_back_without_a_slip():
    bench = MachineBench({"rotation.clutch_start_deg": 15})
    bench.machine.inject("rotation.pushed")
    assert bench.run(3).rotation_deg == approx(20 - 0.15, abs=0.01)
    bench.machine.clear()
    truth = bench.run(3)
    assert (truth.rotation_deg, truth.limiter_slips) == (approx(20, abs=0.001), 0)


def test_a_pole_jump_leaves_the_preload_and_shows_in_the_hall_count():
    bench = ideal_bench({"rotation.clutch_start_deg": 15})
    before = bench.number("abl", "POS")
    bench.machine.inject("clutch.pole_jump")
    assert bench.number("abl", "POS") - before == approx(800_000, abs=1)
    assert bench.truth.clutch_deg == approx(15)
