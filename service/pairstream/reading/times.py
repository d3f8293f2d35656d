"""A time, as producers, exports and Python write it, in milliseconds since 1970. With no zone it is UTC."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import partial
from numbers import Real

import numpy as np
from dateutil import parser

from pairstream.common.arrays import Longs
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.reading.columns import Column, Faults, attempt, distinct
from pairstream.reading.conditions import as_number, as_text
from pairstream.reading.json_values import kind_of, unwrapped
from pairstream.reading.outcomes import NO_TIME

# A number with more digits than this is not in seconds. Each finer unit has three more.
_SECONDS_DIGITS = 11
_MOST_DIGITS = _SECONDS_DIGITS + 9

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = _EPOCH.replace(tzinfo=None)
_MILLISECOND = timedelta(milliseconds=1)
# 20250301 and 202503011200. Counted from 1970, each would be in the 1970s or centuries away.
_DIGITS_OF_A_DATE = re.compile(r"((?:19|20)\d{6})(?:(\d{4})(?:(\d\d)(\d{3})?)?)?", re.ASCII)
_HAS_DASHES_OF_ISO = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T", re.ASCII).match
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# The year comes first or the month has a name, so there is only one way to read it.
_HAS_ONE_READING = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?(?!\d)"
    r"|(?:[a-z]{3,9},? )?"
    rf"(?:{_DAY}[-/. ]+{_MONTH}|{_MONTH}[-/. ]+{_DAY})[-/., ]+\d{{4}}\b",
    re.ASCII | re.IGNORECASE,
).match
# What Java and JavaScript put around an offset. dateutil would read GMT+1 as an hour behind.
_AROUND_OFFSET = re.compile(r"(?:GMT|UTC)(?=[+-]\d)|(?<=[\dZ])\[[\w/+-]+\]$|(?<=\d{4}) \([\w ]+\)$")
_LONGEST_TEXT = 100


def times_of(column: Column, form: str | None = None) -> tuple[Longs, Faults]:
    """Read each value, with `form` in the codes of strptime. A blank is NO_TIME, and so is a fault."""
    found = distinct(column)
    times, faults = attempt(partial(_time_of, form), found.values)
    known = np.array([NO_TIME if time is None else time for time in times], np.int64)
    return known[found.codes], found.by_row(faults)


def in_the_future(times: Longs, now: float, max_skew: float, subject: str) -> Faults:
    """Refuse the times that are more than `max_skew` seconds ahead. `subject` says what has them."""
    return {
        row: BadTransactionError(
            "future_timestamp",
            f"{subject} is dated {times[row] / 1000 - now:,.0f} s ahead of the clock; "
            "a time with no zone is read as UTC",
        )
        for row in np.flatnonzero(times > (now + max_skew) * 1000).tolist()
    }


def parse_time(value: object, form: str | None = None) -> int | None:
    """Read a date that can mean only one thing, or a number whose size tells its unit.

    Return None for anything else, and for a time before 1970.

    >>> spellings = ("2025-03-01T11:00+01:00", "1 March 2025 10:00", 202503011000, 1740823200)
    >>> set(map(parse_time, spellings))
    {1740823200000}
    """
    try:
        time = _milliseconds(value, form)
    except (ValueError, OverflowError):
        return None
    return time if time >= 0 else None


def _time_of(form: str | None, value: object) -> int | None:
    time = parse_time(value, form)
    if time is not None:
        return time
    value = unwrapped(value)
    # NaN and pandas' NaT differ from themselves.
    if value is None or value != value or as_text(value) == "":
        return None
    text = str(value) if isinstance(value, date) else as_text(value)
    expected = (
        "as a date in ISO 8601 or with the month's name, or in seconds, milliseconds or microseconds"
        if form is None
        else f"in the form {quoted(form)}"
    )
    found = kind_of(value) if text is None else quoted(text)
    raise BadTransactionError("invalid_timestamp", f"{found}, which is not a time since 1970 {expected}")


def _milliseconds(value: object, form: str | None) -> int:
    """Raise ValueError for what is no time."""
    if isinstance(value, str) and form is None:
        return _from_text(value.strip())
    if (inner := unwrapped(value)) is not value:
        return _milliseconds(inner, form)
    if isinstance(value, date):
        return _from_date(value)
    if form is not None:
        return _from_date(datetime.strptime(as_text(value) or "", form))
    if isinstance(value, np.datetime64):
        return int(value.astype("datetime64[ms]").astype(np.int64))
    if isinstance(value, (int, Decimal, Real)) and not isinstance(value, bool):
        return _from_number(value if isinstance(value, int) else Decimal(str(value)))
    return _from_parts(value)


def _from_date(day: date) -> int:
    moment = day if isinstance(day, datetime) else datetime(day.year, day.month, day.day)
    return int((moment - (_EPOCH if moment.tzinfo else _NAIVE_EPOCH)) // _MILLISECOND)


def _from_text(text: str) -> int:
    if _HAS_DASHES_OF_ISO(text):
        try:
            return _from_date(datetime.fromisoformat(text))
        except ValueError:
            pass
    number = as_number(text)
    if number is not None:
        return _from_number(number)
    if len(text) > _LONGEST_TEXT or not _HAS_ONE_READING(text):
        raise ValueError(text)
    text = _AROUND_OFFSET.sub("", text).upper()
    return _from_date(parser.parse(text, tzinfos=_offset))


def _offset(name: str | None, seconds: int | None) -> int:
    """Several zones share each of names such as CST."""
    if seconds is None and name is not None:
        raise ValueError(name)
    return seconds or 0


def _from_number(number: int | Decimal) -> int:
    if number != number or not 0 <= number < 10**_MOST_DIGITS:
        raise ValueError(number)
    whole = int(number)
    if digits := _DIGITS_OF_A_DATE.fullmatch(str(whole)):
        day, minute, second, fraction = digits.groups("")
        return _from_date(datetime.fromisoformat(f"{day}T{minute or '0000'}{second or '00'}.{fraction or 0}"))
    if whole < 10**_SECONDS_DIGITS:
        return int(number * 1000)
    while whole >= 10 ** (_SECONDS_DIGITS + 3):
        whole //= 1000
    return whole


def _from_parts(value: object) -> int:
    """Java's list from the year to the nanosecond, and Protobuf's Timestamp."""
    if isinstance(value, list) and 3 <= len(value) <= 7 and set(map(type, value)) == {int}:
        return _from_date(datetime(*value[:6])) + sum(value[6:]) % 10**9 // 10**6
    if isinstance(value, dict) and value.keys() in ({"seconds"}, {"seconds", "nanos"}):
        seconds = as_number(value["seconds"])
        nanos = as_number(value.get("nanos", 0))
        if seconds is not None and nanos is not None and 0 <= seconds < 10**_SECONDS_DIGITS:
            return int(seconds) * 1000 + int(nanos) // 10**6 if 0 <= nanos < 10**9 else NO_TIME
    raise ValueError("no time")
