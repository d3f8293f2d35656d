"""Counts the pairs that are held or waiting, looking again only at rows that have changed."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Ids, lean_kernel, signed
from pairstream.mining.counts.summary import Summary
from pairstream.mining.queries.adjacency import Adjacency, Positions, Workspace, error_or_bound, gather
from pairstream.mining.queries.waiting import IndexedBatch
from pairstream.mining.recency import FADED


class PairCount(NamedTuple):
    """The rows' sizes after this many waiting transactions. Where one `is_open`, it may be higher."""

    sizes: Ids
    is_open: Flags
    transactions: int
    total: int

    @staticmethod
    def of_held(summary: Summary) -> "PairCount":
        """Decayed pairs may have faded away, so their rows have yet to be counted."""
        if summary.whole:
            sizes = np.diff(summary.row_start).astype(np.uint32)
            return PairCount(sizes, np.zeros(summary.items, np.bool_), 0, summary.pairs)
        return PairCount(np.zeros(summary.items, np.uint32), np.ones(summary.items, np.bool_), 0, 0)

    def updated(self, summary: Summary, waiting: IndexedBatch, enough: int, row: Workspace) -> "PairCount":
        """Counting stops when there are enough."""
        added = max(len(waiting.chains) - len(self.sizes), 0)
        sizes = np.pad(self.sizes, (0, added))
        is_open = np.pad(self.is_open, (0, added))
        is_open[waiting.items[waiting.bounds[self.transactions] :]] = True
        if waiting.has_removals or not summary.whole:
            sizes[is_open] = 0
        count = PairCount(sizes, is_open, waiting.size, int(sizes.sum()))
        return count._replace(
            total=_recount(count, Adjacency(summary, Positions.none(), waiting), enough, row)
        )


@lean_kernel
def _recount(count: PairCount, adjacency: Adjacency, enough: int, row: Workspace) -> int:
    total = count.total
    for item in range(len(count.sizes)):
        if count.is_open[item] and total < enough:
            size = 0
            for at in range(gather(adjacency, item, item, row)[0]):
                most = row.count[at]
                if most < FADED:
                    most += error_or_bound(adjacency.summary, item, signed(row.partner[at]), row.error[at])
                size += most >= FADED
            total += size - signed(count.sizes[item])
            count.sizes[item] = size
            count.is_open[item] = False
    return total
