"""The kernel that validates one JSON message and picks out its items and fields, in a single pass."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Longs, part
from pairstream.common.hashing import hash_text
from pairstream.common.items import MAX_ITEM_BYTES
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
    ANY_KEY,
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

OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT, COMMA, COLON, LETTER_N, _SPACE = b"[]{},:n "
_MAX_DEPTH = 64
_MAX_WILD_KEYS = 512

# Columns of `stack`. The last two are for JSON in a string: where that stops, and where the string does.
_CLOSER, _NODE, _KEYS_MET, _INNER_STOP, _STRING_END = range(5)


class Findings(NamedTuple):
    """Items accumulate over a batch. `fields`, by node, and the rest belong to the current message."""

    item_start: Longs
    item_stop: Longs
    fields: Longs
    stack: Longs
    wild_keys: Longs

    @staticmethod
    def with_room(items: int, plan: ScanPlan) -> "Findings":
        return Findings(
            np.empty(items, np.int64),
            np.empty(items, np.int64),
            np.zeros((len(plan.nodes), IS_TEXT + 1), np.int64),
            np.empty((_MAX_DEPTH, _STRING_END + 1), np.int64),
            np.empty(_MAX_WILD_KEYS, np.int64),
        )


@part
def scan_json(
    text: Bytes, at: int, node: int, plan: ScanPlan, fields: FieldPlan | None, found: Findings, items: int
) -> tuple[int, int, int]:
    """Return the document's end or UNSURE, the new count of items, and the fields met as bits."""
    nodes = plan.nodes
    stack = found.stack
    depth = closer = keys_met = fields_met = wild_keys = inner_stop = string_end = 0
    parent = IGNORED
    holder_items = items
    while True:
        if closer == CLOSE_OBJECT and not string_end:
            key_start = at
            at, node, key_stop = _read_key(text, at, nodes, plan.words, parent)
            if at == UNSURE or (node != IGNORED and keys_met >> node & 1) or nodes[node, ROLE] & IS_ENVELOPE:
                return UNSURE, items, 0
            if fields is not None and nodes[parent, ANY_KEY] != IGNORED:
                # Here `keys_met` is a number that no other object of the message has.
                keys_met = keys_met or key_start
                if node != IGNORED or not _note_key(text, key_start, key_stop, keys_met, found, wild_keys):
                    return UNSURE, items, 0
                wild_keys += 1
                node = nodes[parent, ANY_KEY]
            else:
                keys_met |= 1 << node
        elif closer == CLOSE_LIST:
            node = nodes[parent, ELEMENT]
        role = nodes[node, ROLE]
        by_key = nodes[node, FIRST_KEY] | nodes[node, ANY_KEY]
        by_place = nodes[node, ELEMENT]
        if closer == CLOSE_LIST and role == IS_ITEM and by_key | by_place == IGNORED:
            at, items = _take_plain_names(text, at, found.item_start, found.item_stop, items)
        byte = byte_at(text, at)

        if opens(byte):
            inside = by_place if byte == OPEN_LIST else by_key
            if depth == _MAX_DEPTH or (node != IGNORED and inside == IGNORED) or role & IS_FIELD:
                return UNSURE, items, 0
            if byte == OPEN_OBJECT and node != ROOT and (role & IS_ITEM or by_place != IGNORED):
                return UNSURE, items, 0
            stack[depth, _CLOSER] = closer
            stack[depth, _NODE] = parent
            stack[depth, _KEYS_MET] = keys_met
            stack[depth, _INNER_STOP] = inner_stop
            stack[depth, _STRING_END] = string_end
            depth += 1
            parent = node
            keys_met = string_end = 0
            if fields is not None:
                if node == fields.holder_node:
                    holder_items = items
                    fields_met &= ~fields.holder_fields
                if node == fields.row_node and byte == OPEN_OBJECT:
                    fields_met |= 1 << node
                if node == fields.element_node:
                    found.item_start[items] = at
            closer = CLOSE_LIST if byte == OPEN_LIST else CLOSE_OBJECT
            at = skip_space(text, at + 1)
            if byte_at(text, at) != closer:
                continue
        else:
            at, start, stop = _read_scalar(text, at, role, plan.code_points)
            if at != UNSURE and by_key | by_place != IGNORED and opens(byte_at(text, start)):
                # The path goes on into JSON in a string, whose escapes have just been undone.
                if start == stop or (fields is not None and fields.element_node >= 0):
                    return UNSURE, items, 0
                text[stop] = 0
                inner_stop = stop
                string_end = at
                at = start
                continue
            if at == UNSURE or (node != IGNORED and not role) or (role and stop - start > MAX_ITEM_BYTES):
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
            at += 1
            if fields is not None:
                if parent == fields.element_node:
                    found.item_stop[items] = at
                    items += 1
                if parent == fields.holder_node:
                    held = holding(text, plan.words, fields, found.fields, fields_met, fields.item_where)
                    if held == UNSURE:
                        return UNSURE, items, 0
                    if held != fields.item_where:
                        items = holder_items
            depth -= 1
            closer = stack[depth, _CLOSER]
            parent = stack[depth, _NODE]
            keys_met = stack[depth, _KEYS_MET]
            if stack[depth, _STRING_END]:
                if at != stack[depth, _INNER_STOP]:
                    return UNSURE, items, 0
                at = stack[depth, _STRING_END]
            at = skip_space(text, at)
            if depth == 0:
                return at, items, fields_met
        if byte_at(text, at) != COMMA:
            return UNSURE, items, 0
        at = skip_space(text, at + 1)


@part
def opens(byte: int) -> bool:
    """Say whether this starts a list or an object. The two brackets differ in one bit."""
    return byte | OPEN_LIST ^ OPEN_OBJECT == OPEN_OBJECT


@part
def _take_plain_names(
    text: Bytes, at: int, item_start: Longs, item_stop: Longs, items: int
) -> tuple[int, int]:
    """A short cut for a list's usual elements: strings that are names as they stand, before a comma."""
    while byte_at(text, at) == QUOTE:
        start = at + 1
        stop = skip_ordinary(text, start)
        if byte_at(text, stop) != QUOTE or byte_at(text, stop + 1) != COMMA:
            break
        is_padded = (byte_at(text, start) == _SPACE) | (byte_at(text, stop - 1) == _SPACE)
        if is_padded or not 0 < stop - start <= MAX_ITEM_BYTES:
            break
        item_start[items] = start
        item_stop[items] = stop
        items += 1
        at = skip_space(text, stop + 2)
    return at, items


@part
def _note_key(text: Bytes, start: int, stop: int, owner: int, found: Findings, noted: int) -> bool:
    """Prove that a key under `*` is new to its object: of two that are alike, only the last would count."""
    if noted == _MAX_WILD_KEYS:
        return False
    mark = np.int64(hash_text(text, start, stop, np.uint64(owner)))
    is_new = True
    for earlier in range(noted):
        is_new &= found.wild_keys[earlier] != mark
    found.wild_keys[noted] = mark
    return is_new


@part
def _read_key(text: Bytes, at: int, nodes: Longs, words: Bytes, parent: int) -> tuple[int, int, int]:
    """Step over a key and its colon. Also return the node of its value, and where the key's text stops."""
    node = IGNORED
    start = stop = at + 1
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
    return at, node, stop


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
