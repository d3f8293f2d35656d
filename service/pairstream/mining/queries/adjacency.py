"""Indexes that lead from an item to all of its pairs. They are built only when neighbours are asked for."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids, Longs, kernel
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.summary import Summary

# Scanning this many occurrences for an item takes less time than the rest of a query.
_FEW_OCCURRENCES = 2**16


class Positions(NamedTuple):
    """Among an array's first `covered` values, item i stands at `position[start[i]:start[i + 1]]`."""

    start: Longs
    position: Ids
    covered: int


class IndexedBatch(NamedTuple):
    """Transaction t is `items[bounds[t]:bounds[t + 1]]`. `weights` is empty if each counts as 1."""

    items: Ids
    bounds: Longs
    weights: Floats
    positions: Positions

    @staticmethod
    def of(batch: Batch, weights: Floats, earlier: Positions | None = None) -> "IndexedBatch":
        """`earlier` indexes the start of the batch. It is kept for as long as the rest is quick to scan."""
        if earlier is None or len(batch.items) > max(
            1.5 * earlier.covered, earlier.covered + _FEW_OCCURRENCES
        ):
            earlier = index_positions(batch.items, batch.item_count)
        return IndexedBatch(batch.items, batch.bounds(), batch.signed_weights(weights), earlier)


class Adjacency(NamedTuple):
    """A summary's row has only partners with higher ids. `as_partner` finds an item in the other rows."""

    summary: Summary
    as_partner: Positions
    waiting: IndexedBatch


@kernel
def index_positions(values: Ids, items: int) -> Positions:
    """A counting sort. Each count is kept two places on, and ends one place on as that item's stop."""
    start = np.zeros(items + 2, np.int64)
    for item in values:
        start[item + 2] += 1
    for item in range(items + 1):
        start[item + 1] += start[item]
    position = np.empty(len(values), np.uint32)
    for at, item in enumerate(values):
        position[start[item + 1]] = at
        start[item + 1] += 1
    return Positions(start[:-1], position, len(values))
