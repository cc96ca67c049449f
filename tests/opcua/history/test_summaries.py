"""Summaries give what the records would, and outlast them."""

import contextlib
import math
import random
import sqlite3

import pytest
from asyncua import ua

from controller.opcua.history.database import Database, Record
from controller.opcua.history.records import EVENT_SERIES, decode_value, encode_value, from_us, number_in
from controller.opcua.history.summaries import SPANS_US

DAY_US, HOUR_US, MINUTE_US = SPANS_US
FIRST_US = 20_000 * DAY_US


def record(time_us, value, series="angle"):
    time = from_us(FIRST_US + time_us)
    status = ua.StatusCode(ua.StatusCodes.BadNoData if value is None else ua.StatusCodes.Good)
    data = ua.DataValue(ua.Variant(value), status, SourceTimestamp=time, ServerTimestamp=time)
    return Record(series, FIRST_US + time_us, encode_value(data))


def opened(folder, max_bytes=10**8):
    return contextlib.closing(Database(folder / "history.sqlite", max_bytes, lambda: 2**60))


def between(database, start_us, end_us, series="angle"):
    return database.summaries.of(series).between(FIRST_US + start_us, FIRST_US + end_us)


def drawn_values():
    """In bursts over four days, with equal times, Bad values, and a clock that was set back."""
    draw = random.Random(1)
    bursts = [draw.randrange(4 * DAY_US) for _ in range(150)]
    times_us = [burst + 10**6 * draw.randrange(90) for burst in bursts for _ in range(20)]
    return [(time_us, None if draw.random() < 0.1 else draw.uniform(-9, 9)) for time_us in times_us]


def assert_as_the_records(database, values):
    draw = random.Random(2)
    in_order = sorted(values, key=lambda each: each[0])
    for _ in range(200):
        grain_us = draw.choice((1, *SPANS_US))
        start_us = draw.choice(values)[0] // grain_us * grain_us
        end_us = start_us + grain_us * draw.randrange(1, 1 + max(draw.choice(SPANS_US) * 3 // grain_us, 1))
        inside = [value for time_us, value in in_order if start_us <= time_us < end_us]
        good = [value for value in inside if value is not None]
        summary, exact = between(database, start_us, end_us)
        assert (summary.low, summary.high) == (min(good, default=None), max(good, default=None))
        assert (summary.count_good, summary.last, exact) == (len(good), inside[-1], True)
        assert summary.total == pytest.approx(sum(good))


def test_any_stretch_of_time_is_summarised_as_its_records_are(tmp_path):
    values = drawn_values()
    with opened(tmp_path) as database:
        for first in range(0, len(values), 70):
            database.append([record(*each) for each in values[first : first + 70]], 0)
        assert_as_the_records(database, values)


def test_a_file_of_format_1_is_summarised_once_while_new_records_come(tmp_path):
    values = drawn_values()
    with opened(tmp_path) as database:
        database.append([record(*each) for each in values[:2500]], 0)
    with contextlib.closing(sqlite3.connect(tmp_path / "history.sqlite")) as sql:
        sql.executescript(
            "DROP TABLE summaries; DROP TABLE dropped; DROP TABLE unsummarised; PRAGMA user_version = 1"
        )
    with opened(tmp_path) as database:
        assert database.catch_up()
        database.append([record(*each) for each in values[2500:]], 0)
    with opened(tmp_path) as database:
        assert not database.catch_up()
        assert not database.catch_up()
        assert_as_the_records(database, values)


def test_a_file_of_format_1_at_its_size_limit_loses_no_record_to_its_summaries(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.opcua.history.database._SPARE_BYTES", 0)  # as for a large limit
    path = tmp_path / "history.sqlite"
    with opened(tmp_path) as database:
        database.append([record(n * 10**7, 1.0, f"s{s}") for n in range(500) for s in range(20)], 0)
    with contextlib.closing(sqlite3.connect(path)) as sql:
        sql.executescript(
            "DROP TABLE summaries; DROP TABLE dropped; DROP TABLE unsummarised; PRAGMA user_version = 1"
        )
        sql.execute("VACUUM")
    with opened(tmp_path, int(path.stat().st_size / 0.75)) as database:
        while database.catch_up() | database.trim():
            pass
    with contextlib.closing(sqlite3.connect(path)) as sql:
        assert sql.execute("SELECT count(*) FROM records").fetchone() == (10_000,)


def test_a_year_outlasts_its_records_within_the_size_limit(tmp_path):
    with opened(tmp_path, 12_000_000) as database:
        for day in range(365):
            today = [record(day * DAY_US + hour * HOUR_US, float(day)) for hour in (1, 2)]
            database.append([*today, Record(EVENT_SERIES, FIRST_US + day * DAY_US, bytes(100_000))], 0)
            while database.trim():
                pass
        assert (tmp_path / "history.sqlite").stat().st_size < 12_000_000
        assert database.complete_since_us > FIRST_US + 250 * DAY_US
        days = database.summaries.of("angle")
        found = [days.between(FIRST_US + day * DAY_US, FIRST_US + (day + 1) * DAY_US) for day in range(365)]
        assert [(summary.mean, exact) for summary, exact in found] == [(day, True) for day in range(365)]
        assert days.rows_read == 365
        # Of the first day, not even the hours are left.
        summary, exact = between(database, HOUR_US, HOUR_US + MINUTE_US)
        assert (summary.count_good, exact) == (2, False)
        assert between(database, 0, DAY_US, EVENT_SERIES)[0].last_us is None


def test_the_newest_values_go_back_beyond_the_records(tmp_path):
    with opened(tmp_path) as database:
        database.append([record(number * HOUR_US, float(number)) for number in range(9)], 0)
        database.drop_oldest(6)
        assert database.summaries.of("angle").newest(5) == [4, 5, 6, 7, 8]
        assert database.summaries.of("unknown").newest(5) == []


@pytest.mark.parametrize("value", [1.5, -0.0, math.inf, math.nan, None, True, 7, "a long enough text"])
@pytest.mark.parametrize("status", ["Good", "UncertainLastUsableValue", "BadNoCommunication"])
def test_a_number_is_read_from_its_record_as_the_decoder_would(value, status):
    code = ua.StatusCode(getattr(ua.StatusCodes, status))
    body = encode_value(ua.DataValue(ua.Variant(value), code, SourceTimestamp=from_us(FIRST_US)))
    decoded = decode_value(body).Value.Value
    good = status == "Good" and isinstance(decoded, float) and math.isfinite(decoded)
    assert number_in(body) == (decoded if good else None)
