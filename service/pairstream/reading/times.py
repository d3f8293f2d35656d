"""An event's own time, as producers write it, in milliseconds since 1970."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from pairstream.reading.conditions import as_number

# A number with more digits than this is not in seconds. Each finer unit has three more.
SECONDS_DIGITS = 11
MOST_DIGITS = SECONDS_DIGITS + 9

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_BASIC_DATE = re.compile(r"(?:19|20)\d{6}", re.ASCII)
# Java adds the zone's name after the offset.
_ZONE_NAME = re.compile(r"(Z|[+-]\d\d:\d\d)\[[\w/+-]+\]$")
_UTC_NAME = re.compile(r"(?: ?UTC| ?GMT|z)$")
_SPACED_OFFSET = re.compile(r" (?=[+-]\d\d:?\d\d$)")


def parse_time(value: object) -> int | None:
    """Read ISO 8601, or a number whose size tells its unit. A time with no zone is UTC.

    Return None for anything else, and for a time before 1970.

    >>> {parse_time(one) for one in ("2025-03-01T11:00:00+01:00", "2025-03-01 10:00", 1740823200)}
    {1740823200000}
    """
    if isinstance(value, dict):
        return _from_object(value)
    if isinstance(value, str) and _BASIC_DATE.fullmatch(value.strip()):
        return _from_text(value.strip())
    number = as_number(value)
    if number is not None:
        return _from_number(number)
    return _from_text(value.strip()) if isinstance(value, str) else None


def _from_number(number: Decimal) -> int | None:
    if not 0 <= number < 10**MOST_DIGITS:
        return None
    if number < 10**SECONDS_DIGITS:
        return int(number) * 1000 + int(number % 1 * 1000)
    milliseconds = int(number)
    while milliseconds >= 10 ** (SECONDS_DIGITS + 3):
        milliseconds //= 1000
    return milliseconds


def _from_text(text: str) -> int | None:
    text = _SPACED_OFFSET.sub("", _UTC_NAME.sub("Z", _ZONE_NAME.sub(r"\1", text)))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    milliseconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MILLISECOND
    return milliseconds if milliseconds >= 0 else None


def _from_object(value: dict[object, object]) -> int | None:
    """Protobuf's Timestamp, and MongoDB's `{"$date": ...}`."""
    if value.keys() in ({"seconds"}, {"seconds", "nanos"}):
        seconds = as_number(value["seconds"])
        nanos = as_number(value.get("nanos", 0))
        if seconds is None or nanos is None or not (0 <= seconds < 10**SECONDS_DIGITS and 0 <= nanos < 10**9):
            return None
        return int(seconds) * 1000 + int(nanos) // 10**6
    inner: object = value
    for key in ("$date", "$numberLong"):
        if isinstance(inner, dict) and inner.keys() == {key}:
            inner = inner[key]
    return None if isinstance(inner, dict) else parse_time(inner)
