"""The terminals' process images, and the sensors behind them."""

import pytest
from pytest import approx

from tests.simulator.bench import COUNTS_PER_DEG, MachineBench, ideal_bench


def encoder_error_arcsec(bench, angle_deg):
    bench.machine.set("rotation_deg", angle_deg)
    counts = (bench.encoder()[1] - bench.machine.commissioning()["encoder_zero_count"]) % 2**29
    assert counts / COUNTS_PER_DEG == approx(bench.truth.encoder_deg)
    return (counts / COUNTS_PER_DEG - angle_deg) * 3600


@pytest.mark.parametrize(
    ("shaft", "pitch", "least", "most"), [(0, 0, 0.5, 1.65), (33, 0, 4.5, 7.2), (0, 50, 40, 51.7)]
)
def test_the_encoder_has_steps_and_errors_of_the_published_size(shaft, pitch, least, most):
    bench = ideal_bench({"encoder.error_arcsec": shaft, "encoder.pitch_error_arcsec": pitch})
    errors = [encoder_error_arcsec(bench, angle_deg) for angle_deg in range(0, 271, 7)]
    assert errors[0] == 0
    assert least < max(errors) - min(errors) < most


def test_the_count_wraps_where_it_is_told_to():
    bench = ideal_bench({"encoder_wrap_deg": 100, "rotation_deg": 99.99, "encoder.error_arcsec": 0})
    assert bench.encoder()[1] == approx(2**29 - 22, abs=1)
    bench.machine.set("rotation_deg", 100.01)
    assert bench.encoder()[1] == approx(22, abs=1)


def test_each_sample_flips_the_toggle_bit():
    bench = MachineBench()
    assert {bench.encoder()[0], bench.encoder()[0]} == {bench.scale()[0], bench.scale()[0]} == {0, 0x8000}


@pytest.mark.parametrize("um_per_count", [0.1, 0.05])
def test_the_scale_starts_unreferenced_and_counts_both_ways(um_per_count):
    bench = ideal_bench({"scale.um_per_count": um_per_count})
    assert bench.scale()[1] == 0
    bench.machine.set("stage_mm", -35)
    assert bench.scale()[1] * um_per_count == approx(-10_000, abs=2)
    assert bench.truth.scale_mm == approx(-35, abs=0.001)


def test_the_counter_is_set_on_the_rising_edge_of_its_handshake():
    bench = ideal_bench()
    frames = [(0, 5), (4, 777), (4, 888), (0, 888), (0, 888)]
    seen = [(status & 4, count) for status, count in (bench.scale(*frame) for frame in frames)]
    assert seen == [(0, 0), (0, 0), (4, 777), (4, 777), (0, 777)]


@pytest.mark.parametrize(
    ("key", "edge", "way", "bit"),
    [
        ("stage_mm", 44.2, 1, 1),
        ("rotation_deg", 273, 1, 2),
        ("stage_mm", -35, -1, 4),
        ("rotation_deg", -3, -1, 8),
    ],
)
@pytest.mark.parametrize("active_high", [True, False])
def test_a_switch_trips_at_its_place_and_lets_go_further_in(key, edge, way, bit, active_high):
    bench = MachineBench({"wiring.switches_active_high": active_high})
    for beyond, active in ((-0.01, False), (0.01, True), (-0.04, True), (-0.06, False)):
        bench.machine.set(key, edge + way * beyond)
        assert bench.inputs() == (16 | bit * active) ^ (0 if active_high else 15)


def test_the_relay_powers_the_motors_until_its_watchdog_runs_out():
    bench = MachineBench({"wiring.relay": True})
    bench.start("tilt", 1000)
    assert not bench.run(0.1).motors_powered
    assert bench.machine.bus.exchange({"EL2008": b"\x01"})["EL2008"] == b""
    assert bench.run(0.095).motors_powered
    assert not bench.run(0.015).motors_powered


def test_a_power_cycle_zeroes_the_count_and_silences_the_bus_until_it_is_opened():
    bench = ideal_bench()
    bench.scale(4, 12345)
    bench.machine.inject("bus.power_cycle")
    assert bench.machine.bus.exchange({}) is None
    bench.machine.bus.open()
    assert bench.scale()[1] == 0
    assert bench.encoder()[0] & 0x4000
    bench.run(0.2)
    assert not bench.encoder()[0] & 0x4000
