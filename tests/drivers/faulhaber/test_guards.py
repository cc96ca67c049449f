"""Each of the driver's guards, against a drive or a line that needs just that one."""

import pytest

from drivers.protocols import DriveProblem
from simulator.devices.drive_commands import _QUERIES
from tests.drivers.faulhaber.bench import HOLD, MAX_RPM, OFF, LineBench, turning

GO = turning(1000)


def answer_once(monkeypatch, query, *replies):
    usual, left = _QUERIES[query], list(replies)
    monkeypatch.setitem(_QUERIES, query, lambda *arguments: left.pop(0) if left else usual(*arguments))
    return left


def words(bench, since_s=0.0):
    return [word for _, word in bench.tap.commands(since_s)]


def rest(bench):
    """Until the line is between two idle cycles."""
    bench.until(OFF, lambda: not bench.lines[0].listening and bench.lines[0].wake_s > bench.now_s + 0.02)


def refusal(bench, demand, limit_s=5.0):
    bench.until(demand, lambda: bench.status.problem is DriveProblem.SETTING_REFUSED, limit_s)
    return bench.status.detail


def test_a_current_that_no_drive_has_is_not_believed(monkeypatch):
    bench = LineBench().cruising(1000)
    left = answer_once(monkeypatch, "GRC", 77_777, -77_777)
    assert max(status.current_ma.value for status in bench.run(GO, 0.3)) < 1500
    assert (left, bench.status.ready) == ([], True)


def test_a_motor_that_keeps_turning_is_never_ready_and_is_named(monkeypatch):
    bench = LineBench()
    monkeypatch.setitem(_QUERIES, "POS", lambda _, now_s: round(5000 * now_s))
    assert "cut its power" in refusal(bench, OFF, limit_s=6)
    assert bench.status.position_counts.valid is False


def test_a_drive_that_runs_a_program_of_its_own_is_refused(monkeypatch):
    bench = LineBench()
    monkeypatch.setitem(_QUERIES, "OST", lambda *_: 0b10)
    assert "runs a stored program" in refusal(bench, GO)
    assert bench.machine.truth().powered_s == 0


def test_a_drive_that_stops_shifting_its_origin_does_not_turn_round():
    bench = LineBench().cruising(1000)
    bench.run(GO, 0.1)
    write = bench.tap.write
    bench.tap.write = lambda data: write(data.replace(b"HO\r", b""))
    assert "does not shift its origin" in refusal(bench, turning(-1000))
    assert "V-1000" not in words(bench)


def test_a_position_that_was_held_up_is_asked_again_and_its_age_stays_true():
    bench = LineBench().ready()
    offset = bench.count_offset
    bench.run(GO, 0.3)
    bench.drives[0].write(GO, bench.now_s)
    bench.lines[0].poll(bench.now_s)
    assert bench.tap.commands()[-1][1] == "POS"
    bench.machine.advance(0.045)
    for demand in (None, GO):
        status = bench.scan(demand)
        assert status.speed_rpm == pytest.approx(1000, rel=0.05)
        counts, _, age_s = status.position_counts
        assert counts + 50_000 * age_s == pytest.approx(bench.true_counts + offset, abs=150)


def test_an_answer_that_stood_still_with_the_host_is_waited_for():
    bench = LineBench().cruising(1000)
    bench.machine.inject("tilt.reply_late")
    bench.run(GO, 0.02)
    bench.machine.advance(0.12)
    assert bench.run(GO, 0.1)[-1].link_errors == 0


def test_after_bytes_that_nobody_asked_for_no_number_is_believed_until_the_drive_has_told_its_type():
    bench = LineBench().ready()
    rest(bench)
    since_s = bench.now_s
    bench.tap.port.plant(b"12")  # The rest of it may follow the next query.
    bench.run(OFF, 0.15)
    assert words(bench, since_s)[:3] == ["V0", "DI", "GTYP"]


