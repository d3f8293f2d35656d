"""Numbers for the items of remembered orders. The miner's own won't do: they change when it forgets."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Flags, Ids, Longs, Tree, Words, inline, lean_kernel, saved_array
from pairstream.common.baskets import Baskets
from pairstream.orders.table import (
    NONE,
    Table,
    append_row,
    find_slot,
    fingerprint,
    point_at,
    row_in,
    with_room,
)

# An item's name starts where the one before stops. STAMP marks the items of the set that is being looked at.
TEXT_STOP, STAMP = 2, 3
_COLUMNS = 4
_BYTES_PER_ROW = 56


class ItemNumbers(NamedTuple):
    """An item's number is its row."""

    table: Table
    text: Bytes
    seeds: Words

    @staticmethod
    def of(text: Bytes, stops: Longs, seeds: Words) -> "ItemNumbers":
        rows = np.zeros((len(stops), _COLUMNS), np.int64)
        rows[:, TEXT_STOP] = stops
        _take_fingerprints(rows, text, seeds)
        return ItemNumbers(Table.of(rows), text, seeds)

    @staticmethod
    def restored(state: Tree, seeds: Words) -> "ItemNumbers":
        text = saved_array(state["text"], np.uint8)
        stops = saved_array(state["stops"], np.int64)
        if stops[:1].tolist() != [0] or stops[-1] != len(text) or (np.diff(stops) <= 0).any():
            raise ValueError("the items of remembered orders overlap")
        np.insert(text, stops, ord(" ")).tobytes().decode()
        return ItemNumbers.of(text, stops, seeds)

    @property
    def stops(self) -> Longs:
        return self.table.filled[:, TEXT_STOP]

    @property
    def size_in_bytes(self) -> int:
        return int(self.stops[-1]) + _BYTES_PER_ROW * len(self.stops)

    def state(self) -> Tree:
        return {"text": self.text[: self.stops[-1]], "stops": self.stops}

    def with_room(self, names: Baskets) -> "ItemNumbers":
        text = with_room(self.text, int(self.stops[-1]), int((names.item_stop - names.item_start).sum()))
        return ItemNumbers(self.table.with_room(len(names.item_start)), text, self.seeds)

    def only(self, used: Ids) -> "ItemNumbers":
        """Drop the names that aren't in `used`, and renumber that in place."""
        is_used = np.zeros(len(self.stops), np.bool_)
        _mark(used, is_used)
        _renumber(used, np.cumsum(is_used))
        sizes = np.diff(self.stops, prepend=0)
        text = self.text[: self.stops[-1]][np.repeat(is_used, sizes)]
        is_used[NONE] = True
        return ItemNumbers.of(text, np.cumsum(sizes[is_used]), self.seeds)


@inline
def number_of(items: ItemNumbers, text: Bytes, start: int, stop: int) -> int:
    table = items.table
    high, low = fingerprint(text, start, stop, items.seeds)
    slot = find_slot(table, high, low)
    if row_in(table, slot) == NONE:
        row = append_row(table, high, low)
        end = table.rows[row - 1, TEXT_STOP]
        for at in range(stop - start):
            items.text[end + at] = text[start + at]
        table.rows[row, TEXT_STOP] = end + stop - start
        point_at(table, slot, row)
    return row_in(table, slot)


@inline
def new_stamp(items: ItemNumbers) -> int:
    items.table.rows[NONE, STAMP] += 1
    return items.table.rows[NONE, STAMP]  # type: ignore[no-any-return]


@lean_kernel
def _take_fingerprints(rows: Longs, text: Bytes, seeds: Words) -> None:
    for row in range(1, len(rows)):
        rows[row, 0], rows[row, 1] = fingerprint(text, rows[row - 1, TEXT_STOP], rows[row, TEXT_STOP], seeds)


@lean_kernel
def _mark(numbers: Ids, is_used: Flags) -> None:
    for number in numbers:
        is_used[number] = True


@lean_kernel
def _renumber(numbers: Ids, new_numbers: Longs) -> None:
    for at in range(len(numbers)):
        numbers[at] = new_numbers[numbers[at]]
