"""Kernels that step over one JSON token, strictly. Each returns the position after it, or UNSURE."""

import numpy as np

from pairstream.common.arrays import Bytes, part
from pairstream.formats.messages.scanner.characters import UNSURE, byte_at, read_code_point
from pairstream.formats.messages.scanner.ordinary_run import RUN_BYTES, ordinary_run

QUOTE, BACKSLASH, MINUS, PLUS, POINT, ZERO = b'"\\-+.0'
_LETTER_E, _LETTER_U = b"eu"
_LOWER_CASE = 0x20
_SPACE_BITS = sum(1 << byte for byte in b" \t\r\n")
_MAX_EXPONENT_DIGITS = 4

_WORDS = np.frombuffer(b"nulltruefalse", np.uint8)
_IS_ORDINARY = np.array([0x20 <= byte < 0x80 and byte not in b'"\\' for byte in range(256)], np.uint8)
_HEX_VALUES = np.array(["0123456789abcdef".find(chr(byte).lower()) for byte in range(256)], np.int8)
_UNESCAPED = np.zeros(256, np.uint8)
_UNESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')


@part
def is_space(byte: int) -> bool:
    return byte <= 0x20 and _SPACE_BITS >> byte & 1 == 1


@part
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@part
def skip_space(text: Bytes, at: int) -> int:
    while is_space(byte_at(text, at)):
        at += 1
    return at


@part
def skip_ordinary(text: Bytes, at: int) -> int:
    """Step over the characters of a string that are ASCII and stand for themselves."""
    run = RUN_BYTES
    while run == RUN_BYTES:
        run = ordinary_run(text, at)
        at += run
    return at


@part
def finish_string(text: Bytes, at: int) -> tuple[int, int]:
    """Read the rest of a string, undoing its escapes in place. Also return where its text now stops."""
    stop = at
    while True:
        byte = byte_at(text, at)
        if _IS_ORDINARY[byte]:
            text[np.uint64(stop)] = byte
            at += 1
            stop += 1
            continue
        if byte == QUOTE:
            return at + 1, stop
        code, size = _read_escape(text, at) if byte == BACKSLASH else read_code_point(text, at)
        if code == UNSURE:
            return UNSURE, stop
        at += size
        stop = _write_code_point(text, stop, code)


@part
def skip_number(text: Bytes, at: int) -> tuple[int, bool]:
    """Also say whether the number is an integer that is spelled as its item name."""
    is_negative = byte_at(text, at) == MINUS
    first = at + is_negative
    is_zero = byte_at(text, first) == ZERO
    at = whole_stop = first + 1 if is_zero else _skip_digits(text, first)
    if at != UNSURE and byte_at(text, at) == POINT:
        at = _skip_digits(text, at + 1)
    if at != UNSURE and byte_at(text, at) | _LOWER_CASE == _LETTER_E:
        sign = byte_at(text, at + 1)
        exponent = at + 1 + (sign in (PLUS, MINUS))
        at = _skip_digits(text, exponent)
        if at - exponent > _MAX_EXPONENT_DIGITS:
            at = UNSURE
    return at, at == whole_stop and not (is_negative and is_zero)


@part
def skip_word(text: Bytes, at: int) -> int:
    for start, stop in ((0, 4), (4, 8), (8, 13)):
        place = 0
        while start + place < stop and byte_at(text, at + place) == _WORDS[start + place]:
            place += 1
        if start + place == stop:
            return at + place
    return UNSURE


@part
def _skip_digits(text: Bytes, start: int) -> int:
    at = start
    while is_digit(byte_at(text, at)):
        at += 1
    return at if at > start else UNSURE


@part
def _read_escape(text: Bytes, at: int) -> tuple[int, int]:
    letter = byte_at(text, at + 1)
    if _UNESCAPED[letter]:
        return int(_UNESCAPED[letter]), 2
    code = _read_code_unit(text, at)
    if not 0xD800 <= code < 0xE000:
        return code, 6
    low = _read_code_unit(text, at + 6)
    if code < 0xDC00 <= low < 0xE000:
        return 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00), 12
    return UNSURE, 0


@part
def _read_code_unit(text: Bytes, at: int) -> int:
    if byte_at(text, at) != BACKSLASH or byte_at(text, at + 1) != _LETTER_U:
        return UNSURE
    code = 0
    for place in range(2, 6):
        digit = _HEX_VALUES[byte_at(text, at + place)]
        if digit < 0:
            return UNSURE
        code = code * 16 + digit
    return code


@part
def _write_code_point(text: Bytes, at: int, code: int) -> int:
    size = 1 + (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    for place in range(size - 1, 0, -1):
        text[at + place] = 0x80 | code & 0x3F
        code >>= 6
    text[at] = code if size == 1 else 0xFF00 >> size & 0xFF | code
    return at + size