def test_a_port_that_stays_silent_is_opened_anew_at_the_configured_rate():
    bench = LineBench(faults=["tilt.cable_pulled"])
    bench.until(OFF, lambda: bench.tap.opens > 1, limit_s=12)
    assert bench.now_s > 10
    bench.until(OFF, lambda: bench.tap.baud != 115200)
    bench.machine.inject("tilt.unplugged")
    bench.run(OFF, 0.1)
    bench.machine.clear()
    bench.until(OFF, lambda: bench.tap.opens > 2)
    assert bench.tap.baud == 115200
    bench.ready()


def test_nothing_is_written_to_a_port_that_is_busy_with_a_handshake():
    bench = LineBench()
    bench.tap.busy = False
    bench.lines[0] = type(bench.lines[0])(bench.tap, 115200, bench.drives)
    bench.cruising(1000)
    bench.tap.busy, since_s = True, bench.now_s
    bench.run(HOLD, 0.03)
    assert bench.tap.commands(since_s) == []
    bench.tap.busy = False
    bench.scan(HOLD)
    assert bench.tap.commands(since_s)[0][1] == "V0"


def test_a_speed_whose_answer_is_lost_is_not_sent_again_behind_a_stop():
    bench = LineBench().cruising(1000)
    bench.machine.inject("tilt.replies_lost")
    bench.run(GO, 0.02)
    bench.machine.clear()
    since_s = bench.now_s
    bench.run(HOLD, 0.3)
    assert {word for word in words(bench, since_s) if word.startswith("V")} == {"V0"}


def test_after_a_lost_answer_the_mark_is_read_before_the_next_speed():
    bench = LineBench({"drive.boot_s": 0.03}).cruising(1000)
    bench.machine.inject("tilt.silent_reboot")
    bench.scan(GO)
    since_s = bench.now_s
    bench.until(GO, lambda: bench.status.problem is DriveProblem.COUNT_LOST)
    assert "V1000" not in words(bench, since_s) and "POS" not in words(bench, since_s)


def test_a_drive_that_restarted_unseen_at_rest_gets_no_power():
    bench = LineBench({"drive.boot_s": 0.0})
    bench.ready().run(OFF._replace(current_limit_ma=GO.current_limit_ma), 0.1)
    rest(bench)
    bench.machine.inject("tilt.silent_reboot")
    bench.until(GO, lambda: bench.status.problem)
    assert "EN" not in words(bench)


def test_a_demand_that_is_made_during_a_problem_is_not_followed_when_that_ends():
    bench = LineBench().ready()
    bench.machine.inject("tilt.over_voltage")
    bench.until(OFF, lambda: bench.status.problem)
    bench.scan(GO)
    bench.machine.clear()
    bench.until(GO, lambda: bench.status.ready)
    bench.run(GO, 0.2)
    assert bench.machine.truth().powered_s == 0


def test_a_fault_outlasts_a_new_contact_and_explains_a_refusal():
    bench = LineBench(faults=["tilt.over_temperature"])
    bench.until(OFF, lambda: bench.status.problem)
    bench.run(OFF, 0.3)
    bench.machine.port("tilt").write(b"APL0\r")
    assert {status.problem for status in bench.run(OFF, 1.5)} == {DriveProblem.OVER_TEMPERATURE}
    assert words(bench).count("GSER") == 2


def test_a_stop_of_the_drivers_own_brakes_before_the_power_goes():
    bench = LineBench().cruising(3000)
    bench.machine.inject("tilt.over_voltage")
    bench.until(turning(3000), lambda: not bench.emulated.powered)
    assert abs(bench.true_rpm) < 20


@pytest.mark.parametrize(("demand", "powered"), [(GO, True), (OFF, False)], ids=["turning", "off"])
def test_closing_stops_the_motor_and_leaves_it_the_power_to_brake(demand, powered):
    bench = LineBench().ready()
    bench.run(demand, 0.2)
    bench.emulated.settings |= {"EN": 1, "V": 1000}
    bench.lines[0].close()
    bench.machine.advance(0.02)
    assert (bench.emulated.settings["V"], bench.emulated.powered) == (0, powered)


@pytest.mark.parametrize("rpm", [9000, -9000])
def test_no_more_than_the_top_speed_is_sent(rpm):
    bench = LineBench().ready()
    bench.run(turning(rpm), 0.1)
    assert bench.emulated.settings["V"] == rpm * MAX_RPM / 9000


