"""The fast twin of the parser: one compiled pass over a whole batch, with no Python object per item.

Each message is validated on its own. The scanner takes it only if it can prove what the parser would return,
apart from repeated items; the items are then spans of the batch's own bytes.
"""

import numpy as np

from pairstream.common.arrays import Bytes, Longs, kernel
from pairstream.common.baskets import Baskets
from pairstream.common.items import MAX_ITEM_BYTES
from pairstream.formats.messages.scanner.characters import UNSURE, byte_at, has_bytes, is_normal, trimmed
from pairstream.formats.messages.scanner.compiling import part
from pairstream.formats.messages.scanner.json_tokens import QUOTE, is_space, skip_space, skip_word
from pairstream.formats.messages.scanner.scan_json import (
    IS_TEXT,
    KEYS_MET,
    MAX_DEPTH,
    OPEN_LIST,
    OPEN_OBJECT,
    START,
    STOP,
    Findings,
    scan_json,
)
from pairstream.formats.messages.scanner.scan_plan import (
    CONDITION,
    FIELD,
    IGNORED,
    IS_NULL,
    NAME_START,
    NAME_STOP,
    ScanPlan,
)

TAKEN, FILTERED_OUT, FOR_PARSER = range(3)

_TAB = 0x09
_BYTE_ORDER_MARK_LEAD = 0xEF


def scan(values: list[bytes | None], plan: ScanPlan | None) -> tuple[Baskets, Bytes]:
    """Return a basket and a verdict for each message. Only TAKEN baskets hold anything."""
    count = len(values)
    verdicts = np.full(count, FOR_PARSER, np.uint8)
    bounds = np.zeros(count + 1, np.int64)
    starts, stops = bounds[:-1], bounds[1:]
    if plan is None:
        return Baskets.from_lists([])._replace(basket_start=starts, basket_stop=stops), verdicts
    try:
        sizes, joined = _join(values)  # type: ignore[arg-type]
    except TypeError:
        sizes, joined = _join([value or b"" for value in values])
    # An item takes a byte, and so does whatever follows it.
    room = len(joined) // 2 + 2
    found = Findings(
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty((len(plan.nodes), IS_TEXT + 1), np.int64),
        np.empty((MAX_DEPTH, KEYS_MET + 1), np.int64),
    )
    text = np.frombuffer(joined, np.uint8)
    _scan_batch(text, sizes, plan, found, bounds, verdicts)
    used = slice(bounds[-1])
    return Baskets(text, found.item_start[used], found.item_stop[used], starts, stops), verdicts


def _join(values: list[bytes]) -> tuple[Longs, bytearray]:
    return np.fromiter(map(len, values), np.int64, len(values)), bytearray(b"\0").join([*values, b""])


@kernel
def _scan_batch(
    text: Bytes, sizes: Longs, plan: ScanPlan, found: Findings, bounds: Longs, verdicts: Bytes
) -> None:
    stop = -1
    key_slots = int(plan.key_node != IGNORED)
    for message in range(len(sizes)):
        at = skip_space(text, stop + 1)
        stop = stop + 1 + sizes[message]
        first = bounds[message] + key_slots
        byte = byte_at(text, at)
        items = first
        fields_met = 0
        if byte in (OPEN_LIST, OPEN_OBJECT):
            at, items, fields_met = scan_json(text, at, plan, found, first)
        elif plan.separator_size and byte != _BYTE_ORDER_MARK_LEAD:
            at, items = _scan_line(text, at, stop, plan, found, first)
        else:
            at = UNSURE

        bounds[message + 1] = bounds[message]
        if at != stop:
            continue
        if len(plan.choices) and _matches(text, plan, found.fields, fields_met) != plan.must_match:
            verdicts[message] = FILTERED_OUT
            continue
        if key_slots:
            key = found.fields[plan.key_node]
            if not fields_met >> plan.key_node & 1 or not key[IS_TEXT] or key[START] == key[STOP]:
                continue
            found.item_start[first - 1] = key[START]
            found.item_stop[first - 1] = key[STOP]
        if 0 < items - first <= plan.max_items:
            verdicts[message] = TAKEN
            bounds[message + 1] = items


@part
def _scan_line(
    text: Bytes, at: int, end: int, plan: ScanPlan, found: Findings, items: int
) -> tuple[int, int]:
    """Split a plain line, and return `end` or UNSURE with the new count of items."""
    line_stop = end
    while line_stop > at and is_space(byte_at(text, line_stop - 1)):
        line_stop -= 1
    is_sure = skip_word(text, at) != line_stop
    mark = byte_at(plan.words, 0)
    size = plan.separator_size
    while is_sure and at < line_stop:
        start = at
        all_bits = 0
        while at < line_stop:
            byte = byte_at(text, at)
            if (
                byte == mark
                and at + size <= line_stop
                and (size == 1 or has_bytes(text, at, plan.words, 0, size))
            ):
                break
            is_sure &= byte >= 0x20 or byte == _TAB
            at = at + 1
            all_bits = all_bits | byte
        start, stop = trimmed(text, start, at)
        if start < stop:
            is_sure &= byte_at(text, start) != QUOTE and stop - start <= MAX_ITEM_BYTES
            is_sure &= all_bits < 0x80 or is_normal(text, start, stop, plan.code_points)
            found.item_start[items] = start
            found.item_stop[items] = stop
            items += 1
        at += size
    return end if is_sure else UNSURE, items


@part
def _matches(text: Bytes, plan: ScanPlan, fields: Longs, fields_met: int) -> int:
    """Return, as bits, the conditions whose field equals one of their choices."""
    matched = 0
    choices = plan.choices
    for row in range(len(choices)):
        node = choices[row, FIELD]
        name_start = choices[row, NAME_START]
        name_stop = choices[row, NAME_STOP]
        if fields_met >> node & 1:
            start = fields[node, START]
            size = fields[node, STOP] - fields[node, START]
            is_equal = size == name_stop - name_start and has_bytes(
                text, start, plan.words, name_start, name_stop
            )
        else:
            is_equal = choices[row, IS_NULL] == 1
        matched |= is_equal << choices[row, CONDITION]
    return matched
