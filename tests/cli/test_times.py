from datetime import UTC, datetime, timedelta

import pytest

from controller.cli.times import parse_span
from controller.cli.values import seconds
from controller.typed import EntryError

NOW = datetime(2026, 3, 2, 3, 30, tzinfo=UTC)


def at(text):
    return datetime.fromisoformat(f"2026-{text}Z")


@pytest.mark.parametrize(
    ("texts", "age"),
    [
        (
            ("90s", "90 s", "1.5m", "-90s", "1,5 min", "1m30s", "1 minute and 30 seconds"),
            timedelta(seconds=90),
        ),
        (("2h", "2 hours", "2 Hours ago", "2hrs", "120 min", "1h 60m", "\u22122H"), timedelta(hours=2)),
        (("1w", "a week ago", "7d", "one week"), timedelta(days=7)),
        (("now", " Now ", "0s"), timedelta()),
    ],
)
def test_an_age_counts_back_from_now(texts, age):
    assert {parse_span(text, "now", NOW) for text in texts} == {(NOW - age, NOW)}


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("yesterday", "03-01 00:00"),
        ("Today", "03-02 00:00"),
        ("16:00", "03-01 16:00"),
        ("3:30", "03-02 03:30"),
        ("03:30:01", "03-01 03:30:01"),
        ("4 pm", "03-01 16:00"),
        ("12am", "03-02 00:00"),
        ("23:00-05:00", "03-01 04:00"),
        ("yesterday at 22:00", "03-01 22:00"),
        ("today 22:00-05:00", "03-02 03:00"),
        ("2026-02-28 22:00:05 UTC", "02-28 22:00:05"),
        ("2026/2/28", "02-28 00:00"),
    ],
)
def test_a_time_of_day_is_in_utc_and_the_last_one_so_far(text, moment):
    assert parse_span(text, "now", NOW)[0] == at(moment)


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-01", "20260301", "2026-W09-7", "2026-03-01T22", "20260301T2200Z", "2026-03-01T22:00+0130"),
        *(
            "2026-03-01T22:00:00.123456Z",
            "2026-03-01 22:00:00,5",
            "2026-03-01T22:00-03",
            "2026-03-01T22+01:00",
        ),
    ],
)
def test_iso_8601_keeps_its_meaning(text):
    moment = datetime.fromisoformat(text)
    assert parse_span(text, "now", NOW)[0] == moment.replace(tzinfo=moment.tzinfo or UTC)


@pytest.mark.parametrize(
    ("start", "end", "moment"),
    [
        ("22:00", "6:00", "03-02 06:00"),
        ("2026-02-01 18:00", "6:00", "02-02 06:00"),
        ("3d", "6:00", "03-01 06:00"),
    ],
)
def test_a_night_ends_on_the_morning_after_it_began(start, end, moment):
    assert parse_span(start, end, NOW)[1] == at(moment)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *(
            (text, "is not a time")
            for text in ("", "2", "16h00", "25:00", "13pm", "2026-02-30", "9" * 30 + "d")
        ),
        ("01/02/2026", "could be two dates"),
        ("1M", "minutes or months"),
        ("1,500 s", "could be 1.500 or 1500"),
    ],
)
def test_what_is_no_time_or_two_is_refused(text, words):
    with pytest.raises(EntryError, match=words):
        parse_span(text, "now", NOW)


def test_a_duration_without_a_unit_is_in_seconds():
    assert [seconds(text) for text in ("0.5", "0,5", "500 ms", "2 min")] == [0.5, 0.5, 0.5, 120]
