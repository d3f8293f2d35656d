"""The kernel that validates one JSON message and picks out its items and fields, in a single pass."""

from typing import NamedTuple

from pairstream.common.arrays import Bytes, Longs
from pairstream.common.items import MAX_ITEM_BYTES
from pairstream.formats.messages.compiling import part
from pairstream.formats.messages.scanner.characters import UNSURE, byte_at, has_bytes, is_normal, trimmed
from pairstream.formats.messages.scanner.json_tokens import (
    QUOTE,
    finish_string,
    skip_number,
    skip_ordinary,
    skip_space,
    skip_word,
)
from pairstream.formats.messages.scanner.scan_conditions import IS_TEXT, START, STOP, holding
from pairstream.formats.messages.scanner.scan_plan import (
    ELEMENT,
    FIRST_KEY,
    IGNORED,
    IS_ENVELOPE,
    IS_FIELD,
    IS_ITEM,
    IS_NAME,
    KEY_START,
    KEY_STOP,
    NEXT_KEY,
    ROLE,
    ROOT,
    FieldPlan,
    ScanPlan,
)

OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT, COMMA, COLON, LETTER_N = b"[]{},:n"
MAX_DEPTH = 64

# Columns of `stack`.
CLOSER, NODE, KEYS_MET = range(3)


class Findings(NamedTuple):
    """Items accumulate over a batch. `fields`, by node, and `stack` belong to the current message."""

    item_start: Longs
    item_stop: Longs
    fields: Longs
    stack: Longs


@part
def scan_json(
    text: Bytes, at: int, node: int, plan: ScanPlan, fields: FieldPlan | None, found: Findings, items: int
) -> tuple[int, int, int]:
    """Return the document's end or UNSURE, the new count of items, and the fields met as bits."""
    nodes = plan.nodes
    stack = found.stack
    depth = closer = keys_met = fields_met = other_keys = 0
    parent = IGNORED
    holder_items = items
    while True:
        if closer == CLOSE_OBJECT:
            at, node = _read_key(text, at, nodes, plan.words, parent)
            if at == UNSURE or (node != IGNORED and keys_met >> node & 1) or nodes[node, ROLE] & IS_ENVELOPE:
                return UNSURE, items, 0
            if fields is not None and fields.is_wrapped and parent == ROOT:
                other_keys += node == IGNORED
                if other_keys > 1:
                    return UNSURE, items, 0
            keys_met |= 1 << node
        elif closer == CLOSE_LIST:
            node = nodes[parent, ELEMENT]
        byte = byte_at(text, at)
        role = nodes[node, ROLE]

        if byte in (OPEN_LIST, OPEN_OBJECT):
            inside = nodes[node, ELEMENT if byte == OPEN_LIST else FIRST_KEY]
            if depth == MAX_DEPTH or (node != IGNORED and inside == IGNORED) or role & IS_FIELD:
                return UNSURE, items, 0
            if byte == OPEN_OBJECT and node != ROOT and (role & IS_ITEM or nodes[node, ELEMENT] != IGNORED):
                return UNSURE, items, 0
            stack[depth, CLOSER] = closer
            stack[depth, NODE] = parent
            stack[depth, KEYS_MET] = keys_met
            depth += 1
            parent = node
            keys_met = 0
            if fields is not None and node == fields.holder_node:
                holder_items = items
                fields_met &= ~fields.holder_fields
            if fields is not None and node == fields.row_node and byte == OPEN_OBJECT:
                fields_met |= 1 << node
            closer = CLOSE_LIST if byte == OPEN_LIST else CLOSE_OBJECT
            at = skip_space(text, at + 1)
            if byte_at(text, at) != closer:
                continue
        else:
            at, start, stop = _read_scalar(text, at, role, plan.code_points)
            if at == UNSURE or (node != IGNORED and not role) or (role and stop - start > MAX_ITEM_BYTES):
                return UNSURE, items, 0
            may_hold_json = role and byte_at(text, start) in (OPEN_LIST, OPEN_OBJECT)
            if may_hold_json and nodes[node, ELEMENT] | nodes[node, FIRST_KEY] != IGNORED:
                return UNSURE, items, 0
            if role & IS_ITEM and byte != LETTER_N and start < stop:
                found.item_start[items] = start
                found.item_stop[items] = stop
                items += 1
            if role & IS_FIELD and byte != LETTER_N:
                found.fields[node, START] = start
                found.fields[node, STOP] = stop
                found.fields[node, IS_TEXT] = byte <= COLON
                fields_met |= 1 << node
            at = skip_space(text, at)

        while byte_at(text, at) == closer:
            if fields is not None and parent == fields.holder_node:
                held = holding(text, plan.words, fields, found.fields, fields_met, fields.item_where)
                if held == UNSURE:
                    return UNSURE, items, 0
                if held != fields.item_where:
                    items = holder_items
            depth -= 1
            closer = stack[depth, CLOSER]
            parent = stack[depth, NODE]
            keys_met = stack[depth, KEYS_MET]
            at = skip_space(text, at + 1)
            if depth == 0:
                return at, items, fields_met
        if byte_at(text, at) != COMMA:
            return UNSURE, items, 0
        at = skip_space(text, at + 1)


@part
def _read_key(text: Bytes, at: int, nodes: Longs, words: Bytes, parent: int) -> tuple[int, int]:
    """Step over a key and its colon, and return the node of its value."""
    node = IGNORED
    start = at + 1
    if byte_at(text, at) == QUOTE:
        stop = skip_ordinary(text, start)
        at, stop = (stop + 1, stop) if byte_at(text, stop) == QUOTE else finish_string(text, stop)
        node = nodes[parent, FIRST_KEY]
        while node != IGNORED:
            key_start = nodes[node, KEY_START]
            key_stop = nodes[node, KEY_STOP]
            if stop - start == key_stop - key_start and has_bytes(text, start, words, key_start, key_stop):
                break
            node = nodes[node, NEXT_KEY]
        if at != UNSURE:
            at = skip_space(text, at)
            at = skip_space(text, at + 1) if byte_at(text, at) == COLON else UNSURE
    else:
        at = UNSURE
    return at, node


@part
def _read_scalar(text: Bytes, at: int, role: int, code_points: Bytes) -> tuple[int, int, int]:
    """Step over a string, number or word. If it has a role, also return the span that is its name."""
    byte = byte_at(text, at)
    start = at
    if byte == QUOTE:
        stop = skip_ordinary(text, at + 1)
        is_ascii = byte_at(text, stop) == QUOTE
        at, stop = (stop + 1, stop) if is_ascii else finish_string(text, stop)
        start, stop = trimmed(text, start + 1, stop)
        is_usable = is_ascii or not role or is_normal(text, start, stop, code_points)
    elif byte <= COLON:
        at, is_integer = skip_number(text, at)
        stop = at
        is_usable = is_integer or not role & (IS_ITEM | IS_NAME)
    else:
        at = stop = skip_word(text, at)
        is_usable = byte == LETTER_N or not role & IS_ITEM
    return at if is_usable else UNSURE, start, stop
