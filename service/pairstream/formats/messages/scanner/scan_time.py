"""The kernel that reads the usual spellings of a time. The twin of `parse_time`."""

import numpy as np

from pairstream.common.arrays import Bytes, part
from pairstream.formats.messages.scanner.characters import UNSURE, byte_at
from pairstream.formats.messages.scanner.json_tokens import MINUS, PLUS, POINT, ZERO, is_digit
from pairstream.reading.times import MOST_DIGITS, SECONDS_DIGITS

_COLON, _SPACE, _LETTER_T, _LETTER_Z = b": TZ"
_ISO_FORM = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_DAYS_BEFORE_MONTH = np.cumsum([0, 0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_LEAP_DAYS_BEFORE_1970 = 477
# Eight digits may be a date, such as 20250301.
_DATE_DIGITS = 8


@part
def scan_time(text: Bytes, start: int, stop: int) -> int:
    """Return milliseconds since 1970, or UNSURE."""
    whole_stop = _after_digits(text, start, stop)
    digits = whole_stop - start
    if digits == 4 and stop - start >= len(_ISO_FORM):
        return _iso_time(text, start, stop)
    if digits in (0, _DATE_DIGITS) or digits > MOST_DIGITS or byte_at(text, start) == ZERO:
        return UNSURE
    end, thousandths = _fraction(text, whole_stop, stop)
    if end != stop:
        return UNSURE
    if digits <= SECONDS_DIGITS:
        return _number(text, start, digits) * 1000 + thousandths
    finer_units = (digits - SECONDS_DIGITS - 1) // 3
    return _number(text, start, digits - 3 * finer_units)


@part
def _iso_time(text: Bytes, start: int, stop: int) -> int:
    for place in range(len(_ISO_FORM)):
        byte = byte_at(text, start + place)
        wanted = _ISO_FORM[place]
        if not (
            byte == wanted or (wanted == ZERO and is_digit(byte)) or (wanted == _LETTER_T and byte == _SPACE)
        ):
            return UNSURE
    days = _days(_number(text, start, 4), _number(text, start + 5, 2), _number(text, start + 8, 2))
    minutes = _minutes(text, start + 11)
    seconds = _number(text, start + 17, 2)
    at, thousandths = _fraction(text, start + len(_ISO_FORM), stop)
    if days == UNSURE or minutes == UNSURE or seconds > 59:
        return UNSURE
    sign = byte_at(text, at)
    if stop - at == len("+00:00") and sign in (PLUS, MINUS):
        offset = _minutes(text, at + 1)
        if offset == UNSURE:
            return UNSURE
        minutes += offset if sign == MINUS else -offset
    elif at + (sign == _LETTER_Z) != stop:
        return UNSURE
    return max(((days * 1440 + minutes) * 60 + seconds) * 1000 + thousandths, UNSURE)


@part
def _days(year: int, month: int, day: int) -> int:
    if year < 1970 or not 1 <= month <= 12:
        return UNSURE
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    before: int = _DAYS_BEFORE_MONTH[month]
    if not 1 <= day <= _DAYS_BEFORE_MONTH[month + 1] - before + (is_leap and month == 2):
        return UNSURE
    leap_days = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - _LEAP_DAYS_BEFORE_1970
    return (year - 1970) * 365 + leap_days + before + (is_leap and month > 2) + day - 1


@part
def _minutes(text: Bytes, at: int) -> int:
    """Read `hh:mm`."""
    has_digits = _after_digits(text, at, at + 2) == at + 2 and _after_digits(text, at + 3, at + 5) == at + 5
    hours = _number(text, at, 2)
    minutes = _number(text, at + 3, 2)
    is_valid = has_digits and byte_at(text, at + 2) == _COLON and hours < 24 and minutes < 60
    return hours * 60 + minutes if is_valid else UNSURE


@part
def _fraction(text: Bytes, at: int, stop: int) -> tuple[int, int]:
    """Step over a point and up to nine digits, if they are there. Also return them in thousandths."""
    end = _after_digits(text, at + 1, min(stop, at + 10))
    if byte_at(text, at) != POINT or end == at + 1:
        return at, 0
    thousandths = 0
    for place in range(at + 1, at + 4):
        thousandths = thousandths * 10 + (byte_at(text, place) - ZERO if place < end else 0)
    return end, thousandths


@part
def _after_digits(text: Bytes, at: int, stop: int) -> int:
    while at < stop and is_digit(byte_at(text, at)):
        at += 1
    return at


@part
def _number(text: Bytes, at: int, digits: int) -> int:
    number = 0
    for place in range(at, at + digits):
        number = number * 10 + byte_at(text, place) - ZERO
    return number
