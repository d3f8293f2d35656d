"""Kernels over UTF-8 that prove a span to be an item's name as it stands.

Like every scanning kernel they answer UNSURE rather than find fault, and leave the verdict to the parser.
They check no bounds: each message is followed by a zero byte, at which every loop stops.
"""

import functools
import unicodedata

import numpy as np

from pairstream.common.arrays import Bytes, part

UNSURE = -1

# In a table of code points, all other entries are canonical combining classes.
_BLANK, _UNSTABLE = 254, 255
_TABLE_SIZE = 0x20000
_HANGUL_VOWELS_AND_FINALS = slice(0x1160, 0x1200)


@functools.cache
def code_point_table() -> Bytes:
    """Tabulate Unicode's quick check for NFC (UAX #15) from this Python's own character data."""
    characters = list(map(chr, range(_TABLE_SIZE)))
    table = np.fromiter(map(unicodedata.combining, characters), np.uint8)
    table[np.fromiter(map(str.isspace, characters), np.bool_)] = _BLANK
    table[_HANGUL_VOWELS_AND_FINALS] = _UNSTABLE
    composed = [
        (code, [int(digits, 16) for digits in parts.split()])
        for code, parts in enumerate(map(unicodedata.decomposition, characters))
        if parts and not parts.startswith("<")
    ]
    for code, parts in composed:
        table[parts[-1] if unicodedata.is_normalized("NFC", chr(code)) else code] = _UNSTABLE
    for code, parts in composed:
        if parts[0] < _TABLE_SIZE and table[parts[0]] == _UNSTABLE:
            table[code] = _UNSTABLE
    return table


@part
def byte_at(text: Bytes, at: int) -> int:
    # An unsigned index spares the test for counting from the end.
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]


@part
def is_blank(byte: int) -> bool:
    """Say whether `str.strip` drops this ASCII character."""
    return byte <= 0x20 and (byte >= 0x1C or 0x09 <= byte <= 0x0D)


@part
def read_code_point(text: Bytes, at: int) -> tuple[int, int]:
    """Return the code point of a well-formed multi-byte sequence and its size, or UNSURE."""
    lead = byte_at(text, at)
    if lead < 0xC2 or lead > 0xF4:
        return UNSURE, 0
    size, least = (2, 0x80) if lead < 0xE0 else (3, 0x800) if lead < 0xF0 else (4, 0x10000)
    code = lead & (0x7F >> size)
    for place in range(1, size):
        byte = byte_at(text, at + place)
        if byte & 0xC0 != 0x80:
            return UNSURE, 0
        code = code << 6 | byte & 0x3F
    if code < least or code > 0x10FFFF or 0xD800 <= code < 0xE000:
        return UNSURE, 0
    return code, size


@part
def is_normal(text: Bytes, start: int, stop: int, code_points: Bytes) -> bool:
    """Prove that a span is UTF-8 in NFC, with no non-ASCII blank at either end."""
    at = start
    last_class = 0
    while at < stop:
        if byte_at(text, at) < 0x80:
            at += 1
            last_class = 0
            continue
        code, size = read_code_point(text, at)
        if code == UNSURE or code >= len(code_points):
            return False
        combining_class = byte_at(code_points, code)
        if combining_class == _BLANK and at > start and at + size < stop:
            combining_class = 0
        if combining_class >= _BLANK or 0 < combining_class < last_class:
            return False
        at += size
        last_class = combining_class
    return True


@part
def trimmed(text: Bytes, start: int, stop: int) -> tuple[int, int]:
    while start < stop and is_blank(byte_at(text, start)):
        start += 1
    while start < stop and is_blank(byte_at(text, stop - 1)):
        stop -= 1
    return start, stop


@part
def has_bytes(text: Bytes, at: int, pattern: Bytes, start: int, stop: int) -> bool:
    """Say whether `pattern[start:stop]` stands at `at`."""
    while start < stop and byte_at(text, at) == byte_at(pattern, start):
        at += 1
        start += 1
    return start == stop
