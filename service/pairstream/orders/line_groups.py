"""With --group-by: which remembered lines make one transaction, and whether the miner has it.

A group outlives its closing. So a line that comes late, or changes, finds it again, and what is finally
counted doesn't depend on when it closed. A counted group is taken back just before its lines change,
while they still say what was counted, and is counted anew at the end of the batch.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Longs, Tree, lean_kernel, part
from pairstream.orders.item_numbers import STAMP, new_stamp
from pairstream.orders.log import (
    COUNTED_AT,
    GONE,
    GROUP,
    LAST_TIME,
    LATEST,
    NEW,
    NEXT_LINE,
    ROWS,
    TOO_LARGE,
    Log,
    Output,
    end_transaction,
    forget_row,
    item_span,
    put_row,
)
from pairstream.orders.table import (
    HIGH,
    LOW,
    NONE,
    Table,
    append_row,
    find_slot,
    point_at,
    row_in,
    with_room,
)
from pairstream.reading.outcomes import NO_TIME

# Columns: the span of event time, and the partition's clock when a line last came.
FIRST, LAST, ACTIVE_AT, STATE = 2, 3, 4, 5
# Derived columns: the chain of its lines, how many of them are live, and its key's next group back in time.
FIRST_LINE, LINES, EARLIER = 6, 7, 8
_COLUMNS = 9

# An OPEN group waits for more lines. A CHANGED one has just been taken back. An EMPTY one closed with nothing
# to count, or too much. A DROPPED one is forgotten, or merged into another.
OPEN, CHANGED, COUNTED, EMPTY, DROPPED = range(5)
# The places in `counts`.
WAITING, CLOSED_EARLY = range(2)


class LineGroups(NamedTuple):
    """The table finds a key's latest group. `waiting` lists at least those that are OPEN or CHANGED."""

    table: Table
    waiting: Longs
    counts: Longs
    gap_ms: int
    max_items: int

    @staticmethod
    def empty(gap_ms: int, max_items: int) -> "LineGroups":
        return LineGroups(
            Table.empty(_COLUMNS), np.empty(0, np.int64), np.zeros(2, np.int64), gap_ms, max_items
        )

    def restored(self, state: Tree, log: Log) -> "LineGroups":
        table = Table.restored(state["rows"], _COLUMNS)
        owners = log.ids.filled[:, GROUP]
        times = table.rows[:, FIRST:STATE]
        if owners.min() < NONE or owners.max() >= len(table.rows):
            raise ValueError("a remembered line has an unknown group")
        if not np.isin(table.rows[:, STATE], (OPEN, COUNTED, EMPTY, DROPPED)).all():
            raise ValueError("a remembered group is in an unknown state")
        if times.min() < NO_TIME or times.max() > LAST_TIME:
            raise ValueError("a remembered group has an impossible time")
        return self._replace(table=table, counts=np.array([0, int(state["closed_early"])])).compacted(log)

    def state(self) -> Tree:
        return {"rows": self.table.filled.reshape(-1), "closed_early": int(self.counts[CLOSED_EARLY])}

    def with_room(self, events: int) -> "LineGroups":
        # An event can wake the group that its line leaves, the one that it joins, and one that this meets.
        waiting = with_room(self.waiting, int(self.counts[WAITING]), 3 * events)
        return self._replace(table=self.table.with_room(events), waiting=waiting)

    def compacted(self, log: Log) -> "LineGroups":
        """Follow a compaction of the log."""
        is_kept = self.table.filled[:, STATE] != DROPPED
        lines = log.ids.filled
        lines[:, GROUP] = (np.cumsum(is_kept) - 1)[lines[:, GROUP]]
        self.table.keep(is_kept)
        return self.linked(log)

    def linked(self, log: Log) -> "LineGroups":
        rows = self.table.filled
        rows[:, FIRST_LINE:] = 0
        self.table.slots[:] = 0
        _link(self, log, 1 + np.argsort(rows[1:, FIRST], kind="stable"))
        waiting = 1 + np.flatnonzero(rows[1:, STATE] == OPEN)
        self.counts[WAITING] = len(waiting)
        return self._replace(waiting=waiting)

    def close(self, log: Log, output: Output, watermark: float, max_open: int) -> None:
        """Count the groups that changed, that were inactive for a gap, or that are too many."""
        rows = self.table.rows
        waiting = self.waiting[: self.counts[WAITING]]
        waiting = waiting[rows[waiting, STATE] <= CHANGED]
        active_at = rows[waiting, ACTIVE_AT]
        is_due = (rows[waiting, STATE] == CHANGED) | (active_at + self.gap_ms < watermark)
        still_open = np.flatnonzero(~is_due)
        if len(still_open) > max_open:
            is_due[still_open[np.argsort(active_at[still_open], kind="stable")[:-max_open]]] = True
        due = np.flatnonzero(is_due)
        _count_all(self, log, output, waiting[due[np.argsort(active_at[due], kind="stable")]])
        self.counts[WAITING] = len(waiting) - len(due)
        self.waiting[: self.counts[WAITING]] = waiting[~is_due]


