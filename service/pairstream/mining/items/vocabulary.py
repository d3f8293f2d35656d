"""Gives each item name an id, in order of first appearance."""

import secrets
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Bytes, Flags, Ids, Longs, Words, inline, kernel, lean_kernel
from pairstream.common.baskets import Baskets
from pairstream.common.hashing import scramble, word_at
from pairstream.common.intrinsics import load_eight_bytes, prefetch
from pairstream.mining.items.names import Names

_FULLEST_TABLE = 0.6
# Past this many names the table outgrows the processor's cache, and each look-up is prepared in three steps.
_CACHED_NAMES = 2**14
_STEP = 24
_HASH, _HEAD = range(2)
_TAG = np.uint64(0xFFFFFFFF << 32)
_NAMES_AT_ONCE = 2**16


class _Table(NamedTuple):
    """Open addressing. A slot has the upper half of a name's hash, and then its id plus one.

    `text` has eight bytes to spare, so that a whole word can be read at the start of any name.
    """

    slots: Words
    text: Bytes
    bounds: Longs
    seed: np.uint64


class Vocabulary:
    def __init__(self, names: Names | None = None, keep: Flags | None = None) -> None:
        """Start with these names, or with those of them that are to be kept."""
        self.size = 0
        # Ids don't depend on the seed, so a random one costs nothing and defeats crafted collisions.
        seed = np.uint64(secrets.randbits(63) | 1 << 63)
        self._table = _Table(np.zeros(16, np.uint64), np.empty(0, np.uint8), np.zeros(9, np.int64), seed)
        if names is not None:
            # Pages that are never written cost nothing, so leave room for more names.
            text = np.empty(2 * len(names.text) + 8, np.uint8)
            self._refill(names, keep, names.size if keep is None else int(keep.sum()), text)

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

    def fits(self, max_items: int, max_bytes: int) -> bool:
        return bool(self.size <= max_items and self._table.bounds[self.size] <= max_bytes)

    def intern(self, baskets: Baskets, max_items: int = 2**32, max_bytes: int = 2**62) -> tuple[Ids, Longs]:
        """Return the baskets' ids end to end, and the size of each basket.

        Stops early after the basket that takes the vocabulary past a limit.
        """
        sizes = baskets.basket_stop - baskets.basket_start
        ids = np.empty(sizes.sum(), np.uint32)
        keys = _keys(baskets, self._table.seed)
        done = written = 0
        while done < baskets.size:
            done, written, self.size, out_of_room = _intern(
                self._table, self.size, baskets, keys, done, ids, written, max_items, max_bytes
            )
            if not out_of_room:
                break
            first, last = baskets.basket_start[done], baskets.basket_stop[done]
            text_bytes = int((baskets.item_stop[first:last] - baskets.item_start[first:last]).sum())
            self._make_room(last - first, text_bytes, max_bytes)
        return ids[:written], sizes[:done]

    def _make_room(self, items: int, text_bytes: int, max_bytes: int) -> None:
        if self.size + items >= len(self._table.bounds):
            # Each name is written over itself, so the text needs no copy.
            self._refill(self.names, None, self.size + items, self._table.text)
        used = self._table.bounds[self.size]
        if (needed := used + text_bytes + 8) > len(self._table.text):
            # Near the limit, a further copy would double the peak of memory.
            text = np.empty(needed + (needed if 4 * needed < max_bytes else max_bytes), np.uint8)
            text[:used] = self._table.text[:used]
            self._table = self._table._replace(text=text)

    def _refill(self, names: Names, keep: Flags | None, items: int, text: Bytes) -> None:
        """Start a table for that many items in this `text`, with the names that are kept."""
        slots = 1 << int((items + 2) / _FULLEST_TABLE).bit_length()
        bounds = np.zeros(int(slots * _FULLEST_TABLE), np.int64)
        self._table = _Table(np.zeros(slots, np.uint64), text, bounds, self._table.seed)
        self.size = 0
        for first in range(0, names.size, _NAMES_AT_ONCE):
            some = Names(names.text, names.bounds[first : first + _NAMES_AT_ONCE + 1]).as_baskets()
            self.intern(some if keep is None else some.take(keep[first : first + _NAMES_AT_ONCE]))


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
    """For each item its hash and its first eight bytes, and then some zeros for looking ahead."""
    keys = np.empty(((baskets.basket_stop - baskets.basket_start).sum() + 3 * _STEP, 2), np.uint64)
    keys[-3 * _STEP :] = 0
    _fill_keys(baskets, seed, keys)
    return keys


