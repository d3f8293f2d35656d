"""A whole file's transactions in memory, to be counted exactly and mined again and again."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Ids, Longs, run_starts
from pairstream.common.baskets import Baskets
from pairstream.mining.counts.batch import Batch
from pairstream.mining.items.names import Names
from pairstream.mining.items.vocabulary import Vocabulary

_NO_LIMIT = 2**32
_REPLAYED_AT_ONCE = 2**14


class Corpus(NamedTuple):
    """Transaction t is `items[bounds[t]:bounds[t + 1]]`, with ids ascending."""

    names: Names
    items: Ids
    bounds: Longs
    times: Longs | None = None

    @staticmethod
    def of(chunks: Iterable[Baskets]) -> "Corpus":
        vocabulary = Vocabulary()
        no_times = np.empty(0, np.int64)
        batch = Batch.joined([Batch.of_sets(*vocabulary.intern(one, _NO_LIMIT), no_times) for one in chunks])
        return Corpus(vocabulary.names, batch.items, batch.bounds())

    @staticmethod
    def in_order_of_time(chunks: Iterable[tuple[Baskets, Longs | None]]) -> "Corpus":
        """Chunks without times stay in the file's order."""
        parts: list[Longs] = []

        def noting_times() -> Iterator[Baskets]:
            for baskets, times in chunks:
                parts.extend([] if times is None else [times])
                yield baskets

        corpus = Corpus.of(noting_times())
        if not parts:
            return corpus
        times = np.concatenate(parts)
        order = np.argsort(times, kind="stable")
        sizes = np.diff(corpus.bounds)[order]
        bounds = run_starts(sizes)
        places = np.arange(bounds[-1]) + np.repeat(corpus.bounds[order] - bounds[:-1], sizes)
        return Corpus(corpus.names, corpus.items[places], bounds, times[order])

    @property
    def transactions(self) -> int:
        return len(self.bounds) - 1

    def head(self, transactions: int) -> "Corpus":
        return self._replace(
            items=self.items[: self.bounds[transactions]], bounds=self.bounds[: transactions + 1]
        )

    def replay(self) -> Iterator[tuple[Baskets, Longs | None]]:
        """With the items' own names, which break ties, so that a miner answers as it does for the file."""
        text, name_bounds = self.names
        for start in range(0, self.transactions, _REPLAYED_AT_ONCE):
            bounds = self.bounds[start : start + _REPLAYED_AT_ONCE + 1]
            items = self.items[bounds[0] : bounds[-1]]
            bounds = bounds - bounds[0]
            baskets = Baskets(text, name_bounds[items], name_bounds[items + 1], bounds[:-1], bounds[1:])
            yield baskets, None if self.times is None else self.times[start : start + baskets.size]
