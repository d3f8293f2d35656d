"""Exact counts by SciPy, for streams too long for a Counter."""

import functools

import numpy as np
from scipy import sparse

_FORMULAS = {
    "cosine": lambda c, a, b: c / np.sqrt(a * b),
    "jaccard": lambda c, a, b: c / (a + b - c),
    "dice": lambda c, a, b: 2 * c / (a + b),
    "all_confidence": lambda c, a, b: c / np.maximum(a, b),
    "overlap": lambda c, a, b: c / np.minimum(a, b),
}


def incidence(transactions):
    """A 0/1 matrix with a row per transaction, and its columns' names in sorted order."""
    names = sorted({item for transaction in transactions for item in transaction})
    column = {name: number for number, name in enumerate(names)}
    rows = [{column[item] for item in transaction} for transaction in transactions]
    columns = np.array([number for row in rows for number in row])
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(rows), len(names))), names


class ExactMatrix:
    def __init__(self, matrix, names):
        self.matrix, self.names, self.support = matrix, names, matrix.sum(axis=0)
        self._pairs = sparse.triu(matrix.T @ matrix, 1).tocoo()
        self.distinct_pairs = self._pairs.nnz

    @classmethod
    def of(cls, transactions):
        return cls(*incidence(transactions))

    def top(self, k, measure="cosine", min_support=20):
        """The best (a, b, similarity, count), in the order that the API promises."""
        a, b, count = self._pairs.row, self._pairs.col, self._pairs.data
        eligible = np.minimum(self.support[a], self.support[b]) >= min_support
        a, b, count = a[eligible], b[eligible], count[eligible]
        score = _FORMULAS[measure](count, self.support[a], self.support[b])
        near = np.flatnonzero(score >= np.sort(score)[-k:][0])
        best = near[np.lexsort((b[near], a[near], -count[near], -score[near]))][:k]
        return [(self.names[a[at]], self.names[b[at]], float(score[at]), int(count[at])) for at in best]

    def neighbours(self, item, min_support=20):
        """An item's cosine with each eligible item, by column."""
        counts = self._both_ways[[item]].toarray().ravel()
        return np.where(
            self.support >= min_support, counts / np.sqrt(self.support[item] * np.maximum(self.support, 1)), 0
        )

    def item_recalls(self, miner, items):
        """The share of each one's true ten neighbours that a miner of the columns' numbers lists."""
        recalls = []
        for item in items:
            scores = self.neighbours(item)
            if len(best := np.sort(scores[scores > 0])[-10:]):
                listed = [int(one.item) for one in miner.similar(item, 10)]
                recalls.append(np.count_nonzero(scores[listed] >= best[0] - 1e-12) / len(best))
        return recalls

    @functools.cached_property
    def _both_ways(self):
        return (self._pairs + self._pairs.T).tocsr()

    def recall(self, found, k=100, measure="cosine", min_support=20):
        """The share of the top k that `found` holds. A pair tied with the k-th is as good as it."""
        cutoff = self.top(k, measure, min_support)[-1][2]
        column, counts = {name: at for at, name in enumerate(self.names)}, self._pairs.tocsr()
        hits = 0
        for pair in found[:k]:
            a, b = sorted(column[name] for name in pair)
            hits += _FORMULAS[measure](counts[a, b], self.support[a], self.support[b]) >= cutoff
        return hits / k
