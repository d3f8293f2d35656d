"""Finds items by name, for readers that have the names but not the miner's vocabulary."""

import secrets
import threading
from collections.abc import Sequence

import numpy as np

from pairstream.common.arrays import Bytes, Ids, Longs, inline, lean_kernel
from pairstream.common.hashing import hash_text, same_text
from pairstream.mining.items.names import Names

# Random, so that nobody can craft names that collide.
_SEED = np.uint64(secrets.randbits(63) | 1 << 63)


class _Table:
    """Open addressing, at most half full. A slot holds an id plus one. Names are only ever added."""

    def __init__(self, names: Names) -> None:
        self.slots: Ids = np.zeros(1 << (2 * names.size).bit_length(), np.uint32)
        self._names = names
        self._lock = threading.Lock()
        _insert(self.slots, names, 0, _SEED)

    def take(self, names: Names) -> bool:
        """Add those that are new. False if there is no room, or if they don't begin with the present ones."""
        with self._lock:
            if 2 * names.size > len(self.slots) or not names.starts_with(self._names):
                return False
            _insert(self.slots, names, self._names.size, _SEED)
            self._names = names
            return True


class NameIndex:
    """It never changes. It may share its table with later ones, whose further names it doesn't see."""

    def __init__(self, names: Names, earlier: "NameIndex | None" = None) -> None:
        self.names = names
        self._table: _Table = earlier._table if earlier and earlier._table.take(names) else _Table(names)

    def extended(self, names: Names) -> "NameIndex":
        """An index of these names, which is cheap if they begin with the present ones."""
        return NameIndex(names, self)

    def find(self, wanted: Sequence[str]) -> Longs:
        """Each name's id, or -1."""
        return self.find_packed(Names.of(wanted))

    def find_packed(self, wanted: Names) -> Longs:
        """Each name's id, or -1."""
        ids = np.empty(wanted.size, np.int64)
        _look_up(self._table.slots, self.names, wanted, _SEED, ids)
        return ids


@inline
def _home(slots: Ids, text: Bytes, start: int, stop: int, seed: np.uint64) -> int:
    return int(np.int64(hash_text(text, start, stop, seed) & np.uint64(len(slots) - 1)))


@lean_kernel
def _insert(slots: Ids, names: Names, first_item: int, seed: np.uint64) -> None:
    text, bounds = names
    for item in range(first_item, len(bounds) - 1):
        slot = _home(slots, text, bounds[item], bounds[item + 1], seed)
        while slots[slot]:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = item + 1


@lean_kernel
def _look_up(slots: Ids, names: Names, wanted: Names, seed: np.uint64, ids: Longs) -> None:
    text, bounds = names
    for at in range(len(ids)):
        start, stop = wanted.bounds[at], wanted.bounds[at + 1]
        slot = _home(slots, wanted.text, start, stop, seed)
        item = np.int64(slots[slot]) - 1
        while item >= 0:
            is_as_long = item < len(bounds) - 1 and bounds[item + 1] - bounds[item] == stop - start
            if is_as_long and same_text(text, bounds[item], wanted.text, start, stop - start):
                break
            slot = (slot + 1) & (len(slots) - 1)
            item = np.int64(slots[slot]) - 1
        ids[at] = item
