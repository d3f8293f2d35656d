"""An index of a batch's short transactions, by item, from which one row's pairs can be counted."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Floats, Ids, Longs, lean_kernel, run_starts
from pairstream.common.intrinsics import prefetch
from pairstream.mining.counts.batch import Batch

_AHEAD = 24


class Postings(NamedTuple):
    """For each item, its later neighbours in each short transaction: `items[first:stop]`, with a weight."""

    items: Ids
    start: Longs
    first_and_stop: Ids
    weight: Floats

    @staticmethod
    def empty() -> "Postings":
        return Postings(
            np.empty(0, np.uint32), np.empty(0, np.int64), np.empty((0, 2), np.uint32), np.empty(0)
        )

    @staticmethod
    def of(batch: Batch, chosen: Flags, weights: Floats, items: int) -> "Postings":
        """Of the chosen transactions. `weights` is empty if each counts as 1."""
        sizes = np.zeros(items, np.int64)
        _count_postings(batch, chosen, sizes)
        start = run_starts(sizes)
        spans = np.empty((start[-1], 2), np.uint32)
        postings = Postings(batch.items, start, spans, np.empty(start[-1] if len(weights) else 0))
        sizes[:] = start[:-1]
        _fill_postings(batch, chosen, weights, postings, sizes)
        return postings


@lean_kernel
def _count_postings(batch: Batch, chosen: Flags, sizes: Longs) -> None:
    stop = 0
    for index, size in enumerate(batch.sizes):
        stop += size
        if chosen[index]:
            for at in range(stop - size, stop - 1):
                sizes[batch.items[at]] += 1


@lean_kernel
def _fill_postings(
    batch: Batch, chosen: Flags, weights: Floats, postings: Postings, next_free: Longs
) -> None:
    items = batch.items
    last = len(items) - 1
    stop = 0
    for index, size in enumerate(batch.sizes):
        stop += size
        if chosen[index]:
            for at in range(stop - size, stop - 1):
                prefetch(next_free, items[min(at + 2 * _AHEAD, last)])
                prefetch(postings.first_and_stop, 2 * next_free[items[min(at + _AHEAD, last)]])
                posting = next_free[items[at]]
                next_free[items[at]] += 1
                postings.first_and_stop[posting, 0] = at + 1
                postings.first_and_stop[posting, 1] = stop
                if len(weights):
                    postings.weight[posting] = weights[index]
