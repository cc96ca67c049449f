"""What the core relies on while nothing is wrong."""

import copy
from itertools import pairwise

import pytest

from drivers.common.config import DriveConfig
from drivers.faulhaber import FaulhaberDrive, Line
from tests.drivers.faulhaber.bench import (
    HOLD,
    MAX_RPM,
    NOISE_SPREAD_COUNTS,
    OFF,
    RAMP_TURNS_S2,
    LineBench,
    turning,
)

ALL = ("tilt", "pos", "abl")
WIRINGS = {
    "115200": ({}, ("tilt",)),
    "38400": ({"wiring.baud": 38400}, ("tilt",)),
    "9600": ({"wiring.baud": 9600}, ("tilt",)),
    "115200 shared": ({"wiring.shared_line": True}, ALL),
    "9600 shared": ({"wiring.shared_line": True, "wiring.baud": 9600}, ALL),
}
each_wiring = pytest.mark.parametrize(("overrides", "names"), WIRINGS.values(), ids=WIRINGS)


def gaps_s(bench, ending, since_s):
    times = [t for t, word in bench.tap.commands(since_s) if word.endswith(ending)]
    return [later - earlier for earlier, later in pairwise(times)]


def test_start_up_stops_first_then_writes_every_setting_but_never_the_flash():
    bench = LineBench(serials=True).ready()
    assert bench.tap.writes[0][1].startswith(b"ANSW0\rV0\rDI\r")
    wanted = {"SP": MAX_RPM, "AC": RAMP_TURNS_S2, "DEC": RAMP_TURNS_S2, "LPC": 100, "LCC": 100, "APL": 1}
    wanted |= {"LL+": 1, "LL-": -1, "EN": 0, "ANSW": 0}
    assert {key: bench.emulated.settings[key] for key in wanted} == wanted
    assert bench.status.identity == "MCBL3006S-RS 451600103"
    assert bench.status.temperature_c[:2] == (30, True)
    assert bench.status.link_errors == 0
    truth = bench.machine.truth()
    assert (truth.flash_writes, truth.powered_s) == (0, 0)


def test_the_current_limit_and_the_fence_are_read_back_before_the_first_speed():
    bench = LineBench().ready()
    started_s = bench.now_s
    bench.run(turning(500, current_ma=900), 0.1)
    words = [word for _, word in bench.tap.commands(started_s)]
    order = [words.index(word) for word in ("LPC900", "GPC", "GCC", "EN", "GPL", "V500")]
    assert order == sorted(order)
    assert words[words.index("EN") - 1] == "V0"


def test_a_new_current_limit_acts_within_two_scans_and_zero_leaves_it_while_off():
    bench = LineBench().cruising(1000)
    bench.run(turning(1000, current_ma=1100), 0.02)
    assert (bench.emulated.settings["LPC"], bench.emulated.settings["LCC"]) == (1100, 1100)
    bench.switch_off()
    bench.run(OFF, 0.3)
    assert bench.emulated.settings["LPC"] == HOLD.current_limit_ma


def test_a_current_limit_that_keeps_changing_starves_nothing():
    bench = LineBench().ready()
    for scan in range(80):
        bench.scan(turning(1000, current_ma=1000 + scan))
    assert bench.true_rpm == pytest.approx(1000, abs=20)
    assert max(gaps_s(bench, "OST", bench.now_s - 0.6)) < 0.3


@pytest.mark.parametrize(("latency_s", "parse_s"), [(0.001, 0.0005), (0.002, 0.0005), (0.003, 0.0)])
def test_each_scan_sends_a_speed_and_brings_a_position_of_known_age(latency_s, parse_s):
    bench = LineBench({"drive.latency_s": latency_s, "drive.parse_s": parse_s}).ready()
    offset = bench.count_offset
    bench.run(turning(3000), 0.4)
    started_s = bench.now_s
    for _ in range(50):
        position = bench.scan(turning(3000)).position_counts
        true_age_s = (bench.true_counts + offset - position.value) / (3000 * 50)
        assert position.age_s == pytest.approx(true_age_s, abs=0.002)
        assert bench.status.speed_rpm == pytest.approx(3000, rel=0.05)
    for ending, longest_s in (("V3000", 0.0125), ("POS", 0.0125), ("GRC", 0.0325), ("CST", 0.15)):
        assert max(gaps_s(bench, ending, started_s)) <= longest_s + 1e-9
    assert len(gaps_s(bench, "POS", started_s)) == 49


