"""Kernels that test the fields of one message. The twin of `Condition.allows`."""

from pairstream.common.arrays import Bytes, Longs, part
from pairstream.formats.messages.scanner.characters import UNSURE, byte_at, has_bytes
from pairstream.formats.messages.scanner.json_tokens import MINUS, PLUS, POINT, ZERO, is_digit
from pairstream.formats.messages.scanner.scan_plan import (
    CONDITION,
    EQUAL,
    EXACT_DIGITS,
    FIELD,
    GREATER,
    LESS,
    NAME_START,
    NAME_STOP,
    PATTERN,
    SAME_NAME,
    SAME_NAME_OR_MISSING,
    TEST,
    FieldPlan,
)

# Columns of `fields`, which has a row for each node.
START, STOP, IS_TEXT = range(3)

_STAR = ord("*")


@part
def holding(text: Bytes, words: Bytes, plan: FieldPlan, fields: Longs, fields_met: int, wanted: int) -> int:
    """Return, as bits, those of the `wanted` conditions that hold, or UNSURE."""
    choices = plan.choices
    matched = 0
    for row in range(len(choices)):
        number = choices[row, CONDITION]
        if not wanted >> number & 1:
            continue
        node = choices[row, FIELD]
        test = choices[row, TEST]
        start, stop = fields[node, START], fields[node, STOP]
        word_start, word_stop = choices[row, NAME_START], choices[row, NAME_STOP]
        if not fields_met >> node & 1:
            is_match = test == SAME_NAME_OR_MISSING
        elif test == PATTERN:
            is_match = _fits(text, start, stop, words, word_start, word_stop)
        elif test >= SAME_NAME:
            is_as_long = stop - start == word_stop - word_start
            is_match = is_as_long and has_bytes(text, start, words, word_start, word_stop)
        else:
            order = _compare(text, start, stop, plan.bounds[number])
            if order == UNSURE:
                return UNSURE
            is_match = order & test != 0
        matched |= is_match << number
    return (matched ^ plan.negated) & wanted


@part
def _fits(text: Bytes, at: int, stop: int, words: Bytes, place: int, word_stop: int) -> bool:
    """After a mismatch, only the latest star need take one more byte."""
    after_star = -1
    resume = at
    while at < stop:
        if place < word_stop and byte_at(words, place) == _STAR:
            place += 1
            after_star = place
            resume = at
        elif place < word_stop and byte_at(words, place) == byte_at(text, at):
            place += 1
            at += 1
        elif after_star >= 0:
            resume += 1
            at = resume
            place = after_star
        else:
            return False
    while place < word_stop and byte_at(words, place) == _STAR:
        place += 1
    return place == word_stop


@part
def _compare(text: Bytes, at: int, stop: int, bound: float) -> int:
    """Return LESS, EQUAL or GREATER; 0 for what is not a number; or UNSURE."""
    first = byte_at(text, at)
    if at == stop or not (is_digit(first) or first in (MINUS, PLUS, POINT)):
        return 0
    at += first == MINUS
    if at == stop or stop - at > EXACT_DIGITS or not is_digit(byte_at(text, at)):
        return UNSURE
    digits = 0
    scale = 0
    for place in range(at, stop):
        byte = byte_at(text, place)
        if is_digit(byte):
            digits = digits * 10 + byte - ZERO
            scale *= 10
        elif byte == POINT and scale == 0:
            scale = 1
        else:
            return UNSURE
    value = (-digits if first == MINUS else digits) / max(scale, 1)
    return LESS if value < bound else GREATER if value > bound else EQUAL
