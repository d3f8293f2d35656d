"""The kernel that sets each event against what is remembered of its id, one at a time and in order."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Longs, Words, lean_kernel, part
from pairstream.common.baskets import Baskets, Texts
from pairstream.common.intrinsics import prefetch
from pairstream.orders.item_numbers import STAMP, new_stamp, number_of
from pairstream.orders.line_groups import (
    LineGroups,
    add_line,
    forget_group,
    group_for,
    remove_line,
    wake,
)
from pairstream.orders.log import (
    COUNTED_AT,
    FORGOTTEN,
    FORGOTTEN_UNTIL,
    GONE,
    GROUP,
    ITEMS_STOP,
    LAST_TIME,
    LATEST,
    LIVE_ITEMS,
    LIVE_ROWS,
    NEW,
    OLDEST,
    TOO_LATE,
    UNMATCHED,
    Log,
    Output,
    drop_row,
    end_transaction,
    forget_row,
    item_span,
    put_row,
)
from pairstream.orders.table import (
    HIGH,
    LOW,
    NONE,
    append_row,
    find_slot,
    fingerprint,
    home_slot,
    point_at,
    row_in,
)
from pairstream.reading.events import CANCELS, IS_CHANGE, IS_UNDATED, IS_UPDATE
from pairstream.reading.outcomes import NO_TIME

# A line is MOVED when it is replaced by one with another key.
ADDED, REPLACED, MOVED, CANCELLED, DUPLICATE, OUTDATED, UNKNOWN_ID, NOTHING = range(8)

_LOOK_AHEAD = 4


class Incoming(NamedTuple):
    """Events, whose `names` are their items. `ids` and `keys` are fingerprints."""

    names: Baskets
    ids: Longs
    keys: Longs
    kinds: Bytes
    times: Longs
    arrivals: Longs
    outcomes: Bytes


def fingerprints(labels: Texts, seeds: Words) -> Longs:
    prints = np.empty((len(labels.start), 2), np.int64)
    _fill_fingerprints(labels, seeds, prints)
    return prints


@lean_kernel
def _fill_fingerprints(labels: Texts, seeds: Words, prints: Longs) -> None:
    for event in range(len(prints)):
        high, low = fingerprint(labels.text, labels.start[event], labels.stop[event], seeds)
        prints[event, HIGH], prints[event, LOW] = high, low


@lean_kernel
def match(log: Log, groups: LineGroups | None, incoming: Incoming, output: Output, max_ids: int) -> None:
    table = log.ids
    rows = table.rows
    ids = incoming.ids
    for event in range(len(ids)):
        prefetch(table.slots, home_slot(table.slots, ids[min(event + _LOOK_AHEAD, len(ids) - 1), HIGH]))
        slot = find_slot(table, ids[event, HIGH], ids[event, LOW])
        old = row_in(table, slot)
        if rows[old, LATEST] == GONE:
            old = NONE
        size, old_size, is_same = _stage(log, incoming.names, event, old)
        group = NONE
        if groups is not None:
            group = _kept_group(groups, rows[old, GROUP], incoming.keys, event, size)
            is_same &= size == 0 or group != NONE

        time = incoming.times[event]
        latest = NO_TIME if old == NONE else rows[old, LATEST]
        if NO_TIME < time < latest:
            incoming.outcomes[event] = DUPLICATE if is_same else OUTDATED
            continue
        kind = incoming.kinds[event]
        incoming.outcomes[event] = _outcome(old, size, old_size, is_same, kind)
        if groups is not None and group == NONE and incoming.outcomes[event] == REPLACED:
            incoming.outcomes[event] = MOVED
        if old == NONE and log.counts[FORGOTTEN] and kind & (CANCELS | IS_UPDATE):
            output.counts[UNMATCHED] += 1
        if old == NONE and size and NO_TIME < time < log.counts[FORGOTTEN_UNTIL]:
            output.counts[TOO_LATE] += 1

        new = append_row(table, ids[event, HIGH], ids[event, LOW])
        point_at(table, slot, new)
        rows[new, LATEST] = max(time, latest)
        keeps_time = is_same if size else old != NONE and kind & IS_UNDATED != 0
        rows[new, COUNTED_AT] = rows[old, COUNTED_AT] if keeps_time else time
        rows[new, ITEMS_STOP] = rows[new - 1, ITEMS_STOP] + size
        log.counts[LIVE_ROWS] += 1
        log.counts[LIVE_ITEMS] += size
        if groups is not None:
            _move_line(groups, log, output, incoming, event, old, new, group, is_same)
        elif not is_same:
            _replace_order(log, output, old, new, old_size, size)
        if old != NONE:
            drop_row(log, old)

        while log.counts[LIVE_ROWS] > max_ids or rows[log.counts[OLDEST], LATEST] == GONE:
            oldest = log.counts[OLDEST]
            log.counts[OLDEST] += 1
            if rows[oldest, LATEST] != GONE:
                _forget(log, groups, output, oldest)
            if log.counts[OLDEST] == table.used[0]:
                break


@lean_kernel
def renew(log: Log, groups: LineGroups | None, chosen: Longs) -> None:
    """Move these rows to the end of the log, as if their messages had just come again."""
    table = log.ids
    rows = table.rows
    for old in chosen:
        slot = find_slot(table, rows[old, HIGH], rows[old, LOW])
        new = append_row(table, rows[old, HIGH], rows[old, LOW])
        point_at(table, slot, new)
        rows[new, LATEST] = rows[old, LATEST]
        rows[new, COUNTED_AT] = rows[old, COUNTED_AT]
        rows[old, LATEST] = GONE
        start, stop = item_span(log, old)
        first = rows[new - 1, ITEMS_STOP]
        rows[new, ITEMS_STOP] = first + stop - start
        for at in range(stop - start):
            log.contents[first + at] = log.contents[start + at]
        if groups is not None:
            add_line(groups, log, rows[old, GROUP], new)
            if rows[old, GROUP] != NONE:
                remove_line(groups, rows[old, GROUP])


@part
def _stage(log: Log, names: Baskets, event: int, old: int) -> tuple[int, int, bool]:
    """Write the event's distinct items after the last row's. Return how many, the old count, and if equal."""
    stamps = log.items.table.rows
    stamp = new_stamp(log.items)
    first = stop = log.ids.rows[log.ids.used[0] - 1, ITEMS_STOP]
    for name in range(names.basket_start[event], names.basket_stop[event]):
        item = number_of(log.items, names.text, names.item_start[name], names.item_stop[name])
        if stamps[item, STAMP] != stamp:
            stamps[item, STAMP] = stamp
            log.contents[stop] = item
            stop += 1
    if old == NONE:
        return stop - first, 0, stop == first
    old_start, old_stop = item_span(log, old)
    is_same = old_stop - old_start == stop - first
    for at in range(old_start, old_stop):
        is_same &= stamps[log.contents[at], STAMP] == stamp
    return stop - first, old_stop - old_start, is_same


@part
def _outcome(old: int, size: int, old_size: int, is_same: bool, kind: int) -> int:
    if old == NONE and size == 0:
        return UNKNOWN_ID if kind & CANCELS else NOTHING
    if is_same:
        return DUPLICATE
    return ADDED if old_size == 0 else CANCELLED if size == 0 else REPLACED


@part
def _replace_order(log: Log, output: Output, old: int, new: int, old_size: int, size: int) -> None:
    if old_size:
        put_row(output, old)
        end_transaction(output, log.ids.rows[old, COUNTED_AT], True)
    if size:
        put_row(output, new)
        end_transaction(output, log.ids.rows[new, COUNTED_AT], False)
        output.counts[NEW] += old_size == 0


@part
def _kept_group(groups: LineGroups, group: int, keys: Longs, event: int, size: int) -> int:
    """A line stays in its group, however late it changes, unless its key does."""
    rows = groups.table.rows
    has_key = rows[group, HIGH] == keys[event, HIGH] and rows[group, LOW] == keys[event, LOW]
    return group if has_key or size == 0 else NONE


@part
def _move_line(
    groups: LineGroups,
    log: Log,
    output: Output,
    incoming: Incoming,
    event: int,
    old: int,
    new: int,
    group: int,
    is_same: bool,
) -> None:
    old_group = log.ids.rows[old, GROUP]
    arrival = incoming.arrivals[event]
    if not is_same:
        if old_group != NONE:
            wake(groups, log, output, old_group, arrival)
        if group == NONE:
            time = arrival if incoming.times[event] == NO_TIME else incoming.times[event]
            gap = LAST_TIME if incoming.kinds[event] & IS_CHANGE else groups.gap_ms
            keys = incoming.keys
            group = group_for(groups, log, output, keys[event, HIGH], keys[event, LOW], time, gap)
            wake(groups, log, output, group, arrival)
    add_line(groups, log, group, new)
    if old_group != NONE:
        remove_line(groups, old_group)


@part
def _forget(log: Log, groups: LineGroups | None, output: Output, row: int) -> None:
    if groups is not None and log.ids.rows[row, GROUP] != NONE:
        forget_group(groups, log, output, log.ids.rows[row, GROUP])
    else:
        forget_row(log, row)
