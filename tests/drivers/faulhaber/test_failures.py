"""How drives and links fail, on drives that differ in every unconfirmed behaviour."""

import pytest

from drivers.protocols import DriveProblem
from simulator import load_parameters, varied
from tests.drivers.faulhaber.bench import HOLD, NOISE_SPREAD_COUNTS, OFF, LineBench, turning

GO = turning(1000)
SWITCHES = [f"drive.{key}" for key, value in load_parameters().drive if isinstance(value, bool)]
# Every switch is on in one variant and off in another, and the third mixes them.
VARIANTS = {
    "all on": dict.fromkeys(SWITCHES, True)
    | {"drive.answer_mode": 2, "drive.limit_braking": "ahead", "drive.limit_zero": "upper"},
    "all off": dict.fromkeys(SWITCHES, False)
    | {"drive.answer_mode": 0, "drive.limit_braking": "crossing", "drive.limit_zero": "lower"},
    "mixed": varied(1) | {"drive.answer_mode": 1, "drive.limit_zero": "ignored"},
}


@pytest.fixture(params=VARIANTS.values(), ids=VARIANTS)
def variant(request):
    return request.param


@pytest.fixture
def bench(variant):
    return LineBench(variant).cruising(1000)


def assert_stays_off_until_asked_again(bench):
    bench.until(GO, lambda: bench.status.ready and abs(bench.true_rpm) < 1)
    bench.run(GO, 0.2)
    stopped = bench.true_counts
    bench.run(GO, 0.3)
    assert not bench.emulated.powered and not bench.status.enabled
    assert bench.true_counts == stopped
    bench.cruising(1000)
    assert bench.machine.truth().unfenced_commands == 0


@pytest.mark.parametrize("fault", ["reply_split", "reply_late", "stale_line", "noise"])
def test_a_spoilt_reply_is_never_taken_for_an_answer(variant, fault):
    bench = LineBench(variant).ready()
    offset = bench.count_offset
    bench.run(GO, 0.3)
    usual_ma = bench.status.current_ma.value
    for scans in (25, 26, 27):
        bench.machine.inject(f"tilt.{fault}")
        for _ in range(scans):
            status = bench.scan(GO)
            position = status.position_counts
            assert status.ready
            assert position.value + 50_000 * position.age_s == pytest.approx(
                bench.true_counts + offset, abs=200
            )
            assert status.current_ma.value == pytest.approx(usual_ma, rel=0.5)
    bench.machine.clear()
    assert bench.run(GO, 0.2)[-1].position_counts.age_s < 0.02
    assert fault == "stale_line" or bench.status.link_errors > 0


def test_a_stale_line_that_looks_like_a_position_is_not_one():
    bench = LineBench().ready()
    position = bench.run(HOLD, 0.1)[-1].position_counts.value
    for tick in range(400):
        if tick % 13 == 0:
            bench.machine.port("tilt").plant(b"%d\r\n" % (bench.emulated.position(bench.now_s) + 80))
        bench.drives[0].write(HOLD, bench.now_s)
        bench.lines[0].poll(bench.now_s)
        bench.machine.advance(0.0025)
        assert bench.status.position_counts.value == pytest.approx(position, abs=NOISE_SPREAD_COUNTS)
        assert bench.status.problem is None


def test_with_its_replies_lost_the_drive_is_stopped_blind_and_the_reading_is_kept(bench):
    bench.machine.inject("tilt.replies_lost")
    last = bench.scan(GO)
    assert 0.2 < bench.until(GO, lambda: bench.status.problem is DriveProblem.NO_LINK) < 0.4
    assert bench.status.position_counts[:2] == (last.position_counts.value, False)
    bench.run(GO, 0.4)
    assert (bench.emulated.settings["V"], bench.emulated.powered) == (0, False)
    bench.machine.clear()
    assert_stays_off_until_asked_again(bench)
    assert bench.status.mark == last.mark


def test_a_stop_that_is_lost_with_the_replies_is_repeated(bench):
    bench.machine.inject("tilt.replies_lost")
    bench.tap.drop, bench.tap.drops_left = b"V0", 1
    assert bench.until(HOLD, lambda: bench.emulated.settings["V"] == 0) < 0.1


def test_a_port_with_nothing_behind_it_says_so():
    bench = LineBench(faults=["tilt.cable_pulled"])
    assert bench.run(OFF, 0.3)[-1].problem is None
    assert bench.until(OFF, lambda: bench.status.problem is DriveProblem.NO_LINK) < 3.5
    assert "The tilt drive does not answer" in bench.status.detail
    assert (bench.status.mark, bench.status.position_counts.valid) == (0, False)


def test_swapped_cables_are_told_by_serial_number_and_nothing_is_set_up(variant):
    bench = LineBench(variant, ("pos", "abl"), ["cables.swapped"], serials=True)
    status = bench.run(GO, 0.6)[-1]
    assert (status.ready, status.problem) == (False, DriveProblem.WRONG_DRIVE)
    assert "451600101, but 451600102 answers" in status.detail
    assert bench.emulated.settings["SP"] == bench.emulated.flash["SP"]
    assert bench.machine.truth().powered_s == 0


