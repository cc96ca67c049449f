"""What makes the emulated drive rough, one effect at a time."""

import numpy as np
import pytest
from pytest import approx

from tests.simulator.bench import MachineBench, ideal_bench


def speeds_after_a_step(keys, settings=""):
    bench = ideal_bench(keys | {"rotation.clutch_peak_nm": 0})
    bench.send("abl", f"{settings} EN V1000")
    bench.run(2)
    bench.send("abl", "V1200")
    return np.array([bench.run(0.005).motor_rpm["abl"] for _ in range(100)])


def lag_s(speeds_rpm):
    return np.sum(1200 - speeds_rpm) / 200 * 0.005


@pytest.mark.parametrize("rad_s", [15, 50, 100])
def test_the_speed_lags_by_the_inverse_of_the_loops_bandwidth(rad_s):
    assert lag_s(speeds_after_a_step({"drive.speed_loop_rad_s": rad_s})) == approx(1 / rad_s, abs=0.004)


def test_i_quickens_the_loop_and_por_damps_it():
    keys = {"drive.speed_loop_rad_s": 50}
    assert lag_s(speeds_after_a_step(keys, "I5")) == approx(2 / 50, abs=0.004)
    assert max(speeds_after_a_step(keys, "POR1 I40")) > 1210
    assert max(speeds_after_a_step(keys, "POR40 I40")) < 1202


def test_a_poorly_damped_loop_overshoots():
    keys = {"drive.speed_loop_rad_s": 100, "drive.speed_loop_damping": 0.1}
    assert max(speeds_after_a_step(keys)) > 1205


def test_a_slow_motor_winds_up_against_static_friction_and_then_lurches():
    bench = ideal_bench({"drive.speed_loop_rad_s": 50, "stiction": 1.8})
    bench.start("abl", 3)
    speeds_rpm = [bench.run(0.005).motor_rpm["abl"] for _ in range(200)]
    assert not any(speeds_rpm[:50])
    assert max(speeds_rpm) > 3 * 3


@pytest.mark.parametrize("counts", [1, 3])
def test_a_standing_motors_count_is_noisy(counts):
    bench = ideal_bench({"drive.hall_noise_counts": counts})
    bench.ask("pos", "HO")
    assert {bench.number("pos", "POS") for _ in range(100)} == set(range(-counts, counts + 1))


def test_the_count_errs_twice_a_turn_and_ho_zeroes_it_error_and_all():
    bench = ideal_bench({"drive.hall_error_counts": 20})
    motor, errors = bench.machine.drives["pos"].motor, []
    for step in range(24):
        motor.turns = step / 24
        errors.append(bench.number("pos", "POS") - 125 * step)
    assert np.abs(np.fft.rfft(errors))[1:4] / 12 == approx([0, 20, 0], abs=0.6)
    motor.turns = 1 / 8
    assert bench.number("pos", "HO POS") == 0


@pytest.mark.parametrize(
    ("keys", "least_ma", "most_ma"),
    [({}, 0, 0.6), ({"drive.current_noise_ma": 15}, 13, 17), ({"drive.hall_error_counts": 10}, 5, 30)],
)
def test_noise_and_the_hall_error_scatter_the_reported_current(keys, least_ma, most_ma):
    bench = ideal_bench({"drive.speed_loop_rad_s": 50, "drive.signed_current": True} | keys)
    bench.start("pos abl", 2000)
    bench.run(2)
    assert least_ma <= np.std([bench.number("abl", "GRC") for _ in range(200)]) < most_ma


def test_the_reported_current_has_a_gain_and_an_offset():
    bench = ideal_bench({"drive.current_gain": 1.1, "drive.current_offset_ma": -10})
    bench.machine.inject("tilt.current_limit")
    bench.start("tilt", 500, "LPC1000")
    bench.run(0.5)
    assert bench.number("tilt", "GRC") == 1090


@pytest.mark.parametrize(("lag_s", "overshoots"), [(0, False), (0.005, True)])
def test_the_current_limiter_lags(lag_s, overshoots):
    bench = ideal_bench({"drive.limiter_lag_s": lag_s})
    bench.send("abl", "LPC200 EN V3000")
    currents_ma = [bench.run(0.005).motor_current_ma["abl"] for _ in range(20)]
    assert (max(currents_ma) > 201, currents_ma[-1]) == (overshoots, approx(200, abs=1))


@pytest.mark.parametrize("buffer_bytes", [64, 4096])
def test_lines_are_parsed_one_after_the_other(buffer_bytes):
    bench = ideal_bench({"drive.parse_s": 0.002, "drive.input_buffer_bytes": buffer_bytes})
    assert bench.ask("pos", "SP7 AC7 DEC7 GSP", 0.0103) == b""  # four lines, and the latency
    assert bench.ask("pos", "", 0.0005) == b"7\r\n"


@pytest.mark.parametrize(("buffer_bytes", "speed_cap"), [(16, 12), (32, 12345)])
def test_a_full_buffer_loses_bytes_and_so_changes_a_command(buffer_bytes, speed_cap):
    bench = ideal_bench({"drive.parse_s": 0.002, "drive.input_buffer_bytes": buffer_bytes})
    bench.ask("pos", "LL123456789 SP12345")
    bench.machine.port("pos").write(b"\r")
    assert bench.number("pos", "GSP") == speed_cap


@pytest.mark.parametrize(
    ("drive", "start", "status"),
    [
        ("tilt", {}, 1280),
        ("tilt", {"stage_mm": -35.5}, 1024),
        ("tilt", {"stage_mm": 44.5}, 256),
        ("pos", {"rotation_deg": -3.5}, 1024),
        ("abl", {"rotation_deg": 273.5}, 256),
    ],
)
def test_wired_switches_pull_the_drives_inputs_low(drive, start, status):
    assert MachineBench(start).number(drive, "OST") == 1280
    assert MachineBench(start | {"drive.switches_wired": True}).number(drive, "OST") == status


@pytest.mark.parametrize(
    ("wired", "settings", "turns"),
    [
        (True, "HB5 HP0 HD4", (False, True)),
        (True, "HB5 HP0 HD5", (True, False)),
        (True, "HB4 HP0 HD4", (True, True)),
        (True, "HB4 HP4 HD4", (True, False)),
        (False, "HB5 HP0 HD4", (True, True)),
        (False, "HB5 HP7 HD4", (False, False)),
    ],
)
def test_an_active_input_blocks_one_way(wired, settings, turns):
    for rpm, expected in zip((-200, 200), turns, strict=True):
        bench = MachineBench({"drive.switches_wired": wired, "stage_mm": -35.5})
        bench.start("tilt", rpm, settings)
        assert (abs(bench.run(1).stage_mm + 35.5) > 0.01) == expected
