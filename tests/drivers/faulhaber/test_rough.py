"""The driver on drives that are noisy, slow, and short of buffer."""

from itertools import pairwise

import pytest

from drivers.faulhaber.outbox import DRAIN_S
from simulator import varied
from simulator.devices.drive_commands import _ACTIONS, _QUERIES
from simulator.variation import EFFECTS
from tests.drivers.faulhaber.bench import HOLD, MAX_RPM, OFF, LineBench, turning

WORST = {key: effect.worst for key, effect in EFFECTS.items()}
SMALL_BUFFER = {"drive.input_buffer_bytes": 16, "drive.parse_s": 0.002}
MACHINES = {
    "typical": {},
    "all at their worst": WORST,
    "twice the worst noise": {"drive.hall_noise_counts": 6},
    **{key: {key: value} for key, value in WORST.items() if key.startswith("drive.") or "." not in key},
    **{f"varied {seed}": varied(seed) for seed in range(10)},
}
each_machine = pytest.mark.parametrize("machine", MACHINES.values(), ids=MACHINES)
each_line = pytest.mark.parametrize("shared", [False, True], ids=["separate", "shared"])


def bench_on(machine, shared, name="tilt"):
    names = (name, *(other for other in ("pos", "abl", "tilt") if shared and other != name))
    return LineBench(machine | {"wiring.shared_line": shared}, names)


def lost_bytes(bench):
    return bench.tap.port.input_buffer.lost_bytes


