"""Kernels that write one JSON value. Each returns the position after it, or UNSURE. None checks for room."""

import numpy as np

from pairstream.common.arrays import Bytes, part, signed
from pairstream.formats.messages.scanner.characters import UNSURE

# No value takes more than this, and a string's byte takes at most ESCAPE_BYTES.
VALUE_BYTES = 48
ESCAPE_BYTES = 6

_QUOTE, _BACKSLASH, _MINUS, _POINT, _ZERO = b'"\\-.0'
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_WORDS = np.frombuffer(b"falsetrue\\u00", np.uint8)
_FALSE, _TRUE, _ESCAPE, _WORDS_STOP = 0, 5, 9, 13
# Two decimals of fifteen digits never round to one double. So the first that fits is what Python prints.
_EXACT_BELOW = 1e15
_MOST_DOUBLE_SCALE = 9


@part
def write_text(out: Bytes, at: int, text: Bytes, start: int, stop: int) -> int:
    for place in range(stop - start):
        out[np.uint64(at + place)] = text[np.uint64(start + place)]
    return at + stop - start


@part
def write_boolean(out: Bytes, at: int, value: bool) -> int:
    start, stop = (_TRUE, _ESCAPE) if value else (_FALSE, _TRUE)
    return write_text(out, at, _WORDS, start, stop)


@part
def write_string(out: Bytes, at: int, text: Bytes, start: int, stop: int) -> int:
    """Bytes that aren't ASCII are copied as they are, for the scanner to check."""
    out[at] = _QUOTE
    at += 1
    for place in range(start, stop):
        byte = text[np.uint64(place)]
        if byte < 0x20 or byte in (_QUOTE, _BACKSLASH):
            at = _write_hex(out, write_text(out, at, _WORDS, signed(_ESCAPE), signed(_WORDS_STOP)), byte)
        else:
            out[np.uint64(at)] = byte
            at += 1
    out[at] = _QUOTE
    return at + 1


@part
def write_uuid(out: Bytes, at: int, text: Bytes, start: int) -> int:
    out[at] = _QUOTE
    at += 1
    for place in range(16):
        if 4 <= place <= 10 and place % 2 == 0:
            out[at] = _MINUS
            at += 1
        at = _write_hex(out, at, text[start + place])
    out[at] = _QUOTE
    return at + 1


@part
def write_number(out: Bytes, at: int, value: int, scale: int) -> int:
    """Write `value`, with a point before its last `scale` digits."""
    out[at] = _MINUS
    at += value < 0
    ten = np.uint64(10)
    rest = size = np.uint64(abs(value))
    digits = 0
    while size or digits <= scale:
        size //= ten
        digits += 1
    end = place = at + digits + (scale > 0)
    for digit in range(digits):
        if digit == scale > 0:
            place -= 1
            out[place] = _POINT
        place -= 1
        out[place] = np.uint64(_ZERO) + rest % ten
        rest //= ten
    return end


@part
def write_double(out: Bytes, at: int, value: float) -> int:
    """Only one that is a short decimal, as prices and quantities are."""
    power = 1.0
    for scale in range(_MOST_DOUBLE_SCALE + 1):
        digits = np.rint(value * power)
        if abs(digits) < _EXACT_BELOW and digits / power == value:
            return write_number(out, at, signed(digits), scale)
        power *= 10
    return UNSURE


@part
def _write_hex(out: Bytes, at: int, byte: int) -> int:
    out[at] = _HEX_DIGITS[byte >> 4]
    out[at + 1] = _HEX_DIGITS[byte & 15]
    return at + 2
