"""Rows of integers that are appended, and found by a fingerprint of some text.

A fingerprint is 128 bits under random seeds. The chance that any two of a billion texts share one is
below 10^-20, so the texts themselves aren't compared, and an id of any length takes the same room.
"""

import secrets
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Bytes, Longs, Words, inline, lean_kernel
from pairstream.common.hashing import hash_text

# The first two columns of every table hold the fingerprint. Row 0 is never used, and so stands for none.
HIGH, LOW = 0, 1
NONE = 0

_ROW_BITS = 2**32 - 1
_FULLEST = 0.65

_Array = TypeVar("_Array", bound=NDArray[Any])


class Table(NamedTuple):
    """Open addressing: each of `slots` is the upper half of HIGH beside a row, or 0."""

    rows: Longs
    slots: Longs
    # One number: how many rows are in use, row 0 included.
    used: Longs

    @staticmethod
    def empty(columns: int) -> "Table":
        return Table(np.zeros((1, columns), np.int64), np.zeros(_slot_count(1), np.int64), np.array([1]))

    def with_room(self, more: int) -> "Table":
        needed = int(self.used[0]) + more
        slots = self.slots
        if _slot_count(needed) > len(slots):
            slots = np.zeros(_slot_count(needed), np.int64)
            _move_slots(self.slots, slots)
        return Table(with_room(self.rows, int(self.used[0]), more), slots, self.used)


def with_room(values: _Array, used: int, more: int) -> _Array:
    """Doubling is cheap, because the system gives memory only to the pages that are written."""
    if used + more <= len(values):
        return values
    larger: Any = np.zeros((2 * (used + more), *values.shape[1:]), values.dtype)
    larger[:used] = values[:used]
    return larger  # type: ignore[no-any-return]


def random_seeds() -> Words:
    return np.array([secrets.randbits(64) | 1 for _ in range(2)], np.uint64)


def _slot_count(rows: int) -> int:
    return 1 << int(rows / _FULLEST).bit_length()


@inline
def fingerprint(text: Bytes, start: int, stop: int, seeds: Words) -> tuple[int, int]:
    size = np.uint64(stop - start) << np.uint64(48)
    high = hash_text(text, start, stop, seeds[0] * (size + np.uint64(1)))
    low = hash_text(text, start, stop, seeds[1] * (size + np.uint64(1)))
    return np.int64(high), np.int64(low)  # type: ignore[return-value]


@inline
def home_slot(slots: Longs, high: int) -> int:
    return high >> 32 & len(slots) - 1


@inline
def find_slot(table: Table, high: int, low: int) -> int:
    """Return the slot that holds a fingerprint's row, or else the free one where it belongs."""
    slots = table.slots
    slot = home_slot(slots, high)
    while slots[slot]:
        row = slots[slot] & _ROW_BITS
        if slots[slot] >> 32 == high >> 32 and table.rows[row, HIGH] == high and table.rows[row, LOW] == low:
            break
        slot = slot + 1 & len(slots) - 1
    return slot


@inline
def row_in(table: Table, slot: int) -> int:
    return table.slots[slot] & _ROW_BITS  # type: ignore[no-any-return]


@inline
def point_at(table: Table, slot: int, row: int) -> None:
    table.slots[slot] = table.rows[row, HIGH] & ~_ROW_BITS | row


@inline
def append_row(table: Table, high: int, low: int) -> int:
    row: int = table.used[0]
    table.used[0] += 1
    table.rows[row, HIGH] = high
    table.rows[row, LOW] = low
    return row


@lean_kernel
def _move_slots(old: Longs, new: Longs) -> None:
    for entry in old:
        if entry:
            slot = home_slot(new, entry)
            while new[slot]:
                slot = slot + 1 & len(new) - 1
            new[slot] = entry
