"""Kernels that decide, from a message's fields and its record's parts, what kind of event it is."""

import numpy as np

from pairstream.common.arrays import Bytes, Longs, part, signed
from pairstream.common.items import MAX_ITEM_BYTES
from pairstream.formats.messages.events import IS_CHANGE, IS_UPDATE
from pairstream.formats.messages.parser import UNCHANGED_COLUMN
from pairstream.formats.messages.scanner.characters import UNSURE, byte_at, has_bytes, is_normal, trimmed
from pairstream.formats.messages.scanner.json_tokens import QUOTE
from pairstream.formats.messages.scanner.scan_conditions import IS_TEXT, START, STOP, holding
from pairstream.formats.messages.scanner.scan_json import OPEN_OBJECT, Findings, scan_json
from pairstream.formats.messages.scanner.scan_plan import IGNORED, ROLE, FieldPlan, ScanPlan
from pairstream.formats.messages.scanner.scan_time import scan_time
from pairstream.reading.messages.records import WRAPPED_START
from pairstream.reading.outcomes import NO_TIME

TAKEN, FILTERED_OUT, FOR_PARSER, CANCELLING, UNWANTED_UPDATE = range(5)

_WRAPPED_START = np.frombuffer(WRAPPED_START, np.uint8)
_UNCHANGED_COLUMN = np.frombuffer(UNCHANGED_COLUMN.encode(), np.uint8)
_LETTER_C, _LETTER_R, _LETTER_U = b"cru"


@part
def scan_record_part(
    text: Bytes, start: int, stop: int, node: int, plan: ScanPlan, fields: FieldPlan, found: Findings
) -> int:
    """Return the fields met in a key, topic or header as bits, or UNSURE. An empty span is a missing part."""
    if start == stop:
        return 0
    first = byte_at(text, start)
    if not plan.nodes[node, ROLE]:
        if first != OPEN_OBJECT:
            return UNSURE
        at, _, fields_met = scan_json(text, start, node, plan, fields, found, signed(0))
        return fields_met if at == stop else UNSURE
    is_sure = first != QUOTE and stop - start <= MAX_ITEM_BYTES
    is_sure &= not has_bytes(text, start, _WRAPPED_START, 0, len(_WRAPPED_START))
    for at in range(start, stop):
        is_sure &= byte_at(text, at) >= 0x20
    start, stop = trimmed(text, start, stop)
    found.fields[node, START] = start
    found.fields[node, STOP] = stop
    found.fields[node, IS_TEXT] = True
    return 1 << node if is_sure and is_normal(text, start, stop, plan.code_points) else UNSURE


@part
def change_kind(text: Bytes, plan: FieldPlan, found: Findings, met: int, first: int, items: int) -> int:
    """Return the kind of a change event that is an insert or an update with a row, or else UNSURE."""
    start, stop = found.fields[plan.operation_node, START], found.fields[plan.operation_node, STOP]
    if not met >> plan.operation_node & 1 or not met >> plan.row_node & 1 or stop != start + 1:
        return UNSURE
    if byte_at(text, start - 1) != QUOTE or byte_at(text, stop) != QUOTE:
        return UNSURE
    letter = byte_at(text, start)
    if letter in (_LETTER_C, _LETTER_R):
        return IS_CHANGE
    is_sure = letter == _LETTER_U
    for item in range(first, items):
        is_sure &= not has_bytes(text, found.item_start[item], _UNCHANGED_COLUMN, 0, len(_UNCHANGED_COLUMN))
    return IS_CHANGE | IS_UPDATE if is_sure else UNSURE


@part
def judge(
    text: Bytes, words: Bytes, plan: FieldPlan, found: Findings, met: int, first: int
) -> tuple[int, int]:
    """Return a verdict and the event's time, and put the key and the id before the item at `first`."""
    fields = found.fields
    time = NO_TIME
    if met >> plan.time_node & 1:
        time = scan_time(text, fields[plan.time_node, START], fields[plan.time_node, STOP])
        if time == UNSURE:
            return FOR_PARSER, NO_TIME
    held = holding(text, words, plan, fields, met, plan.where | plan.cancel_where)
    if held == UNSURE:
        return FOR_PARSER, NO_TIME
    cancels = held & plan.cancel_where != 0
    if not cancels and held != plan.where:
        return FILTERED_OUT, time
    is_sure = cancels or plan.time_node == IGNORED or time != NO_TIME
    if plan.id_node != IGNORED:
        first -= 1
        is_sure &= _put_label(found, first, fields, plan.id_node, met)
    if plan.key_node != IGNORED and cancels:
        found.item_start[first - 1] = found.item_stop[first - 1] = 0
    elif plan.key_node != IGNORED:
        is_sure &= _put_label(found, first - 1, fields, plan.key_node, met)
    return (CANCELLING if cancels else TAKEN) if is_sure else FOR_PARSER, time


@part
def _put_label(found: Findings, place: int, fields: Longs, node: int, met: int) -> bool:
    found.item_start[place] = fields[node, START]
    found.item_stop[place] = fields[node, STOP]
    return bool(met >> node & 1 and fields[node, IS_TEXT] and fields[node, START] < fields[node, STOP])
