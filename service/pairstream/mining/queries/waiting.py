"""An index from each item to the waiting transactions that hold it, extended at the cost of what is new.

An item's transaction numbers lie in a chain of blocks that double in size, up to a limit. Blocks are only
appended to, so the indexes of a batch and of its continuations share them.
"""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids, inline, lean_kernel, signed
from pairstream.common.intrinsics import AHEAD, prefetch
from pairstream.mining.counts.batch import Batch

STOP, LISTED = range(2)
_LARGEST_BLOCK = 64
# An occurrence takes at most this many words of the blocks, with their links and their unfilled ends.
_WORDS_PER_OCCURRENCE = 3
# Pages that are never written cost nothing, so grow in big steps.
_SPARE_OCCURRENCES = 2**23


class IndexedBatch(NamedTuple):
    """Transaction t is `items[bounds[t]:bounds[t + 1]]`, for t below `size`.

    Item i is in `chains[i, LISTED]` transactions, and the newest one's number is just before
    `blocks[chains[i, STOP]]`. The word before a block is where the block before it stops.
    `weights` is negative for removals, and empty if each transaction counts as 1.
    """

    items: Ids
    bounds: Ids
    weights: Floats
    has_removals: bool
    chains: Ids
    blocks: Ids
    size: int
    words_used: int

    @staticmethod
    def empty() -> "IndexedBatch":
        none = np.empty(0, np.uint32)
        chains = np.empty((0, 2), np.uint32)
        return IndexedBatch(none, np.zeros(1, np.uint32), np.empty(0), False, chains, none, 0, 0)

    def extended(self, batch: Batch, weights: Floats, items: int) -> "IndexedBatch":
        """For a batch that begins with this one's transactions, and whose ids are below `items`."""
        index = self._replace(
            items=batch.items, weights=batch.signed_weights(weights), has_removals=bool(batch.removed.any())
        )
        if batch.size == self.size:
            return index
        chains = np.zeros((items, 2), np.uint32)
        chains[: len(self.chains)] = self.chains
        occurrences = len(batch.items)
        room = 2 * occurrences + min(6 * occurrences, _SPARE_OCCURRENCES)
        index = index._replace(chains=chains, size=batch.size)
        if _WORDS_PER_OCCURRENCE * occurrences > len(self.blocks):
            blocks = _with_room(self.blocks[: self.words_used], _WORDS_PER_OCCURRENCE * room)
            index = index._replace(blocks=blocks, bounds=_with_room(self.bounds[: self.size + 1], room + 1))
        added = np.cumsum(batch.sizes[self.size :])
        index.bounds[self.size + 1 : batch.size + 1] = added + int(self.bounds[self.size])
        return index._replace(words_used=_list_transactions(index, self.size))


def _with_room(values: Ids, size: int) -> Ids:
    larger = np.empty(size, np.uint32)
    larger[: len(values)] = values
    return larger


@inline
def occurrences_of(batch: IndexedBatch, item: int) -> int:
    """How many transactions hold the item, those that are taken back included."""
    return signed(batch.chains[item, LISTED]) if item < len(batch.chains) else 0


@inline
def in_last_block(listed: int) -> int:
    """How many of a chain's `listed` entries, at least one, its last block has."""
    if listed >= _LARGEST_BLOCK:
        return listed % _LARGEST_BLOCK + 1
    first = 1
    while 2 * first <= listed:
        first *= 2
    return listed - first + 1


@lean_kernel
def _list_transactions(batch: IndexedBatch, first: int) -> int:
    """Return how many words of the blocks are then in use."""
    items = batch.items
    chains = batch.chains
    blocks = batch.blocks
    used = batch.words_used
    last = len(items) - 1
    for transaction in range(first, batch.size):
        for at in range(signed(batch.bounds[transaction]), signed(batch.bounds[transaction + 1])):
            prefetch(chains, 2 * signed(items[min(at + AHEAD, last)]))
            item = items[at]
            stop = signed(chains[item, STOP])
            listed = signed(chains[item, LISTED]) + 1
            if listed & (min(listed, _LARGEST_BLOCK) - 1) == 0:
                if listed > 1:
                    blocks[used] = stop
                    used += 1
                stop = used
                used += min(listed, _LARGEST_BLOCK)
            blocks[stop] = transaction
            chains[item, STOP] = stop + 1
            chains[item, LISTED] = listed
    return used
