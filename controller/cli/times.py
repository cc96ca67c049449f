"""Times and durations as people write them. Like all that the controller shows, a time of day is in UTC."""

import re
from datetime import UTC, date, datetime, time, timedelta

from controller.typed import EntryError, parse_number, quoted

TIME_FORMS = "2 hours, 1w, 16:00, yesterday, yesterday 22:00 or 2026-03-01 22:00"

_DAY = timedelta(days=1)
_UNITS = {
    "ms|milliseconds?": timedelta(milliseconds=1),
    "s|secs?|seconds?": timedelta(seconds=1),
    "m|mins?|minutes?": timedelta(minutes=1),
    "h|hrs?|hours?": timedelta(hours=1),
    "d|days?": _DAY,
    "w|wks?|weeks?": 7 * _DAY,
    "mo|months?": 30 * _DAY,
    "y|yrs?|years?": 365 * _DAY,
}
_TERM = re.compile(r"(\d*[.,]?\d+|an? |one ) ?([a-z]+)(?:,? and |, | )?", re.ASCII | re.IGNORECASE)
_DAY_AND_CLOCK = re.compile(
    r"(?:(?P<day>today|yesterday|\d{4}[-/.]\d\d?[-/.]\d\d?)(?:,? (?:at )?|t|$))?"
    r"(?:(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)? ?(?P<half>[ap]m)?"
    r" ?(?:utc?|z)?(?P<offset>[-+]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)
_LONGEST = 100


def parse_duration(text: str, what: str = "This") -> timedelta:
    """Such as `90s`, `2 hours` or `1h 30m`."""
    if (duration := _duration(_tidy(text), what)) is None:
        raise EntryError(f"{what} needs a duration, such as 30s, 5 min or 1h 30m, not {quoted(text)}.")
    return duration


def parse_span(start_text: str, end_text: str, now: datetime) -> tuple[datetime, datetime]:
    """A time of day alone is the last one so far; but at the end of a span that began at one, the next."""
    start = _moment(start_text, "The start", now)
    return start, _moment(end_text, "The end", now, None if _age(start_text, "The start") else start)


def _moment(text: str, what: str, now: datetime, after: datetime | None = None) -> datetime:
    try:
        if _tidy(text).lower() == "now":
            return now
        if (age := _age(text, what)) is not None:
            return now - age
        moment = _by_the_clock(_tidy(text).lower(), now, after) or datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except EntryError:
        raise
    except (ValueError, OverflowError):
        pass
    if re.match(r"\d\d?([-/.])\d\d?\1\d", text.strip()):
        raise EntryError(f"{what}, {quoted(text)}, could be two dates. Write the year first: 2026-03-01.")
    raise EntryError(f"{what}, {quoted(text)}, is not a time. Write it like {TIME_FORMS}.")


def _tidy(text: str) -> str:
    return " ".join(text.replace("−", "-").split())


def _age(text: str, what: str) -> timedelta | None:
    return _duration(re.sub(r"(?i)^-| ago$", "", _tidy(text)), what)


def _duration(text: str, what: str) -> timedelta | None:
    if not 0 < len(text) <= _LONGEST or _TERM.sub("", text):
        return None
    total = timedelta()
    for count, name in _TERM.findall(text):
        if name == "M":
            raise EntryError(f"{what}, {quoted(text)}, could be minutes or months. Write min or months.")
        unit = next((each for names, each in _UNITS.items() if re.fullmatch(names, name.lower())), None)
        if unit is None:
            return None
        try:
            total += unit * (1 if count[0].isalpha() else parse_number(count, what))
        except OverflowError:
            return None
    return total


def _by_the_clock(text: str, now: datetime, after: datetime | None) -> datetime | None:
    found = _DAY_AND_CLOCK.fullmatch(text)
    if not found or not (found["rest"] or found["half"] if found["hour"] else found["day"]):
        return None
    hour = int(found["hour"] or 0)
    if found["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "pm")
    clock = time.fromisoformat(f"{hour:02}{found['rest'] or ':00'}{found['offset'] or 'Z'}")
    today = datetime.combine(now.astimezone(clock.tzinfo), clock)
    match found["day"]:
        case None:
            return after + _DAY - (after - today) % _DAY if after else now - (now - today) % _DAY
        case "today":
            return today
        case "yesterday":
            return today - _DAY
    return datetime.combine(date(*map(int, re.split(r"\D", found["day"]))), clock)
