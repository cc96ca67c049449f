"""The mechanics against the published figures, which no controller can influence."""

import numpy as np
import pytest
from pytest import approx

from tests.simulator.bench import MachineBench, ideal_bench


def test_half_a_turn_takes_64_s_at_4500_rpm():
    bench = MachineBench({"rotation_deg": 0, "elevation_deg": 90})
    bench.start("pos abl", 4500)
    start_deg = bench.run(2).rotation_deg
    assert bench.run(64).rotation_deg - start_deg == approx(180, abs=0.01)


def test_the_stroke_takes_49_4_s_at_4000_rpm():
    bench = MachineBench({"stage_mm": -35.9})
    bench.start("tilt", 4000)
    start_s = bench.until(lambda truth: truth.stage_mm >= -34).time_s
    bench.run(49)
    assert bench.until(lambda truth: truth.stage_mm >= 42.54).time_s - start_s == approx(49.4, abs=0.05)


@pytest.mark.parametrize(
    ("stage_mm", "tilt_deg"),
    [(-35.39, -1), (-34, 0), (-32.56, 1), (0, 20.41), (40.86, 44), (42.54, 45), (44.21, 46), (44.92, 46.42)],
)
def test_the_linkage_follows_the_published_table(stage_mm, tilt_deg):
    assert MachineBench({"stage_mm": stage_mm}).truth.tilt_deg == approx(tilt_deg, abs=1e-9)


def test_a_micron_at_45_degrees_is_2_15_arcseconds():
    assert (MachineBench({"stage_mm": 42.541}).truth.tilt_deg - 45) * 3600 == approx(2.15, abs=0.01)


def test_the_clutch_has_a_period_of_60_degrees_and_its_peak_at_15():
    bench = ideal_bench({"backlash": 0, "elevation_deg": 90})
    bench.start("abl", 4000)
    bench.run(1)
    for _ in range(50):
        truth = bench.run(0.1)
        turned_deg = truth.clutch_offset_deg
        assert truth.clutch_nm == approx(2.7 * np.sin(np.radians(6 * turned_deg)), abs=0.03)
    bench.until(lambda truth: abs(truth.clutch_offset_deg - 15) < 0.1)
    assert bench.truth.clutch_nm == approx(2.7, abs=0.002)
    assert bench.truth.preload_nm == approx(2.7 * 6 * 0.9, abs=0.01)
    assert bench.run(60 / 15).clutch_offset_deg == approx(15, abs=0.1)  # 4000 rpm is 15 °/s at the clutch


@pytest.mark.parametrize(
    ("aiding", "signed", "lowest_ma"), [(0, True, 79), (0.5, True, 26), (1, True, -26), (1, False, 0)]
)
def test_turning_the_clutch_adds_105_ma_and_takes_off_the_aiding_share(aiding, signed, lowest_ma):
    bench = ideal_bench({"rotation.aiding_load_fraction": aiding, "drive.signed_current": signed})
    bench.start("abl", 2000)
    bench.run(1)
    currents_ma = [bench.number("abl", "GRC") for _ in range(420)]
    assert max(currents_ma) == approx(79 + 105, abs=2)  # 79 mA with no load
    assert min(currents_ma) == approx(lowest_ma, abs=2)


@pytest.mark.parametrize(("limit_ma", "slips"), [(280, 0), (300, 1)])
def test_a_stalled_pos_motor_slips_its_6_05_nm_limiter_at_about_290_ma(limit_ma, slips):
    bench = ideal_bench({"backlash": 0})
    bench.machine.inject("rotation.jam")
    bench.start("pos", 10, f"LPC{limit_ma}")  # slowly, or the rotor's inertia does it
    truth = bench.run(6)
    assert truth.limiter_slips == slips
    assert truth.motor_rpm["pos"] == approx(10 * slips, abs=0.01)
    if slips:
        assert (truth.motor_current_ma["pos"] * 0.02012 - 1.102) * 1.6 * 0.8 == approx(6.05, abs=0.01)


def test_the_abl_limiter_slips_at_5_95_nm_behind_a_stronger_clutch():
    bench = MachineBench({"rotation.clutch_peak_nm": 20})
    bench.machine.inject("rotation.jam")
    bench.start("abl", 2000)
    truth = bench.run(3)
    assert (truth.limiter_slips, truth.clutch_nm) == (1, approx(5.95))


def test_the_tilt_limiter_slips_at_0_65_nm():
    bench = ideal_bench({"stage_mm": -35.99})
    bench.start("tilt", -100)
    truth = bench.run(3)
    assert (truth.limiter_slips, truth.hard_stop_hits) == (1, 1)
    assert (-truth.motor_current_ma["tilt"] * 0.00856 - 0.284) * 0.043 * 0.7 == approx(0.65, abs=0.002)


@pytest.mark.parametrize(
    ("stage_mm", "rpm", "screw_nm"), [(-34, 500, 0.04), (42, 500, 0.05), (-33, -500, 0.06), (42, -500, 0.05)]
)
def test_the_screw_takes_the_measured_torque(stage_mm, rpm, screw_nm):
    bench = ideal_bench({"stage_mm": stage_mm, "elevation_deg": 90, "tilt.hard_spot_nm": 0})
    bench.start("tilt", rpm)
    motor_mnm = abs(bench.run(1).motor_current_ma["tilt"]) * 0.00856 - 0.3
    assert motor_mnm * 0.043 * 0.7 * 0.8 == approx(screw_nm, abs=0.004)