@part
def group_for(groups: LineGroups, log: Log, output: Output, high: int, low: int, time: int, gap: int) -> int:
    """Find or open the group of this key that lies within `gap` of a new line. The line may merge two."""
    table = groups.table
    rows = table.rows
    slot = find_slot(table, high, low)
    later = NONE
    group = _live(rows, row_in(table, slot))
    while group != NONE and rows[group, FIRST] - gap > time:
        later = group
        group = _live(rows, rows[group, EARLIER])
    if group == NONE or rows[group, LAST] + gap < time:
        earlier = group
        group = append_row(table, high, low)
        for column in range(FIRST, _COLUMNS):
            rows[group, column] = 0
        rows[group, FIRST] = rows[group, LAST] = time
        rows[group, ACTIVE_AT] = NO_TIME
        rows[group, STATE] = EMPTY
        rows[group, EARLIER] = earlier
        if later == NONE:
            point_at(table, slot, group)
        else:
            rows[later, EARLIER] = group
    elif gap == groups.gap_ms:
        rows[group, FIRST] = min(rows[group, FIRST], time)
        earlier = _live(rows, rows[group, EARLIER])
        if earlier != NONE and rows[earlier, LAST] + gap >= time:
            _merge(groups, log, output, group, earlier)
            group = earlier
    rows[group, LAST] = max(rows[group, LAST], time)
    return group


@part
def wake(groups: LineGroups, log: Log, output: Output, group: int, arrival: int) -> None:
    """Call this before a group's lines change."""
    rows = groups.table.rows
    rows[group, ACTIVE_AT] = max(rows[group, ACTIVE_AT], arrival)
    if rows[group, STATE] <= CHANGED:
        return
    if rows[group, STATE] == COUNTED:
        end_transaction(output, _put_lines(groups, log, output, group)[0], True)
    rows[group, STATE] = CHANGED if rows[group, STATE] == COUNTED else OPEN
    groups.waiting[groups.counts[WAITING]] = group
    groups.counts[WAITING] += 1


@part
def add_line(groups: LineGroups, log: Log, group: int, line: int) -> None:
    rows = groups.table.rows
    log.ids.rows[line, GROUP] = group
    log.ids.rows[line, NEXT_LINE] = rows[group, FIRST_LINE]
    if group != NONE:
        rows[group, FIRST_LINE] = line
        rows[group, LINES] += 1


@part
def remove_line(groups: LineGroups, group: int) -> None:
    rows = groups.table.rows
    rows[group, LINES] -= 1
    if rows[group, LINES] == 0:
        rows[group, STATE] = DROPPED


@part
def forget_group(groups: LineGroups, log: Log, output: Output, group: int) -> None:
    """Without one of its lines, a group couldn't be taken back. So they all go together."""
    rows = groups.table.rows
    if rows[group, STATE] <= CHANGED:
        groups.counts[CLOSED_EARLY] += rows[group, STATE] == OPEN
        _count(groups, log, output, group)
    rows[group, STATE] = DROPPED
    line = rows[group, FIRST_LINE]
    while line != NONE:
        if log.ids.rows[line, LATEST] != GONE:
            forget_row(log, line)
        line = log.ids.rows[line, NEXT_LINE]


@part
def _live(rows: Longs, group: int) -> int:
    while group != NONE and rows[group, STATE] == DROPPED:
        group = rows[group, EARLIER]
    return group


@part
def _merge(groups: LineGroups, log: Log, output: Output, later: int, into: int) -> None:
    rows = groups.table.rows
    wake(groups, log, output, later, rows[later, ACTIVE_AT])
    wake(groups, log, output, into, rows[later, ACTIVE_AT])
    line = rows[later, FIRST_LINE]
    while line != NONE:
        following = log.ids.rows[line, NEXT_LINE]
        if log.ids.rows[line, LATEST] != GONE:
            add_line(groups, log, into, line)
        line = following
    rows[into, LAST] = max(rows[into, LAST], rows[later, LAST])
    rows[into, STATE] = max(rows[into, STATE], rows[later, STATE])
    rows[later, STATE] = DROPPED


@part
def _put_lines(groups: LineGroups, log: Log, output: Output, group: int) -> tuple[int, int]:
    """Return the transaction's time, which is its latest line's, and its number of distinct items."""
    lines = log.ids.rows
    names = log.items.table.rows
    stamp = new_stamp(log.items)
    time = NO_TIME
    distinct = 0
    line = groups.table.rows[group, FIRST_LINE]
    while line != NONE:
        start, stop = item_span(log, line)
        if lines[line, LATEST] != GONE and start < stop:
            put_row(output, line)
            time = max(time, lines[line, COUNTED_AT])
            for at in range(start, stop):
                distinct += names[log.contents[at], STAMP] != stamp
                names[log.contents[at], STAMP] = stamp
        line = lines[line, NEXT_LINE]
    return time, distinct


@part
def _count(groups: LineGroups, log: Log, output: Output, group: int) -> None:
    rows = groups.table.rows
    rows_before = output.counts[ROWS]
    time, distinct = _put_lines(groups, log, output, group)
    if 0 < distinct <= groups.max_items:
        end_transaction(output, time, False)
        output.counts[NEW] += rows[group, STATE] == OPEN
        rows[group, STATE] = COUNTED
    else:
        output.counts[ROWS] = rows_before
        output.counts[TOO_LARGE] += distinct > 0
        rows[group, STATE] = EMPTY


@lean_kernel
def _count_all(groups: LineGroups, log: Log, output: Output, due: Longs) -> None:
    for group in due:
        _count(groups, log, output, group)


@lean_kernel
def _link(groups: LineGroups, log: Log, oldest_first: Longs) -> None:
    table = groups.table
    for group in oldest_first:
        slot = find_slot(table, table.rows[group, HIGH], table.rows[group, LOW])
        table.rows[group, EARLIER] = row_in(table, slot)
        point_at(table, slot, group)
    for line in range(1, log.ids.used[0]):
        add_line(groups, log, log.ids.rows[line, GROUP], line)
