"""The latest version of each remembered id, in order of arrival, so that the oldest is forgotten first.

A new version is appended, and the old row is only marked as GONE. Compaction reclaims such rows.
A cancelled id has a row with no items, which keeps a late copy of its order from counting.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Ids, Longs, Tree, Words, inline, lean_kernel, saved_array
from pairstream.common.baskets import Baskets
from pairstream.orders.item_numbers import TEXT_STOP, ItemNumbers
from pairstream.orders.table import NONE, Table, with_room
from pairstream.reading.outcomes import NO_TIME

# Columns: the time of the id's latest message, the time at which its items count, and where they stop.
# A cancellation has no items, so its COUNTED_AT only says where in the stream's time it belongs.
LATEST, COUNTED_AT, ITEMS_STOP = 2, 3, 4
# With --group-by a row is an order line, and has two more.
GROUP, NEXT_LINE = 5, 6
GONE = -2
LAST_TIME = 2**48

# The places in `counts`. No row before OLDEST is live. The last is the newest time of a forgotten id.
LIVE_ROWS, LIVE_ITEMS, OLDEST, FORGOTTEN, FORGOTTEN_UNTIL = range(5)
# The columns of `Output.transactions`, and the places in its `counts`.
ROWS_STOP, TIME, IS_REMOVED = range(3)
TRANSACTIONS, ROWS, NEW, UNMATCHED, TOO_LARGE, TOO_LATE = range(6)

_MOST_WASTE = 1.25
_SPARE = 4096


class Log(NamedTuple):
    ids: Table
    # The rows' item numbers, end to end.
    contents: Ids
    items: ItemNumbers
    counts: Longs

    @staticmethod
    def empty(is_grouping: bool, seeds: Words) -> "Log":
        items = ItemNumbers.of(np.empty(0, np.uint8), np.zeros(1, np.int64), seeds)
        return Log(Table.empty(_columns(is_grouping)), np.empty(0, np.uint32), items, _counts(0, NO_TIME))

    @staticmethod
    def restored(state: Tree, is_grouping: bool, seeds: Words) -> "Log":
        ids = Table.restored(state["rows"], _columns(is_grouping))
        contents = saved_array(state["contents"], np.uint32)
        items = ItemNumbers.restored(state["items"], seeds)
        stops = ids.rows[:, ITEMS_STOP]
        if stops[-1] != len(contents) or (stops[1:] < stops[:-1]).any():
            raise ValueError("remembered orders overlap")
        if contents.min(initial=1) == NONE or contents.max(initial=0) >= len(items.stops):
            raise ValueError("a remembered order has an unknown item")
        counts = _counts(int(state["forgotten"]), int(state.get("forgotten_until", NO_TIME)))
        log = Log(ids, contents, items, counts)
        if GONE in ids.rows[:, LATEST]:
            log.compact()
        times = ids.filled[:, LATEST : COUNTED_AT + 1]
        if times.min() < NO_TIME or times.max() > LAST_TIME:
            raise ValueError("a remembered order has an impossible time")
        log.counts[LIVE_ROWS] = len(ids.filled) - 1
        log.counts[LIVE_ITEMS] = len(log.filled_contents)
        return log

    @property
    def filled_contents(self) -> Ids:
        return self.contents[: self.ids.filled[-1, ITEMS_STOP]]

    @property
    def is_compact(self) -> bool:
        return bool(self.ids.used[0] - 1 == self.counts[LIVE_ROWS])

    @property
    def is_wasteful(self) -> bool:
        return bool(
            self.ids.used[0] > _MOST_WASTE * self.counts[LIVE_ROWS] + _SPARE
            or len(self.filled_contents) > _MOST_WASTE * self.counts[LIVE_ITEMS] + 16 * _SPARE
        )

    def stream_times(self, most: int | None = None, step: int = 1) -> Longs:
        """Where the rows from OLDEST on belong in event time, or GONE."""
        rows = self.ids.filled[self.counts[OLDEST] :: step][:most]
        before = self.ids.filled[self.counts[OLDEST] - 1 :: step][: len(rows)]
        is_cancelled = (rows[:, ITEMS_STOP] == before[:, ITEMS_STOP]) & (rows[:, LATEST] != GONE)
        return np.where(is_cancelled, rows[:, COUNTED_AT], rows[:, LATEST])

    def state(self) -> Tree:
        return {
            "rows": self.ids.filled.reshape(-1),
            "contents": self.filled_contents,
            "items": self.items.state(),
            "forgotten": int(self.counts[FORGOTTEN]),
            "forgotten_until": int(self.counts[FORGOTTEN_UNTIL]),
        }

    def with_room(self, names: Baskets) -> "Log":
        contents = with_room(self.contents, len(self.filled_contents), len(names.item_start))
        return Log(self.ids.with_room(names.size), contents, self.items.with_room(names), self.counts)

    def with_room_to_renew(self, rows: Longs) -> "Log":
        stops = self.ids.rows[:, ITEMS_STOP]
        contents = with_room(self.contents, len(self.filled_contents), (stops[rows] - stops[rows - 1]).sum())
        return self._replace(ids=self.ids.with_room(len(rows)), contents=contents)

    def compact(self) -> None:
        _move_contents(self.ids.filled, self.contents)
        self.ids.keep(self.ids.filled[:, LATEST] != GONE)
        self.ids.reindex()
        self.counts[OLDEST] = 1


class Output(NamedTuple):
    """The transactions to count or take back. Each is a run of the log's `rows`, whose items it unites."""

    transactions: Longs
    rows: Longs
    counts: Longs

    @staticmethod
    def with_room(transactions: int, rows: int) -> "Output":
        return Output(np.empty((transactions, 3), np.int64), np.empty(rows, np.int64), np.zeros(6, np.int64))

    @property
    def filled(self) -> Longs:
        return self.transactions[: self.counts[TRANSACTIONS]]

    def baskets(self, log: Log) -> Baskets:
        rows = self.rows[: self.counts[ROWS]]
        stops = log.ids.rows[:, ITEMS_STOP]
        size = (stops[rows] - stops[rows - 1]).sum()
        bounds = np.zeros(len(self.filled) + 1, np.int64)
        baskets = Baskets(
            log.items.text, np.empty(size, np.int64), np.empty(size, np.int64), bounds[:-1], bounds[1:]
        )
        _spell(log, self, baskets)
        return baskets


