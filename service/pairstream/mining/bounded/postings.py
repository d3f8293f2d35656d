"""An index of a batch's short transactions, by item, from which one row's pairs can be counted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Floats, Ids, lean_kernel, signed
from pairstream.mining.counts.batch import Batch

# Each piece takes a pass through the batch, so a small batch stays whole, and a large one has only a few.
_SMALLEST_PIECE = 2**20
_PIECES = 4


class Postings(NamedTuple):
    """For each item, its later neighbours in each short transaction: `items[first:stop]`, with a weight.

    A piece covers only the items from `first_item` to those of the piece before.
    Item i's postings start at `start[i] - skipped`.
    """

    items: Ids
    start: Ids
    first_and_stop: Ids
    weight: Floats
    first_item: int
    skipped: int

    @staticmethod
    def empty() -> "Postings":
        none = np.empty(0, np.uint32)
        return Postings(none, none, np.empty((0, 2), np.uint32), np.empty(0), 0, 0)

    @staticmethod
    def of(batch: Batch, chosen: Flags, weights: Floats, items: int) -> "Postings":
        """Of the chosen transactions. `weights` is empty if each counts as 1."""
        return _filled(batch, chosen, weights, _stops(batch, chosen, items), 0, items)

    @staticmethod
    def in_pieces(batch: Batch, chosen: Flags, weights: Floats, items: int) -> Iterator["Postings"]:
        """The same in less memory. Each piece covers the items just below those of the one before."""
        stops = _stops(batch, chosen, items)
        total = int(stops[-1])
        size = max(_SMALLEST_PIECE, total // _PIECES + 1)
        firsts = np.searchsorted(stops, np.arange(size, total, size, dtype=np.uint32))
        for first_item in sorted({0, *firsts.tolist()}, reverse=True):
            yield _filled(batch, chosen, weights, stops, first_item, items)
            items = first_item


def _stops(batch: Batch, chosen: Flags, items: int) -> Ids:
    """Where each item's postings stop, and last their number."""
    stops = np.zeros(items + 1, np.uint32)
    _count_postings(batch, chosen, stops)
    return np.cumsum(stops, out=stops)


def _filled(
    batch: Batch, chosen: Flags, weights: Floats, stops: Ids, first_item: int, stop_item: int
) -> Postings:
    """Filling from the back turns these items' stops into their starts. Higher items must have had theirs."""
    skipped = int(stops[first_item - 1]) if first_item else 0
    size = int(stops[stop_item]) - skipped
    spans = np.empty((size, 2), np.uint32)
    postings = Postings(batch.items, stops, spans, np.empty(size if len(weights) else 0), first_item, skipped)
    _fill_postings(batch, chosen, weights, postings, stop_item)
    return postings


@lean_kernel
def _count_postings(batch: Batch, chosen: Flags, sizes: Ids) -> None:
    stop = 0
    for index, size in enumerate(batch.sizes):
        stop += size
        if chosen[index]:
            for at in range(stop - size, stop - 1):
                sizes[batch.items[at]] += 1


@lean_kernel
def _fill_postings(batch: Batch, chosen: Flags, weights: Floats, postings: Postings, stop_item: int) -> None:
    items = batch.items
    start = postings.start
    stop = len(items)
    for index in range(len(batch.sizes) - 1, -1, -1):
        first = stop - batch.sizes[index]
        for at in range(first, stop - 1 if chosen[index] else 0):
            item = items[np.uint64(at)]
            if item >= stop_item:
                break
            if item >= postings.first_item:
                start[item] -= 1
                posting = np.uint64(signed(start[item]) - postings.skipped)
                postings.first_and_stop[posting, 0] = at + 1
                postings.first_and_stop[posting, 1] = stop
                if len(weights):
                    postings.weight[posting] = weights[index]
        stop = first