@each_wiring
def test_the_cycle_is_as_stated_and_the_line_is_never_overrun(overrides, names):
    bench = LineBench(overrides, names)
    cycle_s = bench.status.cycle_s
    bench.cruising(300)
    started_s = bench.now_s
    bench.run(turning(300), 8 * cycle_s)
    prefix = bench.drives[0].config.node or ""
    assert max(gaps_s(bench, f"{prefix}POS", started_s)) == pytest.approx(cycle_s, rel=0.26)
    assert (bench.status.cycle_s, bench.status.link_errors) == (cycle_s, 0)
    byte_s, free_s = 10 / bench.lines[0].baud, 0.0
    for time_s in sorted({t for t, _ in bench.tap.writes}):
        assert time_s >= free_s - 1e-9
        free_s = time_s + byte_s * sum(len(data) for t, data in bench.tap.writes if t == time_s)


@each_wiring
def test_the_count_is_unbroken_through_reversals_and_power_off(overrides, names):
    bench = LineBench(overrides, names).ready()
    mark, offset = bench.status.mark, bench.count_offset
    for rpm in (300, -200, 100):
        bench.until(turning(rpm), lambda rpm=rpm: abs(bench.true_rpm - rpm) < 5)
    bench.switch_off()
    parked = bench.status
    bench.run(OFF, 0.5)
    assert bench.count_offset == pytest.approx(offset, abs=3)
    assert (bench.status.mark, bench.status.origin_counts) == (mark, parked.origin_counts)
    assert bench.status.position_counts.value == pytest.approx(
        parked.position_counts.value, abs=NOISE_SPREAD_COUNTS
    )
    assert (bench.emulated.settings["LL+"], bench.emulated.settings["LL-"]) == (1, -1)
    assert bench.machine.truth().unfenced_commands == 0


def test_the_speed_reads_exactly_zero_soon_after_standstill():
    bench = LineBench().cruising(1000)
    bench.until(HOLD, lambda: abs(bench.true_rpm) < 1)
    bench.run(HOLD, 0.02)
    assert {status.speed_rpm for status in bench.run(HOLD, 0.2)} == {0.0}


@pytest.mark.parametrize(("demand", "first"), [(HOLD, b"V0\r"), (OFF, b"V0\rDI\r")])
def test_a_stop_does_not_wait_for_the_answer_in_flight(demand, first):
    bench = LineBench().cruising(1000)
    bench.machine.inject("tilt.reply_late")
    bench.run(turning(1000), 0.02)
    asked_s = bench.now_s
    bench.scan(demand)
    assert next(write for write in bench.tap.writes if write[0] >= asked_s) == (asked_s, first)


def test_at_rest_the_line_is_mostly_silent():
    bench = LineBench().ready()
    started_s = bench.now_s
    bench.run(OFF, 2.0)
    assert 15 <= len(gaps_s(bench, "POS", started_s)) <= 20


def test_a_copy_runs_on_exactly_like_the_original():
    bench = LineBench().cruising(500)
    twin = copy.deepcopy(bench)
    assert twin.run(turning(-500), 0.2) == bench.run(turning(-500), 0.2)


@pytest.mark.parametrize("other_node", [1, None, 0])
def test_drives_on_one_port_need_a_node_each(other_node):
    nodes = {"pos": 1, "abl": other_node}
    drives = [FaulhaberDrive(DriveConfig(name, node, None, 4500, 300)) for name, node in nodes.items()]
    with pytest.raises(ValueError, match=r"pos and abl share a port.* 1 to 255"):
        Line(None, 115200, drives)