@pytest.mark.parametrize(
    ("demand", "command"),
    [
        (GO, command)
        for command in ("STEPMOD", "SOR1", "APL0", "M", "SP9000", "AC9", "DEC9", "LPC9000", "LCC9000")
    ]
    + [(OFF, command) for command in ("LL9000", "APL0")],
)
def test_a_setting_that_changes_behind_its_back_is_noticed(demand, command):
    bench = LineBench().ready()
    bench.run(demand, 0.2)
    bench.machine.port("tilt").write(f"{command}\r".encode())
    if command == "M":  # The next speed ends a move to a position, unless none arrives.
        bench.tap.drop = b"V"
    assert "answers" in refusal(bench, demand, limit_s=1.0)


def test_the_blocking_is_not_lifted_for_a_motor_that_is_to_have_no_power():
    bench = LineBench({"drive.switches_wired": True, "flash.tilt": "HB5 HP0 HD4"}).ready()
    bench.run(OFF._replace(unblocked=True), 0.3)
    assert bench.emulated.settings["HB"] == 5


def test_a_limit_that_would_lie_behind_the_drives_zero_does_not_become_the_other_one():
    bench = LineBench().ready()
    bench.run(HOLD, 0.1)
    bench.emulated.origin += round(bench.emulated.position(bench.now_s) + 40)
    bench.run(HOLD, 0.3)
    assert bench.emulated.position(bench.now_s) < -30
    bench.run(turning(5, 5), 0.1)
    assert (bench.emulated.settings["LL+"], bench.emulated.settings["LL-"]) == (1, -1)
    assert bench.status.ready


def test_a_motor_that_is_told_to_turn_does_not_count_as_standing_at_once():
    bench = LineBench().cruising(1000)
    bench.run(GO, 0.1)
    bench.machine.inject("tilt.current_limit")
    bench.until(GO, lambda: bench.status.speed_rpm == 0)
    since_s = bench.now_s
    bench.run(turning(-1000), 0.2)
    assert next(time_s for time_s, word in bench.tap.commands(since_s) if word == "HO") - since_s >= 0.015


def test_a_shift_that_arrives_without_its_tag_and_is_never_heard_of_draws_a_new_mark():
    bench = LineBench().cruising(1000)
    mark, bench.tap.drop = bench.run(GO, 0.1)[-1].mark, b"HOSP"
    while "HO" not in words(bench, bench.now_s - 0.005):
        bench.machine.advance(0.0025)
        bench.drives[0].write(turning(-200), bench.now_s)
        bench.lines[0].poll(bench.now_s)
    bench.machine.inject("tilt.replies_lost")
    bench.until(OFF, lambda: bench.status.problem)
    bench.tap.drop = b""
    bench.machine.clear()
    assert bench.ready().status.mark != mark


def test_what_arrives_before_the_query_has_gone_out_spoils_its_answer():
    bench = LineBench().cruising(1000)
    demand, since_s = turning(1000, current_ma=1100), bench.now_s
    while "LPC1100" not in words(bench, since_s):
        bench.drives[0].write(demand, bench.now_s)
        bench.machine.advance(0.001)
        bench.lines[0].poll(bench.now_s)
    bench.tap.port.plant(b"1")
    assert bench.run(demand, 0.1)[-1].link_errors == 1


def test_a_drive_that_is_switched_on_behind_its_back_is_switched_off_again():
    bench = LineBench().ready()
    bench.machine.port("tilt").write(b"EN\r")
    bench.until(OFF, lambda: bench.emulated.powered)
    assert bench.until(OFF, lambda: not bench.emulated.powered) < 1.0


def test_commands_that_were_held_back_when_the_port_went_away_are_never_sent():
    bench = LineBench().cruising(1000)
    bench.run(HOLD, 0.3)
    bench.drives[0].write(turning(1000, 10**9), bench.now_s)  # With so long a limit, the speed has to wait.
    bench.lines[0].poll(bench.now_s)
    assert words(bench)[-1].startswith("LL")
    bench.machine.inject("tilt.unplugged")
    bench.scan(OFF)
    since_s = bench.now_s
    bench.machine.clear()
    assert "V1000" not in words(bench.ready(), since_s)
