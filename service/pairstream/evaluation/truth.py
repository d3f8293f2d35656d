"""The exact answer for a corpus, and how a listed answer compares with it."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Floats, Longs, kernel
from pairstream.common.baskets import Baskets
from pairstream.evaluation.corpus import Corpus
from pairstream.evaluation.counting import Occurrences, pair_counts
from pairstream.evaluation.item_recall import ItemRecall
from pairstream.evaluation.order import FirstHalfShares
from pairstream.mining.items.vocabulary import Vocabulary
from pairstream.mining.measures import CODES, Measure, similarity
from pairstream.mining.queries.answers import Pair


class Accuracy(NamedTuple):
    recall: float
    """The share of the true top k that is listed. A pair tied with the k-th is as good as it."""
    error: float | None
    """The mean distance between a listed similarity and the true one, or None if nothing is listed."""


class Truth:
    """`best` has the k highest similarities among eligible pairs, or as many as there are, ascending."""

    def __init__(self, corpus: Corpus, k: int, measure: Measure, min_support: float) -> None:
        self.k = k
        self.measure = measure
        self.min_support = min_support
        self._vocabulary = Vocabulary(corpus.names)
        self._occurrences = Occurrences.of(corpus)
        self._support = np.diff(self._occurrences.start)
        self.item_recall = ItemRecall(corpus, self._occurrences, measure, min_support)
        self.item_order = FirstHalfShares(corpus.transactions)
        self.pair_order = FirstHalfShares(corpus.transactions)
        first_half = corpus.items[: corpus.bounds[corpus.transactions // 2]]
        self.item_order.add(self._support, np.bincount(first_half, minlength=corpus.names.size))
        self.distinct_pairs = 0
        self.best: Floats = np.empty(0)
        for first, second, total, early in pair_counts(corpus, self._occurrences):
            self.distinct_pairs += len(total)
            self.pair_order.add(total, early)
            scores = self._scores(first, second, total)[self._are_eligible(first, second)]
            self.best = np.sort(np.concatenate((self.best, scores)))[-k:]

    def accuracy(self, listed: list[Pair]) -> Accuracy:
        if not listed:
            return Accuracy(0.0, None)
        names = Baskets.from_lists([[pair.a for pair in listed], [pair.b for pair in listed]])
        first, second = (
            self._vocabulary.intern(names, self._vocabulary.size)[0].astype(np.int64).reshape(2, -1)
        )
        counts = np.array(list(map(self._occurrences.together, first, second)), np.int64)
        scores = self._scores(first, second, counts)
        hits = np.count_nonzero(self._are_eligible(first, second) & (scores >= self.best[0]))
        error = np.abs(scores - [pair.similarity for pair in listed]).mean()
        return Accuracy(int(hits) / len(self.best), float(error))

    def _are_eligible(self, first: Longs, second: Longs) -> Flags:
        return np.minimum(self._support[first], self._support[second]) >= self.min_support

    def _scores(self, first: Longs, second: Longs, counts: Longs) -> Floats:
        return _similarities(CODES[self.measure], counts, self._support[first], self._support[second])


@kernel
def _similarities(measure: int, counts: Longs, first: Longs, second: Longs) -> Floats:
    scores = np.empty(len(counts))
    for at, count in enumerate(counts):
        scores[at] = similarity(measure, float(count), float(first[at]), float(second[at]))
    return scores