def _columns(is_grouping: bool) -> int:
    return (NEXT_LINE if is_grouping else ITEMS_STOP) + 1


def _counts(forgotten: int, forgotten_until: int) -> Longs:
    return np.array([0, 0, 1, forgotten, forgotten_until], np.int64)


@inline
def item_span(log: Log, row: int) -> tuple[int, int]:
    return log.ids.rows[row - 1, ITEMS_STOP], log.ids.rows[row, ITEMS_STOP]


@inline
def drop_row(log: Log, row: int) -> None:
    log.ids.rows[row, LATEST] = GONE
    log.counts[LIVE_ROWS] -= 1
    log.counts[LIVE_ITEMS] -= log.ids.rows[row, ITEMS_STOP] - log.ids.rows[row - 1, ITEMS_STOP]


@inline
def forget_row(log: Log, row: int) -> None:
    log.counts[FORGOTTEN] += 1
    log.counts[FORGOTTEN_UNTIL] = max(log.counts[FORGOTTEN_UNTIL], log.ids.rows[row, COUNTED_AT])
    drop_row(log, row)


@inline
def put_row(output: Output, row: int) -> None:
    output.rows[output.counts[ROWS]] = row
    output.counts[ROWS] += 1


@inline
def end_transaction(output: Output, time: int, is_removed: bool) -> None:
    at = output.counts[TRANSACTIONS]
    output.transactions[at, ROWS_STOP] = output.counts[ROWS]
    output.transactions[at, TIME] = time
    output.transactions[at, IS_REMOVED] = is_removed
    output.counts[TRANSACTIONS] += 1


@lean_kernel
def _spell(log: Log, output: Output, baskets: Baskets) -> None:
    names = log.items.table.rows
    place = filled = 0
    for transaction in range(len(baskets.basket_stop)):
        while place < output.transactions[transaction, ROWS_STOP]:
            start, stop = item_span(log, output.rows[place])
            for at in range(start, stop):
                item = np.int64(log.contents[at])
                baskets.item_start[filled] = names[item - 1, TEXT_STOP]
                baskets.item_stop[filled] = names[item, TEXT_STOP]
                filled += 1
            place += 1
        baskets.basket_stop[transaction] = filled


@lean_kernel
def _move_contents(rows: Longs, contents: Ids) -> None:
    start = kept = 0
    for row in range(1, len(rows)):
        stop = rows[row, ITEMS_STOP]
        if rows[row, LATEST] != GONE:
            for at in range(start, stop):
                contents[np.uint64(kept)] = contents[np.uint64(at)]
                kept += 1
        rows[row, ITEMS_STOP] = kept
        start = stop
