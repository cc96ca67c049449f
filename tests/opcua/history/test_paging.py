"""Which values a raw read returns, against worked cases and against a plain list."""

from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.opcua.history.database import Database, Record
from controller.opcua.history.paging import Allowance, Cursor, read_values
from controller.opcua.history.records import encode_value, to_us

T0 = datetime(2026, 3, 1, tzinfo=UTC)
ROOMY = Allowance(rows=1000, size_bytes=1_000_000)


def at(second):
    return None if second is None else T0 + timedelta(seconds=second)


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    database = Database(tmp_path_factory.mktemp("paging") / "history.sqlite", 10**8, now_us=lambda: 0)
    fill(database, "worked", [0, 2, 3, 5, 6])
    yield database
    database.close()


def fill(database, series, seconds):
    values = [ua.DataValue(ua.Variant(index), SourceTimestamp=at(s)) for index, s in enumerate(seconds)]
    database.append([Record(series, to_us(v.SourceTimestamp), encode_value(v)) for v in values], 0)


def pages(database, series, start, end, count, bounds, allowance=ROOMY):
    cursor = Cursor.begin(at(start), at(end), count, bounds)
    for _ in range(100):
        page = read_values(database, series, cursor, allowance)
        yield page.items
        if page.rest is None:
            return
        cursor = Cursor.resume(page.rest.point(series), series)
    pytest.fail("paging does not end")


def label(value):
    second = int((value.SourceTimestamp - T0).total_seconds())
    return f"no bound at {second}" if value.StatusCode.name == "BadBoundNotFound" else second


@pytest.mark.parametrize("count", [0, 1, 2, 3])
@pytest.mark.parametrize(
    ("start", "end", "without_bounds", "with_bounds"),
    [
        (0, 5, [0, 2, 3], [0, 2, 3, 5]),
        (1, 4, [2, 3], [0, 2, 3, 5]),
        (5, 0, [5, 3, 2], [5, 3, 2, 0]),
        (4, 1, [3, 2], [5, 3, 2, 0]),
        (-1, 5, [0, 2, 3], ["no bound at -1", 0, 2, 3, 5]),
        (1, 7, [2, 3, 5, 6], [0, 2, 3, 5, 6, "no bound at 7"]),
        (5, 5, [5], [5, 6]),
        (4, 4, [], [3, 5]),
        (8, 9, [], [6, "no bound at 9"]),
        (4, None, [5, 6], [3, 5, 6, "no bound at 7"]),
        (None, 3, [3, 2, 0], [3, 2, 0, "no bound at -1"]),
    ],
)
def test_time_domain_and_bounds(database, start, end, count, without_bounds, with_bounds):
    for bounds, expected in ((False, without_bounds), (True, with_bounds)):
        read = list(pages(database, "worked", start, end, count, bounds))
        assert [label(value) for page in read for value in page] == expected
        assert all(len(page) == count for page in read[:-1])


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    seconds=st.lists(st.integers(0, 4), max_size=20),
    ends=st.lists(st.integers(-1, 5), min_size=2, max_size=2, unique=True),
    count=st.integers(0, 5),
    allowance=st.builds(Allowance, st.integers(1, 6), st.integers(1, 200)),
)
def test_pages_join_up_whatever_the_ties_and_the_order_of_writing(database, seconds, ends, count, allowance):
    start, end = ends
    series = repr(seconds)
    if not next(pages(database, series, -1, None, 1, False)):
        fill(database, series, seconds)
    inside = range(start, end, 1 if start < end else -1)
    expected = sorted(((s, index) for index, s in enumerate(seconds) if s in inside), reverse=start > end)
    read = list(pages(database, series, start, end, count, False, allowance))
    assert [(label(value), value.Value.Value) for page in read for value in page] == expected
    assert max(map(len, read)) <= min(count or allowance.rows, allowance.rows)
