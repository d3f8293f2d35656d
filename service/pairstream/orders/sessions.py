"""The open groups as two tables that kernels work on: one of groups, and one of their distinct items.

Rows are only appended, so a closed group leaves garbage until its owner copies the open ones to new tables.
Every helper is inlined, because passing the tables to a call would double the time for a line.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Longs, Words, inline, lean_kernel, run_starts, signed
from pairstream.common.baskets import Baskets, Texts
from pairstream.common.hashing import scramble
from pairstream.orders.table import (
    HIGH,
    LOW,
    NONE,
    Table,
    append_row,
    find_slot,
    fingerprint,
    point_at,
    row_in,
    with_room,
)
from pairstream.reading.outcomes import NO_TIME

# Columns of both tables: a span of the text, which is a group's key or an item's name, and the next item.
_START, _STOP, _NEXT_ITEM = 2, 3, 4
_ITEM_COLUMNS = 5
# A group's span of event time, and the partition that its latest line came from.
FIRST, LAST, PARTITION = 5, 6, 7
# How many items it has, and the bytes of its text.
ITEMS, TEXT_BYTES = 8, 9
# A key's groups never overlap, and are linked in order of time. The table finds the one that was last used.
_EARLIER, _LATER, _LAST_ITEM = 10, 11, 12
_GROUP_COLUMNS = 13

# The places in `totals`. The last two are of the open groups only.
TEXT_USED, OPEN_GROUPS, OPEN_ITEMS, OPEN_TEXT = range(4)
CLOSED = 2**63 - 1


class Lines(NamedTuple):
    """An arrival is the partition's clock when the line was read."""

    keys: Texts
    items: Baskets
    times: Longs
    arrivals: Longs
    partitions: Longs


class Listed(NamedTuple):
    """Whole groups. Each basket is a key followed by items, as checkpoints hold them."""

    names: Baskets
    first: Longs
    last: Longs
    touched: Longs
    partition: Longs

    @property
    def keys(self) -> Texts:
        return self.names.names.take(self.names.basket_start)

    @property
    def items(self) -> Baskets:
        return self.names._replace(basket_start=self.names.basket_start + 1)


class Sessions(NamedTuple):
    """A group's inactivity gap starts at `touched`, which is its latest line's arrival, or else is CLOSED.

    A group keeps one item more than `max_items`, which is enough to show that it is too large.
    """

    groups: Table
    items: Table
    touched: Longs
    text: Bytes
    totals: Longs
    seeds: Words
    gap_ms: int
    max_items: int

    @staticmethod
    def of(listed: Listed, seeds: Words, gap_ms: int, max_items: int) -> "Sessions":
        tables = Table.empty(_GROUP_COLUMNS), Table.empty(_ITEM_COLUMNS)
        totals = np.zeros(OPEN_TEXT + 1, np.int64)
        empty = Sessions(*tables, np.array([CLOSED]), np.empty(0, np.uint8), totals, seeds, gap_ms, max_items)
        sessions = empty._with_room(listed.keys, listed.items, 0)
        _add_groups(sessions, listed, listed.keys, listed.items)
        return sessions

    def with_lines(self, lines: Lines) -> "Sessions":
        """A line joins each group of its key that lies within a gap of it, and so may merge them."""
        sessions = self
        done = spare_items = 0
        while done < lines.items.size:
            rest = slice(done, None)
            sessions = sessions._with_room(lines.keys.take(rest), lines.items.take(rest), spare_items)
            done = _add_lines(sessions, lines, done, spare_items)
            # Most batches merge nothing. If this one stopped at a merge, that is enough for any.
            spare_items = int(self.totals[OPEN_ITEMS])
        return sessions

    def touched_before(self, time: float) -> Longs:
        """The open groups, in the order of their opening."""
        return np.flatnonzero(self.touched[: self.groups.used[0]] < min(time, CLOSED))

    def listed(self, chosen: Longs) -> Listed:
        rows = self.groups.rows
        baskets = run_starts(rows[chosen, ITEMS] + 1)
        bounds = np.zeros(baskets[-1] + 1, np.int64)
        text = np.empty(rows[chosen, TEXT_BYTES].sum(), np.uint8)
        _copy_names(self, chosen, text, bounds)
        names = Baskets(text, bounds[:-1], bounds[1:], baskets[:-1], baskets[1:])
        return Listed(
            names, rows[chosen, FIRST], rows[chosen, LAST], self.touched[chosen], rows[chosen, PARTITION]
        )

    def close(self, chosen: Longs) -> None:
        _close_all(self, chosen)

    def _with_room(self, keys: Texts, names: Baskets, spare_items: int) -> "Sessions":
        items = int(names.lengths.sum())
        text_size = int((keys.stop - keys.start).sum()) + _text_size(names)
        return self._replace(
            groups=self.groups.with_room(names.size),
            items=self.items.with_room(items + spare_items),
            touched=with_room(self.touched, int(self.groups.used[0]), names.size),
            text=with_room(self.text, int(self.totals[TEXT_USED]), text_size),
        )