@pytest.mark.parametrize("fault", ["enabled", "other_answer_mode", "other_baud", "other_control_mode"])
def test_a_drive_that_boots_in_an_odd_state_is_stopped_and_set_up(variant, fault):
    bench = LineBench(variant, faults=[f"tilt.boots_{fault}"])
    bench.machine.advance(0.7)
    bench.scan(OFF)
    assert not bench.emulated.powered
    bench.ready()
    wanted = {"EN": 0, "V": 0, "ANSW": 0, "BAUD": 115200, "MODE": 0, "SOR": 0, "APL": 1}
    assert {key: bench.emulated.settings[key] for key in wanted} == wanted
    truth = bench.cruising(1000).machine.truth()
    assert (truth.flash_writes, truth.unfenced_commands) == (0, 0)


@pytest.mark.parametrize("fault", ["reboot", "silent_reboot", "boots_enabled", "boots_other_baud"])
@pytest.mark.parametrize("demand", [GO, OFF], ids=["moving", "at rest"])
def test_a_reboot_is_noticed_and_the_drive_set_up_again(variant, fault, demand):
    bench = LineBench(variant).ready()
    mark = bench.run(demand, 0.2)[-1].mark
    bench.machine.inject(f"tilt.{fault}")
    assert bench.until(demand, lambda: bench.status.problem) < 0.5
    if demand.enable:
        assert_stays_off_until_asked_again(bench)
    assert bench.ready().status.mark != mark
    assert (bench.emulated.settings["APL"], bench.emulated.settings["SP"]) == (1, 4000)


@pytest.mark.parametrize("demand", [GO, HOLD, OFF], ids=["moving", "holding", "off"])
def test_a_reboot_too_quick_to_lose_a_reply_is_noticed(demand):
    bench = LineBench({"drive.boot_s": 0.0}).ready()
    bench.run(demand, 0.2)
    bench.machine.inject("tilt.silent_reboot")
    assert bench.until(demand, lambda: bench.status.problem) <= 0.15
    assert "has restarted" in bench.status.detail


def test_a_power_stage_that_drops_out_is_not_switched_on_again(bench):
    bench.machine.port("tilt").write(b"DI\r")
    assert bench.until(GO, lambda: bench.status.problem is DriveProblem.POWER_LOST) <= 0.15
    assert "power stage off" in bench.status.detail
    assert_stays_off_until_asked_again(bench)


def test_a_motor_stopped_during_a_power_cut_does_not_resume(bench):
    bench.machine.inject("power.motor_cut")
    bench.until(GO, lambda: bench.status.speed_rpm < 100)  # which is how the core learns of the cut
    bench.switch_off()
    stopped = bench.true_counts
    bench.machine.clear()
    bench.run(OFF, 0.2)
    bench.run(HOLD, 0.2)
    assert bench.true_counts == pytest.approx(stopped, abs=2)


@pytest.mark.parametrize("problem", [DriveProblem.OVER_TEMPERATURE, DriveProblem.OVER_VOLTAGE])
def test_a_drive_fault_is_named_for_as_long_as_it_lasts(bench, problem):
    bench.machine.inject(f"tilt.{problem.value}")
    assert bench.until(GO, lambda: bench.status.problem) <= 0.15
    assert {(status.problem, status.ready) for status in bench.run(GO, 0.8)} == {(problem, False)}
    assert (bench.emulated.settings["V"], bench.emulated.settings["EN"]) == (0, 0)
    bench.machine.clear()
    assert_stays_off_until_asked_again(bench)


def test_a_lasting_current_limit_shows_in_the_current_and_the_speed(bench):
    bench.machine.inject("tilt.current_limit")
    status = bench.run(GO, 0.5)[-1]
    assert status.current_ma.value == pytest.approx(GO.current_limit_ma, rel=0.05)
    assert status.speed_rpm < 500


def test_an_unplugged_adapter_is_retried_slowly_and_nothing_moves_when_it_returns(bench):
    mark = bench.status.mark
    bench.machine.inject("tilt.unplugged")
    status = bench.scan(GO)
    assert (status.problem, status.position_counts.valid) == (DriveProblem.NO_LINK, False)
    assert "unplugged" in status.detail
    bench.run(GO, 2.0)
    assert bench.tap.opens <= 10
    assert (bench.status.mark, abs(bench.true_rpm) < 1) == (mark, True)
    bench.machine.clear()
    assert_stays_off_until_asked_again(bench)
    assert bench.status.mark == mark


@pytest.mark.parametrize("fault", ["cable_pulled", "reply_split", "reply_late"])
def test_trouble_with_one_drive_of_a_shared_line_leaves_the_others_answering(fault):
    bench = LineBench({"wiring.shared_line": True}, ("tilt", "pos", "abl")).cruising(300)
    bench.machine.inject(f"abl.{fault}")
    assert {status.problem for status in bench.run(turning(300), 1.5)} == {None}
    assert (bench.drives[2].read(bench.now_s).problem is DriveProblem.NO_LINK) == (fault == "cable_pulled")
    assert bench.machine.truth().unfenced_commands == 0
