"""Gives each item name an id, in order of first appearance."""

import secrets
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Ids, Longs, Words, inline, kernel, lean_kernel
from pairstream.common.baskets import Baskets
from pairstream.common.hashing import hash_text, same_text, scramble, word_at
from pairstream.common.intrinsics import prefetch
from pairstream.mining.items.names import Names

_FULLEST_TABLE = 0.6
# Past this many names the table outgrows the processor's cache, and each look-up is prepared in three steps.
_CACHED_NAMES = 2**14
_STEP = 8


class _Table(NamedTuple):
    """Open addressing. A slot is a key (a short name itself, or a long one's hash), then size << 32 | id."""

    slots: Words
    text: Bytes
    bounds: Longs
    seed: np.uint64


class Vocabulary:
    def __init__(self, names: Names | None = None) -> None:
        self.size = 0
        # Ids don't depend on the seed, so a random one costs nothing and defeats crafted collisions.
        seed = np.uint64(secrets.randbits(63) | 1 << 63)
        self._table = _Table(np.zeros((16, 2), np.uint64), np.empty(0, np.uint8), np.zeros(9, np.int64), seed)
        if names is not None:
            self._rebuild(names, 16)

    @staticmethod
    def of_distinct(names: Names) -> "Vocabulary":
        """For names from saved state. Raises ValueError if two are alike, which would shift later ids."""
        vocabulary = Vocabulary(names)
        if vocabulary.size != names.size:
            raise ValueError("an item's name appears twice")
        return vocabulary

    @property
    def names(self) -> Names:
        """The names so far. Later additions leave the result as it is."""
        bounds = self._table.bounds[: self.size + 1]
        return Names(self._table.text[: bounds[-1]], bounds)

    def intern(self, baskets: Baskets, max_items: int) -> tuple[Ids, Longs]:
        """Return the baskets' ids end to end, and the size of each basket.

        Stops early after the basket that takes the vocabulary past `max_items`.
        """
        sizes = baskets.basket_stop - baskets.basket_start
        ids = np.empty(sizes.sum(), np.uint32)
        keys = _keys(baskets, self._table.seed)
        done = written = 0
        while done < baskets.size:
            done, written, self.size, out_of_room = _intern(
                self._table, self.size, baskets, keys, done, ids, written, max_items
            )
            if not out_of_room:
                break
            first, last = baskets.basket_start[done], baskets.basket_stop[done]
            self._make_room(
                last - first, (baskets.item_stop[first:last] - baskets.item_start[first:last]).sum()
            )
        return ids[:written], sizes[:done]

    def _make_room(self, items: int, text_bytes: int) -> None:
        if self.size + items >= len(self._table.bounds):
            self._rebuild(self.names, items)
        used = self._table.bounds[self.size]
        if used + text_bytes > len(self._table.text):
            text = np.empty(2 * (used + text_bytes), np.uint8)
            text[:used] = self._table.text[:used]
            self._table = self._table._replace(text=text)

    def _rebuild(self, names: Names, spare: int) -> None:
        slots = 1 << int((names.size + spare + 2) / _FULLEST_TABLE).bit_length()
        bounds = np.zeros(int(slots * _FULLEST_TABLE), np.int64)
        self._table = _Table(
            np.zeros((slots, 2), np.uint64), np.empty_like(names.text), bounds, self._table.seed
        )
        baskets = names.as_baskets()
        ids = np.empty(names.size, np.uint32)
        self.size = _intern(self._table, 0, baskets, _keys(baskets, self._table.seed), 0, ids, 0, names.size)[
            2
        ]


def first_appearances(numbers: Ids) -> tuple[Ids, Ids]:
    """Return the distinct numbers in order of appearance, and where each number stands among them."""
    largest = int(numbers.max(initial=0))
    if largest <= 4 * len(numbers) + 2**16:
        return _first_appearances(numbers, largest)
    distinct, ranks = np.unique(numbers, return_inverse=True)
    order, labels = _first_appearances(ranks.astype(np.uint32), len(distinct))
    return distinct[order], labels


@kernel
def _first_appearances(numbers: Ids, largest: int) -> tuple[Ids, Ids]:
    label_after = np.zeros(largest + 1, np.uint32)
    distinct = np.empty(largest + 1, np.uint32)
    labels = np.empty(len(numbers), np.uint32)
    found = 0
    for at, number in enumerate(numbers):
        if not label_after[number]:
            distinct[found] = number
            found += 1
            label_after[number] = found
        labels[at] = label_after[number] - 1
    return distinct[:found], labels


def _keys(baskets: Baskets, seed: np.uint64) -> Words:
    """The items' keys end to end, and some zeros for looking ahead."""
    keys = np.zeros((baskets.basket_stop - baskets.basket_start).sum() + 3 * _STEP, np.uint64)
    _fill_keys(baskets, seed, keys)
    return keys


@lean_kernel
def _fill_keys(baskets: Baskets, seed: np.uint64, keys: Words) -> None:
    text, item_start, item_stop, basket_start, basket_stop = baskets
    filled = 0
    for basket in range(len(basket_start)):
        for item in range(basket_start[basket], basket_stop[basket]):
            start, stop = item_start[item], item_stop[item]
            keys[filled] = (
                word_at(text, start, stop) if stop - start <= 8 else hash_text(text, start, stop, seed)
            )
            filled += 1


@inline
def _home(table: _Table, key: np.uint64) -> np.uint64:
    return scramble(key ^ table.seed) & np.uint64(len(table.slots) - 1)


@inline
def _look_ahead(table: _Table, keys: Words, at: int) -> None:
    prefetch(table.slots, 2 * _home(table, keys[at + 3 * _STEP]))
    prefetch(table.bounds, np.uint32(table.slots[_home(table, keys[at + 2 * _STEP]), 1]))
    prefetch(table.text, table.bounds[np.uint32(table.slots[_home(table, keys[at + _STEP]), 1])])


@lean_kernel
def _intern(
    table: _Table,
    known: int,
    baskets: Baskets,
    keys: Words,
    first_basket: int,
    ids: Ids,
    written: int,
    max_items: int,
) -> tuple[int, int, int, bool]:
    """Return the baskets done, the ids written, the items known, and whether the table needs more room."""
    slots, known_text, bounds, _ = table
    text, item_start, item_stop, basket_start, basket_stop = baskets
    mask = np.uint64(len(slots) - 1)
    for basket in range(first_basket, len(basket_start)):
        written_before = written
        for item in range(basket_start[basket], basket_stop[basket]):
            start, stop = item_start[item], item_stop[item]
            size = stop - start
            key = keys[written]
            if known > _CACHED_NAMES:
                _look_ahead(table, keys, written)
            slot = _home(table, key)
            while slots[slot, 1]:
                matches = slots[slot, 0] == key and np.int64(slots[slot, 1] >> np.uint64(32)) == size
                if matches and (
                    size <= 8 or same_text(text, start, known_text, bounds[np.uint32(slots[slot, 1])], size)
                ):
                    break
                slot = (slot + np.uint64(1)) & mask
            if not slots[slot, 1]:
                if known + 1 >= len(bounds) or bounds[known] + size > len(known_text):
                    return basket, written_before, known, True
                for at in range(size):
                    known_text[bounds[known] + at] = text[start + at]
                bounds[known + 1] = bounds[known] + size
                slots[slot, 0] = key
                slots[slot, 1] = size << 32 | known
                known += 1
            ids[written] = np.uint32(slots[slot, 1])
            written += 1
        if known > max_items:
            return basket + 1, written, known, False
    return len(basket_start), written, known, False
