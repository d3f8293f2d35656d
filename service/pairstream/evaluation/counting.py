"""Counts every pair exactly, one item's pairs at a time, so that they never all exist at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Longs, kernel, run_starts
from pairstream.evaluation.corpus import Corpus

_BLOCK = 2**20


class PairCounts(NamedTuple):
    """`early` is the part of each pair's count that falls in the first half of the transactions."""

    first: Longs
    second: Longs
    total: Longs
    early: Longs


class Occurrences(NamedTuple):
    """Item i is in the transactions `transaction[start[i]:start[i + 1]]`, which ascend."""

    start: Longs
    transaction: Longs

    @staticmethod
    def of(corpus: Corpus) -> "Occurrences":
        start = run_starts(np.bincount(corpus.items, minlength=corpus.names.size))
        occurrences = Occurrences(start, np.empty(len(corpus.items), np.int64))
        _list_transactions(corpus, occurrences, start.copy())
        return occurrences

    def together(self, one: int, other: int) -> int:
        lists = (self.transaction[self.start[item] : self.start[item + 1]] for item in (one, other))
        fewer, more = sorted(lists, key=len)
        return int(np.count_nonzero(more.take(np.searchsorted(more, fewer), mode="clip") == fewer))


def pair_counts(corpus: Corpus, occurrences: Occurrences) -> Iterator[PairCounts]:
    """Every pair that occurs, once, in blocks. Each block overwrites the one before."""
    items = corpus.names.size
    done = 0
    block = PairCounts(*np.empty((4, _BLOCK + items), np.int64))
    while done < items:
        done, found = _count_rows(corpus, occurrences, done, block)
        yield PairCounts(*(values[:found] for values in block))


@kernel
def _list_transactions(corpus: Corpus, occurrences: Occurrences, next_free: Longs) -> None:
    for transaction in range(len(corpus.bounds) - 1):
        for item in corpus.items[corpus.bounds[transaction] : corpus.bounds[transaction + 1]]:
            occurrences.transaction[next_free[item]] = transaction
            next_free[item] += 1


@kernel
def _count_rows(corpus: Corpus, occurrences: Occurrences, start: int, block: PairCounts) -> tuple[int, int]:
    """Count items' pairs with higher ids until the block is full. Return the next item and how many pairs."""
    items = len(occurrences.start) - 1
    half = (len(corpus.bounds) - 1) // 2
    # For each partner, where the block has its latest pair.
    position = np.full(items, -1)
    found = 0
    for item in range(start, items):
        if found >= _BLOCK:
            return item, found
        row_start = found
        for transaction in occurrences.transaction[occurrences.start[item] : occurrences.start[item + 1]]:
            for at in range(corpus.bounds[transaction + 1] - 1, corpus.bounds[transaction], -1):
                partner = corpus.items[at]
                if partner == item:
                    break
                if position[partner] < row_start:
                    position[partner] = found
                    block.first[found] = item
                    block.second[found] = partner
                    block.total[found] = block.early[found] = 0
                    found += 1
                block.total[position[partner]] += 1
                block.early[position[partner]] += transaction < half
    return items, found