@lean_kernel
def _text_size(names: Baskets) -> int:
    size = 0
    for basket in range(len(names.basket_start)):
        for name in range(names.basket_start[basket], names.basket_stop[basket]):
            size += names.item_stop[name] - names.item_start[name]
    return size


@lean_kernel
def _add_lines(sessions: Sessions, lines: Lines, first_line: int, spare_items: int) -> int:
    """Return how far it got: it stops at a merge that would take more than the spare items."""
    rows = sessions.groups.rows
    gap = sessions.gap_ms
    for line in range(first_line, len(lines.times)):
        time = lines.times[line]
        slot, group, later = _around(sessions, lines.keys, line, CLOSED if time == NO_TIME else time + gap)
        if group == NONE or (rows[group, LAST] != NO_TIME and rows[group, LAST] + gap < time):
            group = _open(sessions, lines.keys, line, group, later)
            rows[group, FIRST] = rows[group, LAST] = time
        elif time != NO_TIME:
            while rows[group, _EARLIER] != NONE and rows[rows[group, _EARLIER], LAST] + gap >= time:
                spare_items -= rows[group, ITEMS]
                if spare_items < 0:
                    return line
                group = _merge_into_earlier(sessions, group)
            rows[group, FIRST] = time if rows[group, LAST] == NO_TIME else min(rows[group, FIRST], time)
            rows[group, LAST] = max(rows[group, LAST], time)
        point_at(sessions.groups, slot, group)
        if lines.arrivals[line] >= sessions.touched[group]:
            sessions.touched[group] = lines.arrivals[line]
            rows[group, PARTITION] = lines.partitions[line]
        _fill(sessions, group, lines.items, line)
    return len(lines.times)


@lean_kernel
def _add_groups(sessions: Sessions, listed: Listed, keys: Texts, items: Baskets) -> None:
    rows = sessions.groups.rows
    for at in range(len(listed.first)):
        slot, earlier, later = _around(sessions, keys, at, listed.first[at])
        group = _open(sessions, keys, at, earlier, later)
        point_at(sessions.groups, slot, group)
        rows[group, FIRST] = listed.first[at]
        rows[group, LAST] = listed.last[at]
        rows[group, PARTITION] = listed.partition[at]
        sessions.touched[group] = listed.touched[at]
        _fill(sessions, group, items, at)


@lean_kernel
def _close_all(sessions: Sessions, chosen: Longs) -> None:
    for group in chosen:
        _close(sessions, group)


@lean_kernel
def _copy_names(sessions: Sessions, chosen: Longs, text: Bytes, bounds: Longs) -> None:
    names = 0
    for group in chosen:
        rows = sessions.groups.rows
        row = group
        while row != NONE:
            start = rows[row, _START]
            bounds[names + 1] = bounds[names] + rows[row, _STOP] - start
            for at in range(rows[row, _STOP] - start):
                text[bounds[names] + at] = sessions.text[start + at]
            names += 1
            row = rows[row, _NEXT_ITEM]
            rows = sessions.items.rows


@inline
def _key_print(sessions: Sessions, keys: Texts, line: int) -> tuple[int, int]:
    return fingerprint(keys.text, keys.start[line], keys.stop[line], sessions.seeds)


@inline
def _around(sessions: Sessions, keys: Texts, line: int, time: int) -> tuple[int, int, int]:
    """The slot of the line's key, its last group that starts by this time, and the group after that."""
    rows = sessions.groups.rows
    high, low = _key_print(sessions, keys, line)
    slot = find_slot(sessions.groups, high, low)
    later = row_in(sessions.groups, slot)
    if sessions.touched[later] == CLOSED:
        return slot, signed(NONE), signed(NONE)
    earlier = rows[later, _EARLIER]
    while earlier != NONE and rows[earlier, FIRST] > time:
        later = earlier
        earlier = rows[earlier, _EARLIER]
    while later != NONE and rows[later, FIRST] <= time:
        earlier = later
        later = rows[later, _LATER]
    return slot, earlier, later


