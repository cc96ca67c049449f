"""While the mark stays the same, the count is unbroken."""

import copy

import pytest

from tests.drivers.faulhaber.bench import NOISE_SPREAD_COUNTS, OFF, LineBench, turning


def moved_and_off():
    bench = LineBench().cruising(1000)
    bench.switch_off()
    return bench, bench.status


def test_a_restarted_host_resumes_the_count():
    bench, before = moved_and_off()
    bench.start_host(resume=(before.mark, before.origin_counts))
    assert bench.status.mark == 0
    after = bench.ready().status
    assert (after.mark, after.origin_counts) == (before.mark, before.origin_counts)
    assert before.position_counts.value > 100
    assert after.position_counts.value == pytest.approx(before.position_counts.value, abs=NOISE_SPREAD_COUNTS)


@pytest.mark.parametrize("at_rotor_angle", [False, True])
def test_the_old_mark_is_never_shown_for_a_drive_that_restarted_meanwhile(at_rotor_angle):
    bench, before = moved_and_off()
    bench.machine.set("drive.boots_at_rotor_angle", at_rotor_angle)
    bench.machine.inject("tilt.silent_reboot")
    bench.machine.advance(1.0)
    bench.start_host(resume=(before.mark, before.origin_counts))
    statuses = bench.run(OFF, 0.5)
    assert statuses[-1].ready
    assert before.mark not in {status.mark for status in statuses}


def test_a_host_killed_during_a_reversal_resumes_truly_until_the_shift_begins_and_never_after():
    bench, stored = moved_and_off()
    offset = bench.count_offset
    bench.run(turning(200, 1000), 0.3)
    started_s, outcomes = bench.now_s, set()
    while bench.true_rpm > -50:
        bench.scan(turning(-200, 1000))
        shifted = any(word.startswith("HOSP") for _, word in bench.tap.commands(started_s))
        twin = copy.deepcopy(bench)
        twin.machine.advance(0.5)
        twin.start_host(resume=(stored.mark, stored.origin_counts))
        assert (twin.ready().status.mark == stored.mark) != shifted
        assert shifted or twin.count_offset == pytest.approx(offset, abs=10)
        outcomes.add(shifted)
    assert outcomes == {False, True}


def test_a_shift_whose_outcome_was_never_heard_draws_a_new_mark():
    bench = LineBench().cruising(200)
    mark, started_s = bench.status.mark, bench.now_s
    while "HO" not in [word for _, word in bench.tap.commands(started_s)]:
        bench.machine.advance(0.0025)
        bench.drives[0].write(turning(-200), bench.now_s)
        bench.lines[0].poll(bench.now_s)
    bench.machine.inject("tilt.replies_lost")
    bench.run(OFF, 0.6)
    bench.machine.clear()
    assert bench.ready().status.mark != mark


def test_a_count_that_someone_else_has_set_draws_a_new_mark():
    bench = LineBench().ready()
    mark = bench.status.mark
    bench.machine.port("tilt").write(b"HO5000000\r")
    for status in bench.run(OFF, 1.0):
        assert status.mark != mark or abs(status.position_counts.value) < 3000
    assert bench.ready().status.mark != mark
