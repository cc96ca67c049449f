"""The outbox's pacing and the line's timing, with the times that the test chooses."""

import math

import pytest

from drivers.faulhaber.outbox import Outbox
from drivers.faulhaber.timing import Timing

BAUD, BYTE_S = 100_000, 0.0001


def test_lines_that_fit_the_buffer_go_together_and_the_next_waits_until_its_bytes_find_room():
    outbox = Outbox(BAUD)
    outbox.put(("LL123456", "V12", "POS"), None, ends_in_query=True)
    assert (outbox.take(1.0), outbox.query_sent_s) == (b"LL123456\rV12\r", math.inf)
    assert outbox.due_s == pytest.approx(1.0 + 9 * BYTE_S + 0.0025 - 3 * BYTE_S)
    assert outbox.take(outbox.due_s - 1e-6) == b""
    assert outbox.take(due_s := outbox.due_s) == b"POS\r"
    assert outbox.query_sent_s == outbox.busy_until_s == pytest.approx(due_s + 4 * BYTE_S)


def test_a_stop_behind_a_query_keeps_its_place_in_the_buffer_when_that_is_answered():
    outbox = Outbox(BAUD)
    outbox.put(("V12345", "POS"), None, ends_in_query=True)
    outbox.take(0.0)
    outbox.put(("V0",), None)
    assert outbox.take(0.0) == b"V0\r"
    assert (outbox.query_sent_s, outbox.busy_until_s) == pytest.approx((11 * BYTE_S, 14 * BYTE_S))
    outbox.answered()
    outbox.put(("LL123456", "V12", "POS"), None, ends_in_query=True)
    assert (outbox.take(0.002), outbox.query_sent_s) == (b"LL123456\rV12\r", math.inf)


def test_an_answer_shows_that_the_buffer_is_empty():
    outbox = Outbox(BAUD)
    for answered, sent in ((False, b"LL123456\rPOS\r"), (True, b"LL123456\rPOS\r"), (False, b"")):
        if answered:
            outbox.answered()
        outbox.put(("LL123456", "POS"), None, ends_in_query=True)
        assert outbox.take(0.0) == sent


@pytest.mark.parametrize(
    ("usual_s", "this_s", "delay_s"),
    [
        (0.003, 0.003, 0.00175),
        (0.003, 0.015, 0.00175),
        (0.005, 0.003, 0.00175),
        (0.001, 0.001, 0),
        (0.016, 0.016, 0.01),
    ],
)
def test_a_sample_is_placed_by_the_recent_turnarounds_of_its_query(usual_s, this_s, delay_s):
    timing = Timing(115200, [None])
    for turnaround_s in [0.009] * 30 + [usual_s] * 6:
        timing.sample_delay_s("POS", turnaround_s)
        timing.sample_delay_s("GRC", 0.009)
    assert timing.sample_delay_s("POS", this_s) == pytest.approx(delay_s)


@pytest.mark.parametrize(
    ("baud", "nodes", "cycle_s"),
    [(115200, [None], 0.01), (9600, [None], 0.06), (9600, [1, 2, 3], 0.17), (9600, [100, 2, 3], 0.2)],
)
def test_the_cycle_is_never_less_than_a_good_lines(baud, nodes, cycle_s):
    timing = Timing(baud, nodes)
    for _ in range(200):
        timing.note_step(0.001)
    assert timing.cycle_s == pytest.approx(cycle_s)


def test_three_steps_give_a_guess_which_motion_replaces_and_then_the_slowest_second_counts():
    timing = Timing(115200, [None])

    def after(steps, step_s):
        for _ in range(steps):
            timing.note_step(step_s)
        timing.guess()
        return round(timing.cycle_s, 4)

    assert (after(2, 0.02), after(1, 0.02)) == (0.01, 0.04)
    assert (after(197, 0.0078), after(199, 0.0105), after(1, 0.0105), after(400, 0.005)) == (
        0.015,
        0.015,
        0.02,
        0.02,
    )
    assert after(200, 0.0106) == 0.025
