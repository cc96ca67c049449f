import random
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.common.config import DriveConfig
from drivers.faulhaber import FaulhaberDrive, Line, wire

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
fragments = st.one_of(
    st.binary(max_size=100), st.sampled_from([b"\r\n", b"\r", b"\n", b"-", b"768", b"\x11"])
)
streams = st.lists(fragments, max_size=20).map(b"".join)
cuts = st.lists(st.integers(0, 300), max_size=8)


def replies(data, cuts=()):
    splitter, edges = wire.ReplySplitter(), [0, *sorted(cuts), None]
    found = [reply for start, end in pairwise(edges) for reply in splitter.feed(data[start:end])]
    assert len(splitter.unfinished) <= wire.LONGEST_REPLY + 2
    return found


@seeded
@given(streams, cuts)
def test_any_bytes_give_the_same_replies_wherever_they_are_split(data, cuts):
    assert replies(data, cuts) == replies(data)


@seeded
@given(streams, cuts)
def test_a_number_is_found_only_where_a_whole_line_spells_it(data, cuts):
    lines = data.translate(None, b"\x11\x13").split(b"\n")[:-1]
    for line, reply in zip(lines, replies(data, cuts), strict=True):
        if (value := wire.number(reply)) is not None:
            assert line == b"%d\r" % value


@seeded
@given(streams, st.lists(st.integers(-(2**31), 2**31), min_size=1, max_size=5), cuts)
def test_numbers_get_through_after_any_garbage(garbage, values, cuts):
    data = garbage + b"\n" + b"".join(b"%d\r\n" % value for value in values)
    assert [wire.number(reply) for reply in replies(data, cuts)[-len(values) :]] == values


@pytest.mark.parametrize("text", ["", "-", "-0", "007", "+5", " 5", "1_000", "1.0", "٣", "1" * 11, "OK"])
def test_what_no_drive_would_send_is_no_number(text):
    assert wire.number(text) is None


@pytest.mark.parametrize(
    "text", ["OK", "Unknown command", "v,0: OK", "answ,0: OK", "p", "1280", wire.GARBLED]
)
def test_an_acknowledgement_is_not_taken_for_the_type(text):
    assert not wire.could_be_type(text)


class Babbler:
    def __init__(self, chunks):
        self.chunks, self.heard = list(chunks), b""

    def open(self): ...

    def close(self): ...

    def write(self, data):
        self.heard += data

    def read(self):
        return self.chunks.pop() if self.chunks else b""


@settings(seeded, max_examples=40)
@given(st.lists(st.one_of(fragments, st.sampled_from([b"", b"MCBL\r\n", b"0\r\n"])), max_size=100))
def test_a_babbling_port_never_makes_a_drive_ready(chunks):
    drive = FaulhaberDrive(DriveConfig("tilt", None, None, 4000, 430), rng=random.Random(0))
    port = Babbler(chunks)
    line = Line(port, 115200, [drive])
    for tick in range(120):
        line.poll(tick * 0.01)
        status = drive.read(tick * 0.01)
        assert not status.ready and not status.position_counts.valid
    assert port.heard.startswith(b"ANSW0\rV0\rDI\r")
