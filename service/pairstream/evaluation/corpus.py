"""A whole file's transactions in memory, to be counted exactly and mined again and again."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Ids, Longs
from pairstream.common.baskets import Baskets
from pairstream.mining.counts.batch import Batch
from pairstream.mining.items.names import Names
from pairstream.mining.items.vocabulary import Vocabulary

_NO_LIMIT = 2**32
_REPLAYED_AT_ONCE = 2**14


class Corpus(NamedTuple):
    """Transaction t is `items[bounds[t]:bounds[t + 1]]`, in the file's order, with ids ascending."""

    names: Names
    items: Ids
    bounds: Longs

    @staticmethod
    def of(chunks: Iterable[Baskets]) -> "Corpus":
        vocabulary = Vocabulary()
        no_times = np.empty(0, np.int64)
        batch = Batch.joined([Batch.of_sets(*vocabulary.intern(one, _NO_LIMIT), no_times) for one in chunks])
        return Corpus(vocabulary.names, batch.items, batch.bounds())

    @property
    def transactions(self) -> int:
        return len(self.bounds) - 1

    def head(self, transactions: int) -> "Corpus":
        return Corpus(self.names, self.items[: self.bounds[transactions]], self.bounds[: transactions + 1])

    def replay(self) -> Iterator[Baskets]:
        """With the items' own names, which break ties, so that a miner answers as it does for the file."""
        text, name_bounds = self.names
        for start in range(0, self.transactions, _REPLAYED_AT_ONCE):
            bounds = self.bounds[start : start + _REPLAYED_AT_ONCE + 1]
            items = self.items[bounds[0] : bounds[-1]]
            bounds = bounds - bounds[0]
            yield Baskets(text, name_bounds[items], name_bounds[items + 1], bounds[:-1], bounds[1:])