@pytest.mark.parametrize("friction", [0.5, 2])
def test_the_current_rises_from_where_contact_with_the_homing_stop_begins(friction):
    bench = ideal_bench({"stage_mm": -35.96, "load_friction": friction, "tilt.hard_spot_nm": 0})
    bench.start("tilt", -39, "LPC1200")
    free_ma = bench.run(1).motor_current_ma["tilt"]
    samples = [bench.run(0.02) for _ in range(200)]
    rising = [truth for truth in samples if -1100 < truth.motor_current_ma["tilt"] < free_ma - 50]
    line = np.polyfit([t.motor_current_ma["tilt"] for t in rising], [t.stage_mm for t in rising], 1)
    assert np.polyval(line, free_ma) == approx(-36, abs=0.0002)
    end = samples[-1]
    assert (end.stage_speed_mm_s, end.hard_stop_hits, end.limiter_slips) == (0, 0, 0)
    assert end.peak_stop_force_n == approx((-36 - end.stage_mm) * 100_000)


@pytest.mark.parametrize(
    ("start", "drives", "rpm"),
    [
        ({"stage_mm": -35.8}, "tilt", -600),
        ({"stage_mm": 44.9}, "tilt", 50),
        ({"rotation_deg": -4.4}, "pos abl", -500),
        ({"rotation_deg": 274.4}, "pos abl", 500),
    ],
)
def test_running_into_an_end_counts_as_one_hit(start, drives, rpm):
    bench = MachineBench(start)
    bench.start(drives, rpm, "LPC800")
    assert bench.run(3).hard_stop_hits == 1


@pytest.mark.parametrize(
    ("rotation_deg", "elevation_deg", "clutch_deg", "fall_deg"),
    [(0, 0, 0, -0.145), (180, 0, 0, 0.145), (90, 0, 0, 0), (0, 90, 0, 0), (0, 0, 15, 0)],
)
def test_folding_the_mirror_drops_it_through_the_backlash_unless_it_is_preloaded(
    rotation_deg, elevation_deg, clutch_deg, fall_deg
):
    start = {"rotation_deg": rotation_deg, "elevation_deg": elevation_deg, "stage_mm": 42.54}
    no_pull = {} if clutch_deg else {"rotation.clutch_peak_nm": 0}
    bench = MachineBench(start | no_pull | {"rotation.clutch_start_deg": clutch_deg})
    bench.machine.set("stage_mm", -34)
    assert abs(bench.run(0.01).rotation_deg - rotation_deg) < 0.03  # it has inertia
    truth = bench.run(1)
    assert truth.rotation_deg - rotation_deg == approx(fall_deg, abs=0.004)
    assert truth.rotation_speed_deg_s == 0


def test_sweeping_the_clutch_throws_the_wheel_from_flank_to_flank_without_a_slip():
    bench = ideal_bench({"backlash": 1.5, "rotation.inertia_kg_m2": 0.9, "load_friction": 0.5})
    bench.start("abl", 4500)
    angles_deg = [bench.run(0.1).rotation_deg for _ in range(80)]
    assert max(angles_deg) - min(angles_deg) == approx(1.5 * 0.145, abs=0.02)
    assert bench.truth.limiter_slips == 0


def test_the_gearheads_hold_the_preload_without_power():
    bench = MachineBench({"rotation.clutch_start_deg": 15, "elevation_rate_deg_s": 20, "stage_mm": 42.54})
    truth = bench.run(10)
    assert truth.peak_motor_rpm == {"pos": 0, "abl": 0, "tilt": 0}
    assert truth.preload_nm == approx(14.58, abs=0.01)
    assert truth.rotation_deg == approx(20, abs=5 / 3600)
    assert truth.elevation_deg == approx(65, abs=0.3)  # up to 90, down to 0, up again


@pytest.mark.parametrize("drive", ["pos", "tilt"])
@pytest.mark.parametrize("rpm", [1, -1])
def test_the_speed_loop_follows_one_rpm(drive, rpm):
    bench = ideal_bench()
    bench.start(drive, rpm)
    bench.run(1)
    start = bench.number(drive, "POS")
    bench.run(1.98)
    assert bench.number(drive, "POS") - start == approx(100 * rpm, abs=2)


def test_a_reversal_loses_the_tilt_gearheads_backlash():
    bench = ideal_bench({"tilt.hard_spot_nm": 0})
    bench.start("tilt", 100)
    bench.run(1)
    bench.send("tilt", "V0")
    before_mm, before = bench.run(0.5).stage_mm, bench.number("tilt", "POS")
    bench.send("tilt", "V-100")
    bench.run(1)
    bench.send("tilt", "V0")
    moved_mm = bench.run(0.5).stage_mm - before_mm
    assert moved_mm - (bench.number("tilt", "POS") - before) / 129000 == approx(0.0028, abs=0.0001)


def test_a_motor_wired_backwards_turns_its_axis_the_other_way():
    bench = MachineBench({"wiring.tilt_direction": -1})
    bench.start("tilt", 2000)
    assert bench.run(1).stage_speed_mm_s == approx(-0.775, abs=0.002)