@each_line
@each_machine
def test_moves_both_ways_lose_no_byte_no_reply_and_no_count(machine, shared):
    bench = bench_on(machine, shared).ready()
    mark, offset = bench.status.mark, bench.count_offset
    statuses = []
    for rpm, duration_s in ((MAX_RPM, 0.8), (-MAX_RPM, 1.2), (20, 0.8), (-300, 0.5), (300, 0.5)):
        statuses += bench.run(turning(rpm, current_ma=1500 + rpm // 10), duration_s)
    bench.switch_off()
    statuses += bench.run(OFF, 0.5)
    assert {(status.problem, status.mark, status.link_errors) for status in statuses} == {(None, mark, 0)}
    assert bench.count_offset == pytest.approx(offset, abs=30)
    assert (lost_bytes(bench), bench.machine.truth().unfenced_commands) == (0, 0)


@pytest.mark.parametrize("name", ["tilt", "pos"])
@each_machine
def test_a_standing_motor_reads_exactly_zero_promptly_and_stays_there(machine, name):
    bench = bench_on(machine, False, name).cruising(1000)
    bench.until(HOLD, lambda: bench.true_rpm == 0)
    bench.run(HOLD, 0.04 + 2 * bench.status.cycle_s)
    assert {status.speed_rpm for status in bench.run(HOLD, 2.0) + bench.run(OFF, 2.0)} == {0.0}


@each_machine
def test_a_creep_of_20_rpm_shows(machine):
    bench = bench_on(machine, False, "pos").cruising(200)
    bench.run(turning(20), 1.0)
    speeds_rpm = [status.speed_rpm for status in bench.run(turning(20), 2.0)]
    assert min(speeds_rpm) > 0
    assert sum(speeds_rpm) / len(speeds_rpm) == pytest.approx(20, abs=2)


def test_a_zero_that_is_off_by_the_hall_error_is_no_speed(monkeypatch):
    bench = LineBench().cruising(1000)
    bench.run(HOLD, 1.5)
    set_position = _ACTIONS["HO"]
    monkeypatch.setitem(_ACTIONS, "HO", lambda drive, _, now_s: set_position(drive, 20, now_s))
    assert {(status.speed_rpm, status.link_errors) for status in bench.run(OFF, 0.5)} == {(0.0, 0)}


def test_noise_far_beyond_the_assumed_is_learnt():
    bench = LineBench({"drive.hall_noise_counts": 12}).ready()
    bench.run(OFF, 3.0)
    assert {status.speed_rpm for status in bench.run(OFF, 5.0)} == {0.0}


def test_a_stalled_motor_reads_zero_although_it_is_told_to_turn():
    bench = LineBench({"drive.hall_noise_counts": 3}, faults=["tilt.current_limit"]).ready()
    assert {status.speed_rpm for status in bench.run(turning(100), 1.0)} == {0.0}


@each_line
@pytest.mark.parametrize("latency_s", [0.0, 0.006])
def test_the_longest_numbers_a_changing_limit_and_sudden_stops_fit_a_small_buffer(latency_s, shared):
    bench = bench_on(SMALL_BUFFER | {"drive.latency_s": latency_s}, shared).cruising(-MAX_RPM)
    for drive in bench.drives:  # as at the far end of the rotation's travel
        bench.machine.drives[drive.config.name].origin += 21_000_000
        drive._odometer.own_counts -= 21_000_000
        drive._odometer.origin_counts += 21_000_000
        bench.machine.drives[drive.config.name].settings["LL-"] -= 21_000_000
    since_s = bench.now_s
    for scan in range(300):
        bench.scan(OFF if scan % 97 > 90 else turning(-MAX_RPM, current_ma=1000 + 200 * (scan % 7)))
    bench.machine.advance(DRAIN_S)
    bench.lines[0].close()
    assert any("LL-21" in word for _, word in bench.tap.commands(since_s))
    assert lost_bytes(bench) == 0


@each_line
def test_the_search_for_the_baud_rate_fits_a_small_buffer(shared):
    bench = bench_on(SMALL_BUFFER, shared)
    for name in bench.names:
        bench.machine.drives[name].settings["BAUD"] = 57600
    bench.ready()
    assert lost_bytes(bench) == 0


@pytest.mark.parametrize(
    ("machine", "cycle_s", "currents_hz"),
    [
        ({}, 0.01, 50),
        ({"drive.parse_s": 0.002}, 0.015, 44),
        ({"drive.latency_s": 0.006}, 0.02, 33),
        (WORST, 0.025, 26),
    ],
)
def test_a_slow_line_states_its_cycle_from_the_start_and_its_ages_are_true(machine, cycle_s, currents_hz):
    bench = LineBench(machine).ready()
    assert bench.status.cycle_s == pytest.approx(cycle_s)
    offset = bench.count_offset
    bench.cruising(3000).run(turning(3000), 0.3)
    since_s, statuses = bench.now_s, []
    for _ in range(300):
        statuses.append(bench.scan(turning(3000)))
        counts, _, age_s = statuses[-1].position_counts
        assert age_s == pytest.approx((bench.true_counts + offset - counts) / 150_000, abs=0.002)
    words = [word for _, word in bench.tap.commands(since_s)]
    assert 3 / words.count("POS") == pytest.approx(cycle_s, rel=0.05)
    assert words.count("GRC") / 3 >= currents_hz
    assert len({status.cycle_s for status in statuses + bench.run(HOLD, 0.5) + bench.run(OFF, 0.5)}) == 1


def test_a_currents_age_is_that_of_its_sample_on_a_slow_line(monkeypatch):
    bench = LineBench(WORST).cruising(1000)
    monkeypatch.setitem(_QUERIES, "GRC", lambda _, now_s: round(now_s * 1000))  # a clock for a current
    bench.run(turning(1000), 0.1)
    for _ in range(100):
        sampled_ms, _, age_s = bench.scan(turning(1000)).current_ma
        assert age_s == pytest.approx(bench.now_s - sampled_ms / 1000, abs=0.002)


def test_a_line_that_slows_down_changes_its_cycle_only_once_the_motor_is_off():
    bench = LineBench().cruising(1000)
    bench.machine.set("drive.latency_s", 0.006)
    cycles_s = [status.cycle_s for status in bench.run(turning(1000), 5.0) + bench.run(HOLD, 0.5)]
    assert all(earlier == later == 0.01 for earlier, later in pairwise(cycles_s))
    assert bench.run(OFF, 0.3)[-1].cycle_s == 0.02