@lean_kernel
def _fill_keys(baskets: Baskets, seed: np.uint64, keys: Words) -> None:
    text, item_start, item_stop, basket_start, basket_stop = baskets
    filled = np.uint64(0)
    for basket in range(len(basket_start)):
        for item in range(np.uint64(basket_start[basket]), np.uint64(basket_stop[basket])):
            start, stop = item_start[item], item_stop[item]
            head = word_at(text, start, stop)
            hashed = scramble(head ^ seed)
            if stop - start > 8:
                for at in range(start + 8, stop - 8, 8):
                    hashed = scramble(hashed ^ load_eight_bytes(text, at))
                hashed = scramble(hashed ^ load_eight_bytes(text, stop - 8)) + np.uint64(stop - start)
            keys[filled, _HASH] = hashed
            keys[filled, _HEAD] = head
            filled += np.uint64(1)


@inline
def _home(table: _Table, hashed: np.uint64) -> np.uint64:
    return hashed & np.uint64(len(table.slots) - 1)


@inline
def _look_ahead(table: _Table, keys: Words, at: int) -> None:
    prefetch(table.slots, _home(table, keys[np.uint64(at + 3 * _STEP), _HASH]))
    prefetch(table.bounds, np.uint32(table.slots[_home(table, keys[np.uint64(at + 2 * _STEP), _HASH])]))
    soon = np.uint32(table.slots[_home(table, keys[np.uint64(at + _STEP), _HASH])])
    prefetch(table.text, table.bounds[soon] - 1)


@inline
def _is_named(table: _Table, entry: np.uint64, head: np.uint64, text: Bytes, start: int, stop: int) -> bool:
    """`head` is the first word of the name. The other words are compared from its end, and may overlap."""
    known = table.bounds[np.uint32(np.uint32(entry) - 1)]
    size = stop - start
    difference = np.uint64((table.bounds[np.uint32(entry)] - known) ^ size)
    difference |= (load_eight_bytes(table.text, known) ^ head) << np.uint64(64 - 8 * min(size, 8))
    if size > 8 and not difference:
        at = size - 8
        while at > 0 and not difference:
            difference = load_eight_bytes(table.text, known + at) ^ load_eight_bytes(text, start + at)
            at -= 8
    return bool(difference == 0)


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
    max_bytes: int,
) -> tuple[int, int, int, bool]:
    """Return the baskets done, the ids written, the items known, and whether the table needs more room."""
    slots, known_text, bounds, _ = table
    text, item_start, item_stop, basket_start, basket_stop = baskets
    for basket in range(first_basket, len(basket_start)):
        written_before = written
        for item in range(np.uint64(basket_start[basket]), np.uint64(basket_stop[basket])):
            start, stop = item_start[item], item_stop[item]
            hashed = keys[np.uint64(written), _HASH]
            head = keys[np.uint64(written), _HEAD]
            if known > _CACHED_NAMES:
                _look_ahead(table, keys, written)
            slot = _home(table, hashed)
            while slots[slot]:
                if (slots[slot] ^ hashed) & _TAG == 0 and _is_named(
                    table, slots[slot], head, text, start, stop
                ):
                    break
                slot = _home(table, slot + np.uint64(1))
            if not slots[slot]:
                size = stop - start
                if known + 1 >= len(bounds) or bounds[known] + size + 8 > len(known_text):
                    return basket, written_before, known, True
                for at in range(size):
                    known_text[bounds[known] + at] = text[start + at]
                bounds[known + 1] = bounds[known] + size
                known += 1
                slots[slot] = hashed & _TAG | np.uint64(known)
            ids[np.uint64(written)] = np.uint32(slots[slot]) - 1
            written += 1
        if known > max_items or bounds[known] > max_bytes:
            return basket + 1, written, known, False
    return len(basket_start), written, known, False