@inline
def _link(rows: Longs, earlier: int, later: int) -> None:
    if earlier != NONE:
        rows[earlier, _LATER] = later
    if later != NONE:
        rows[later, _EARLIER] = earlier


@inline
def _open(sessions: Sessions, keys: Texts, line: int, earlier: int, later: int) -> int:
    rows = sessions.groups.rows
    high, low = _key_print(sessions, keys, line)
    group = append_row(sessions.groups, high, low)
    _link(rows, earlier, group)
    _link(rows, group, later)
    rows[group, _START], rows[group, _STOP] = _keep_text(
        sessions, keys.text, keys.start[line], keys.stop[line]
    )
    rows[group, TEXT_BYTES] = rows[group, _STOP] - rows[group, _START]
    sessions.touched[group] = NO_TIME
    sessions.totals[OPEN_GROUPS] += 1
    sessions.totals[OPEN_TEXT] += rows[group, TEXT_BYTES]
    return group


@inline
def _close(sessions: Sessions, group: int) -> None:
    rows = sessions.groups.rows
    earlier = rows[group, _EARLIER]
    later = rows[group, _LATER]
    _link(rows, earlier, later)
    if earlier != NONE or later != NONE:
        slot = find_slot(sessions.groups, rows[group, HIGH], rows[group, LOW])
        if row_in(sessions.groups, slot) == group:
            point_at(sessions.groups, slot, max(earlier, later))
    sessions.touched[group] = CLOSED
    sessions.totals[OPEN_GROUPS] -= 1
    sessions.totals[OPEN_ITEMS] -= rows[group, ITEMS]
    sessions.totals[OPEN_TEXT] -= rows[group, TEXT_BYTES]


@inline
def _merge_into_earlier(sessions: Sessions, later: int) -> int:
    rows = sessions.groups.rows
    items = sessions.items.rows
    group: int = rows[later, _EARLIER]
    item = rows[later, _NEXT_ITEM]
    while item != NONE:
        moved = _new_item(sessions, group, sessions.text, items[item, _START], items[item, _STOP])
        if moved != NONE:
            items[moved, _START] = items[item, _START]
            items[moved, _STOP] = items[item, _STOP]
        item = items[item, _NEXT_ITEM]
    rows[group, LAST] = rows[later, LAST]
    if sessions.touched[later] > sessions.touched[group]:
        sessions.touched[group] = sessions.touched[later]
        rows[group, PARTITION] = rows[later, PARTITION]
    _close(sessions, later)
    return group


@inline
def _fill(sessions: Sessions, group: int, names: Baskets, basket: int) -> None:
    items = sessions.items.rows
    for name in range(names.basket_start[basket], names.basket_stop[basket]):
        start, stop = names.item_start[name], names.item_stop[name]
        item = _new_item(sessions, group, names.text, start, stop)
        if item != NONE:
            items[item, _START], items[item, _STOP] = _keep_text(sessions, names.text, start, stop)


@inline
def _new_item(sessions: Sessions, group: int, text: Bytes, start: int, stop: int) -> int:
    """Return a row that awaits its span, or NONE if the group has this name already or is full."""
    rows = sessions.groups.rows
    high, low = fingerprint(text, start, stop, sessions.seeds)
    high ^= signed(scramble(np.uint64(group)))
    slot = find_slot(sessions.items, high, low)
    if row_in(sessions.items, slot) != NONE or rows[group, ITEMS] > sessions.max_items:
        return signed(NONE)
    item = append_row(sessions.items, high, low)
    point_at(sessions.items, slot, item)
    if rows[group, ITEMS]:
        sessions.items.rows[rows[group, _LAST_ITEM], _NEXT_ITEM] = item
    else:
        rows[group, _NEXT_ITEM] = item
    rows[group, _LAST_ITEM] = item
    rows[group, ITEMS] += 1
    rows[group, TEXT_BYTES] += stop - start
    sessions.totals[OPEN_ITEMS] += 1
    sessions.totals[OPEN_TEXT] += stop - start
    return item


@inline
def _keep_text(sessions: Sessions, text: Bytes, start: int, stop: int) -> tuple[int, int]:
    kept = sessions.totals[TEXT_USED]
    for at in range(stop - start):
        sessions.text[kept + at] = text[start + at]
    sessions.totals[TEXT_USED] += stop - start
    return kept, kept + stop - start
