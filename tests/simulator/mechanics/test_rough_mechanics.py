"""What makes the mechanism and its sensors rough, one effect at a time."""

import numpy as np
import pytest
from pytest import approx

from tests.simulator.bench import MachineBench, ideal_bench


def jumps_um(bench):
    """How far the stage goes each time that it comes loose, during a creep."""
    bench.start("tilt", 200)
    bench.run(1)
    bench.send("tilt", "V3")
    bench.run(3)
    steps_um = 1000 * np.diff([bench.run(0.005).stage_mm for _ in range(4000)])
    runs = np.split(steps_um, np.flatnonzero(steps_um < 1e-4))
    return [run.sum() for run in runs if run.sum() > 0.1]


def test_a_creeping_stage_sticks_and_jumps_by_1_to_3_microns():
    assert 1 < np.median(jumps_um(MachineBench())) < 3
    assert len(jumps_um(ideal_bench())) == 1


def test_cold_grease_doubles_the_motors_friction():
    currents_ma = []
    for keys in ({}, {"motor_friction": 2}, {"temperature_c": -15}):
        bench = ideal_bench(keys | {"rotation.clutch_peak_nm": 0})
        bench.start("abl", 2000)
        currents_ma.append(bench.run(1).motor_current_ma["abl"])
    assert currents_ma == approx([79, 158, 158], abs=1)


def test_the_rotations_gearhead_errs_by_its_arcminutes():
    bench = ideal_bench({"rotation.gear_error_arcmin": 6, "elevation_deg": 90})
    bench.start("pos abl", 4500)
    bench.run(3)
    truths = [bench.run(0.1) for _ in range(80)]
    errors_deg = [truth.rotation_deg - 2.8125 * truth.time_s for truth in truths]
    assert np.ptp(errors_deg) * 6 * 60 / 2 == approx(6, rel=0.05)


def test_the_screws_lead_errs_once_a_turn():
    bench = ideal_bench({"tilt.lead_error_um": 3})
    bench.start("tilt", 2580)  # 1 mm/s
    bench.run(1)
    errors_mm = [(truth := bench.run(0.02)).stage_mm - truth.time_s for _ in range(50)]
    assert 1000 * abs(np.fft.rfft(errors_mm)[1]) / 25 == approx(3, rel=0.05)


def test_a_third_harmonic_flattens_the_clutchs_peak_and_keeps_its_height():
    def torque_nm(twist_deg):
        keys = {"rotation.clutch_harmonic": 0.1, "rotation.clutch_start_deg": twist_deg}
        return ideal_bench(keys).truth.clutch_nm

    assert [torque_nm(10), torque_nm(15)] == approx([2.7 * np.sin(np.pi / 3) / 0.9, 2.7])


def test_the_cables_pull_toward_mid_travel():
    currents_ma = []
    for cable_nm in (0, 0.6):
        keys = {"rotation.cable_nm": cable_nm, "rotation_deg": 265, "rotation.clutch_peak_nm": 0}
        bench = ideal_bench(keys | {"elevation_deg": 90})
        bench.start("pos", 2000)
        currents_ma.append(bench.run(2).motor_current_ma["pos"])
    assert np.diff(currents_ma) * 0.02012 * 1.6 * 0.8 * 6 * 0.9 == approx(0.6, abs=0.03)


@pytest.mark.parametrize(("key", "value", "counts"), [("encoder_counts", 3, 3), ("scale_um", 0.5, 5)])
def test_shake_moves_the_readings_and_not_the_truth(key, value, counts):
    bench = ideal_bench({f"shake.{key}": value})
    read = bench.scale if key == "scale_um" else bench.encoder
    truths, readings = zip(*((bench.run(0.01), read()[1]) for _ in range(500)), strict=True)
    assert np.ptp(readings) == approx(2 * counts, abs=1)
    assert len({(truth.encoder_deg, truth.scale_mm) for truth in truths}) == 1


@pytest.mark.parametrize(
    ("key", "scatter_key", "edge", "bit"),
    [("stage_mm", "tilt.switch_scatter_mm", -35, 4), ("rotation_deg", "rotation.switch_scatter_deg", -3, 8)],
)
def test_a_switchs_edge_scatters(key, scatter_key, edge, bit):
    bench, edges = ideal_bench({scatter_key: 0.03}), []
    for _ in range(20):
        for place in (edge + 0.2, *np.arange(edge + 0.04, edge - 0.04, -0.004)):
            bench.machine.set(key, float(place))
            if bench.inputs() & bit:
                edges.append(place - edge)
                break
    assert len(edges) == 20
    assert np.ptp(edges) > 0.03 and np.max(np.abs(edges)) < 0.035


def test_a_switch_bounces_at_its_edge():
    bench = ideal_bench({"switches.bounce_s": 0.03, "stage_mm": -34.9})
    bench.start("tilt", -1000)
    levels = [(bench.run(0.001), bench.inputs() & 4)[1] for _ in range(600)]
    changes_ms = np.flatnonzero(np.diff(levels))
    assert len(changes_ms) > 3 and 20 < np.ptp(changes_ms) <= 31


def test_a_switchs_cable_picks_up_glitches():
    bench = ideal_bench({"switches.glitch_s": 0.02, "switches.glitch_every_s": 0.5})
    levels = [(bench.run(0.001), bench.inputs() & 4)[1] for _ in range(10_000)]
    lengths_ms = np.diff(np.flatnonzero(np.diff([0, *levels, 0])))[::2]
    assert 10 < len(lengths_ms) < 35
    assert np.median(lengths_ms) == approx(20, abs=1)


def test_a_new_temperature_moves_the_stage_and_shows_in_the_drives():
    bench = MachineBench()
    before_mm = bench.run(1).stage_mm
    bench.machine.set("temperature_c", 0)
    truth = bench.run(1)
    assert (truth.temperature_c, 1000 * (truth.stage_mm - before_mm)) == (0, approx(-5, abs=0.05))
    assert (truth.peak_motor_rpm["tilt"], bench.number("tilt", "TEM")) == (0, 20)


def test_the_temperature_falls_through_a_night_and_then_stays():
    bench = MachineBench({"cooling_k_h": 2})
    assert [bench.run(2 * 3600).temperature_c for _ in range(4)] == approx([6, 2, 0, 0])
    assert 1000 * (bench.run(1).stage_mm + 25) == approx(-5, abs=0.05)
