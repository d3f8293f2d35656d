"""The fast twin of the parser: one compiled pass over a whole batch, with no Python object per item.

Each message is validated on its own. The scanner takes it only if it can prove what the parser would return,
apart from repeated items; the items are then spans of the batch's own bytes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Longs, lean_kernel, part, signed
from pairstream.common.baskets import Baskets
from pairstream.common.items import MAX_ITEM_BYTES
from pairstream.formats.messages.events import CANCELS, IS_CHANGE, IS_UPDATE
from pairstream.formats.messages.scanner.characters import UNSURE, byte_at, has_bytes, is_normal, trimmed
from pairstream.formats.messages.scanner.json_tokens import QUOTE, is_space, skip_space, skip_word
from pairstream.formats.messages.scanner.packing import packed
from pairstream.formats.messages.scanner.scan_conditions import START
from pairstream.formats.messages.scanner.scan_fields import (
    CANCELLING,
    FOR_PARSER,
    TAKEN,
    UNWANTED_UPDATE,
    change_kind,
    judge,
    scan_record_part,
)
from pairstream.formats.messages.scanner.scan_json import Findings, opens, scan_json
from pairstream.formats.messages.scanner.scan_plan import IGNORED, ROOT, FieldPlan, Scanning, ScanPlan
from pairstream.reading.messages.records import Record, raw_parts
from pairstream.reading.outcomes import NO_TIME

_TAB = 0x09
_BYTE_ORDER_MARK_LEAD = 0xEF
_LETTER_F = ord("f")
_MOST_LABELS = 2
# Room for all the items that a batch could hold would be fresh pages each time, which are dear.
_USUAL_ITEMS = 16


class Scanned(NamedTuple):
    """An event and a verdict for each message, or for each of its elements. Only those TAKEN have names."""

    positions: Longs
    names: Baskets
    verdicts: Bytes
    kinds: Bytes
    times: Longs

    def take(self, chosen: Longs) -> "Scanned":
        positions, names, verdicts, kinds, times = self
        return Scanned(positions[chosen], names.take(chosen), verdicts[chosen], kinds[chosen], times[chosen])

    def followed_by(self, other: "Scanned") -> "Scanned":
        return Scanned(
            np.append(self.positions, other.positions),
            self.names.followed_by(other.names),
            np.append(self.verdicts, other.verdicts),
            np.append(self.kinds, other.kinds),
            np.append(self.times, other.times),
        )


def scan(values: Sequence[bytes | None], records: Sequence[Record], scanning: Scanning | None) -> Scanned:
    count = len(values)
    bounds = np.zeros(count + 1, np.int64)
    verdicts = np.full(count, FOR_PARSER, np.uint8)
    kinds = np.zeros(count, np.uint8)
    times = np.full(count, NO_TIME, np.int64)
    if scanning is None:
        names = Baskets.from_lists([])._replace(basket_start=bounds[:-1], basket_stop=bounds[1:])
        return Scanned(np.arange(count), names, verdicts, kinds, times)
    pieces = values
    for steps in scanning.record_parts:
        # An empty part becomes a blank one, so that the kernel can tell it from one that is missing.
        pieces = [*pieces, *(b"" if one is None else one or b" " for one in raw_parts(records, steps))]
    starts, text = packed(pieces)
    plan, fields, _ = scanning
    found = Findings.with_room(_USUAL_ITEMS * count, plan)
    done = 0
    while (
        done := _scan_batch(text, starts, plan, fields, found, done, bounds, verdicts, kinds, times)
    ) < count:
        found = _enlarged(found, bounds[done], starts[done + 1] - starts[done], plan)
    used = slice(bounds[-1])
    names = Baskets(text, found.item_start[used], found.item_stop[used], bounds[:-1], bounds[1:])
    return Scanned(np.arange(count), names, verdicts, kinds, times)


def _enlarged(found: Findings, used: int, message_bytes: int, plan: ScanPlan) -> Findings:
    larger = Findings.with_room(4 * used + message_bytes + _MOST_LABELS, plan)
    larger.item_start[:used] = found.item_start[:used]
    larger.item_stop[:used] = found.item_stop[:used]
    return larger


@lean_kernel
def _scan_batch(
    text: Bytes,
    starts: Longs,
    plan: ScanPlan,
    fields: FieldPlan | None,
    found: Findings,
    done: int,
    bounds: Longs,
    verdicts: Bytes,
    kinds: Bytes,
    times: Longs,
) -> int:
    """Go on after `done` messages while there is room, and return how many are done then.

    The pieces of `text` are all of the values, and then all of each part of the records.
    """
    labels = 0
    if fields is not None:
        labels = (fields.key_node != IGNORED) + (fields.id_node != IGNORED)
    for message in range(done, len(verdicts)):
        at = skip_space(text, starts[message])
        stop = starts[message + 1] - 1
        items = first = bounds[message] + labels
        # An item takes a byte, and so does whatever follows it.
        if first + (stop - at + 1) // 2 > len(found.item_start):
            return message
        met = 0
        byte = byte_at(text, at)
        if opens(byte):
            at, items, met = scan_json(text, at, signed(ROOT), plan, fields, found, first)
        elif plan.separator_size and byte != _BYTE_ORDER_MARK_LEAD and at < stop:
            at, items = _scan_line(text, at, stop, plan, found, first)
            if fields is not None and fields.item_where:
                at = UNSURE
        else:
            at = UNSURE

        bounds[message + 1] = bounds[message]
        if at != stop:
            continue
        if met >> plan.deleted_node & 1:
            kinds[message] = IS_CHANGE
            if byte_at(text, found.fields[plan.deleted_node, START]) != _LETTER_F:
                continue
        verdict = TAKEN
        if fields is not None:
            if fields.operation_node != IGNORED:
                kind = change_kind(text, fields, found, met, first, items)
                if kind == UNSURE:
                    continue
                if kind & IS_UPDATE and not fields.takes_updates:
                    verdicts[message] = UNWANTED_UPDATE
                    continue
                kinds[message] = kind
            for number, node in enumerate(fields.record_nodes):
                piece = (number + 1) * len(verdicts) + message
                met |= scan_record_part(text, starts[piece], starts[piece + 1] - 1, node, plan, fields, found)
            if met == UNSURE:
                continue
            verdict, times[message] = judge(text, plan.words, fields, found, met, first)
        if verdict == CANCELLING:
            kinds[message] = kinds[message] & IS_CHANGE | CANCELS
            verdicts[message] = TAKEN
            bounds[message + 1] = first
        elif verdict != TAKEN:
            verdicts[message] = verdict
            kinds[message] = 0
        elif 0 < items - first <= plan.max_items:
            verdicts[message] = TAKEN
            bounds[message + 1] = items
    return len(verdicts)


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
            at += 1
            all_bits |= byte
        start, stop = trimmed(text, start, at)
        if start < stop:
            is_sure &= byte_at(text, start) != QUOTE and stop - start <= MAX_ITEM_BYTES
            is_sure &= all_bits < 0x80 or is_normal(text, start, stop, plan.code_points)
            found.item_start[items] = start
            found.item_stop[items] = stop
            items += 1
        at += size
    return end if is_sure else UNSURE, items
