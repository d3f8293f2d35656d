"""The kernel that runs a schema's program over Avro payloads. Its twin is `schemas.avro.AvroDecoder`.

It checks every byte that the decoder would, and gives up on a message rather than find fault with it.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pairstream.common.arrays import Bytes, Longs, lean_kernel, part, signed
from pairstream.common.intrinsics import load_eight_bytes
from pairstream.formats.messages.scanner.characters import UNSURE, byte_at, read_code_point
from pairstream.formats.messages.scanner.packing import packed
from pairstream.formats.messages.scanner.transcoding.json_writing import (
    ESCAPE_BYTES,
    VALUE_BYTES,
    write_boolean,
    write_double,
    write_number,
    write_string,
    write_text,
    write_uuid,
)
from pairstream.formats.messages.scanner.transcoding.program import (
    ACTION,
    ARGUMENT,
    BOOLEAN,
    BYTES,
    CHOICE,
    DECIMAL,
    DOUBLE,
    DROP_COMMA,
    END,
    FIXED_DECIMAL,
    FLOAT,
    IS_KEPT,
    JUMP,
    LONG,
    NEXT_ELEMENT,
    SCALE,
    STRING,
    TEXT_START,
    TEXT_STOP,
    UUID,
    Program,
)

_NO_ROOM = -2
_COMMA = ord(",")
_ALL_BUT_SIGN = 2**63 - 1
_OUT_BYTES = 1 << 20
# A byte of Avro can stand for many field names. Past this, the decoder takes less memory.
_MOST_GROWTH = 32


def rewritten(program: Program, values: Sequence[bytes], prefix_size: int) -> list[bytes]:
    """Return each value's payload as JSON, or nothing where the decoder must read it."""
    starts, text = packed(values)
    out = np.empty(_OUT_BYTES, np.uint8)
    stops = np.empty(len(values), np.int64)
    remaining = np.zeros(len(program.steps), np.int64)
    documents: list[bytes] = []
    allowed = _MOST_GROWTH * len(text)
    while len(documents) < len(values) and allowed > 0:
        done = _rewrite_batch(text, starts[len(documents) :], prefix_size, program, remaining, out, stops)
        written = out[: stops[done - 1]].tobytes()
        documents += [written[start:stop] for start, stop in pairwise([0, *stops[:done].tolist()])]
        allowed -= len(written)
    return documents + [b""] * (len(values) - len(documents))


def warm_up() -> None:
    rewritten(Program(np.zeros((1, SCALE + 1), np.int64), np.empty(0, np.uint8)), [b""], 0)


@lean_kernel
def _rewrite_batch(
    text: Bytes, starts: Longs, prefix_size: int, program: Program, remaining: Longs, out: Bytes, stops: Longs
) -> int:
    """Go on while there is room, and return how many messages are done, which is at least one."""
    filled = signed(0)
    for message in range(len(starts) - 1):
        start, stop = starts[message] + prefix_size, starts[message + 1] - 1
        end = _rewrite(text, start, stop, program, remaining, out, filled)
        if end < 0:
            for step in range(len(remaining)):
                remaining[step] = 0
        if end == _NO_ROOM and filled:
            return message
        stops[message] = filled = max(end, filled)
    return len(starts) - 1


@part
def _rewrite(
    text: Bytes, at: int, stop: int, program: Program, remaining: Longs, out: Bytes, filled: int
) -> int:
    """`remaining` has, for the step that starts each list's elements, how many more its block holds."""
    steps = program.steps
    step = 0
    while True:
        row = np.uint64(step)
        step += 1
        action = steps[row, ACTION]
        argument = steps[row, ARGUMENT]
        if filled + steps[row, TEXT_STOP] - steps[row, TEXT_START] + VALUE_BYTES > len(out):
            return _NO_ROOM
        filled = write_text(out, filled, program.words, steps[row, TEXT_START], steps[row, TEXT_STOP])
        number = argument
        if action >= BYTES and not remaining[row]:
            at, number = _read_long(text, at, stop)
            if at == UNSURE:
                return UNSURE

        if action == JUMP:
            step = argument
        elif action == CHOICE:
            if not 0 <= number < argument:
                return UNSURE
            step += number
        elif action == LONG:
            if steps[row, IS_KEPT]:
                filled = write_number(out, filled, number, signed(0))
        elif action == NEXT_ELEMENT:
            if not remaining[row]:
                if number < 0:
                    # The block's size in bytes follows, which nothing needs.
                    at, _ = _read_long(text, at, stop)
                if at == UNSURE or not at - stop <= number <= stop - at:
                    return UNSURE
                remaining[row] = abs(number)
            if remaining[row]:
                remaining[row] -= 1
            else:
                step = argument
        elif action == DROP_COMMA:
            if steps[row, IS_KEPT] and out[filled - 1] == _COMMA:
                filled -= 1
        elif action == END:
            return filled if at == stop else UNSURE
        elif not 0 <= number <= stop - at:
            return UNSURE
        else:
            if steps[row, IS_KEPT]:
                if filled + VALUE_BYTES + ESCAPE_BYTES * number > len(out):
                    return _NO_ROOM
                filled = _write_value(out, filled, action, steps[row, SCALE], text, at, at + number)
                if filled == UNSURE:
                    return UNSURE
            elif action == STRING and not _is_utf8(text, at, at + number):
                return UNSURE
            at += number


@part
def _write_value(out: Bytes, at: int, action: int, scale: int, text: Bytes, start: int, stop: int) -> int:
    if action == STRING:
        return write_string(out, at, text, start, stop)
    if action == BOOLEAN:
        return write_boolean(out, at, text[start] != 0)
    if action == UUID:
        return write_uuid(out, at, text, start)
    if action in (FLOAT, DOUBLE):
        bits = np.uint64(load_eight_bytes(text, start))
        value = np.uint32(bits).view(np.float32) if action == FLOAT else bits.view(np.float64)
        return write_double(out, at, float(value))
    if action in (DECIMAL, FIXED_DECIMAL) and start < stop <= start + 8:
        unscaled = -(byte_at(text, start) >> 7)
        for place in range(start, stop):
            unscaled = unscaled << 8 | byte_at(text, place)
        return write_number(out, at, unscaled, scale)
    return UNSURE


@part
def _read_long(text: Bytes, at: int, stop: int) -> tuple[int, int]:
    """Return the position after a zigzag varint, or UNSURE, and its value."""
    bits = shift = 0
    while at < stop:
        byte = byte_at(text, at)
        at += 1
        if shift == 63 and byte > 1:
            break
        bits |= (byte & 0x7F) << shift
        if byte < 0x80:
            return at, (bits >> 1 & _ALL_BUT_SIGN) ^ -(bits & 1)
        shift += 7
    return UNSURE, 0


@part
def _is_utf8(text: Bytes, at: int, stop: int) -> bool:
    while at < stop:
        code, size = (0, 1) if byte_at(text, at) < 0x80 else read_code_point(text, at)
        if code == UNSURE:
            return False
        at += size
    return at == stop
