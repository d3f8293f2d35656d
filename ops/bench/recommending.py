"""Hit rate of ten recommendations, beside best sellers, `implicit`'s item-to-item models and EASE.

The first 90% of a set is counted. Each later transaction with two items or more has one hidden, and is asked
about with one of its other items, and with all of them.
"""

import statistics
import warnings
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from implicit.nearest_neighbours import BM25Recommender, CosineRecommender
from scipy import linalg, sparse

from ops.bench.lab import Lab, report
from ops.bench.streams import public_matrix
from pairstream import Miner, UnknownItemError

SETS = ["retail", "online-retail", "bms-webview-2", "tags-math-sx", "groceries"]
_K = 10
_MOST_CASES = 4000
_NEIGHBOURS = 200
# EASE is dense, so it gets only the commonest items. It takes the better of these penalties on each set.
_EASE_ITEMS = 5000
_EASE_PENALTIES = (50, 300)

_Model = Callable[[np.ndarray], list[int]]


def measure(lab: Lab) -> None:
    rates = defaultdict(list)
    for name in SETS:
        split = _Split(public_matrix(name), lab.scaled(_MOST_CASES))
        for model, recommend in _models(split).items():
            rates[model].append(split.hit_rates(recommend))
        rates["EASE"].append(np.max([split.hit_rates(_ease(split, one)) for one in _EASE_PENALTIES], axis=0))
    report("hits in 100, one item / cart, on", ", ".join(SETS))
    for model, by_set in rates.items():
        one, cart, one_beyond, cart_beyond = map(statistics.mean, zip(*by_set, strict=True))
        each = "  ".join(f"{figures[0]:.1f} / {figures[1]:.1f}" for figures in by_set)
        means = f"mean {one:.2f} / {cart:.2f}; beyond best sellers {one_beyond:.1f} / {cart_beyond:.1f}"
        report(model, f"{each}; {means}")


class _Split:
    def __init__(self, matrix: sparse.csr_array, most_cases: int) -> None:
        cut = matrix.shape[0] * 9 // 10
        self.counted = matrix[:cut].astype(np.float64)
        self.support = self.counted.sum(axis=0)
        self.best_sellers = np.argsort(-self.support, kind="stable")
        random = np.random.default_rng(0)
        later = [row for row in np.split(matrix.indices, matrix.indptr[1:-1])[cut:] if len(row) > 1]
        self._cases = [random.permutation(later[at]) for at in random.permutation(len(later))[:most_cases]]

    def hit_rates(self, recommend: _Model) -> list[float]:
        """For one item and for the cart; then the same where the hidden item is no best seller."""
        hits = np.array([[case[0] in recommend(case[1:stop]) for stop in (2, None)] for case in self._cases])
        beyond = ~np.isin([case[0] for case in self._cases], self.best_sellers[:_K])
        return [*(100 * hits.mean(axis=0)), *(100 * hits[beyond].mean(axis=0))]


def _models(split: _Split) -> dict[str, _Model]:
    whole = Miner()
    whole.update(split.counted)
    # Merging folds the waiting transactions in. No pair is dropped, and a best seller's list comes sooner.
    roomy = Miner()
    roomy.merge(whole)
    lean = Miner(max_pairs=30 * int((split.support >= 20).sum()))
    lean.update(split.counted)

    def similar(cart: np.ndarray) -> list[int]:
        try:
            return [int(one.item) for one in roomy.similar(cart.tolist(), _K)]
        except UnknownItemError:
            return []

    def recommending(miner: Miner, fallback: str | None = None) -> _Model:
        return lambda cart: [int(one.item) for one in miner.recommend(cart.tolist(), _K, fallback=fallback)]

    return {
        "best sellers": lambda cart: [one for one in split.best_sellers[: _K + len(cart)] if one not in cart][
            :_K
        ],
        "/similar": similar,
        "/recommend": recommending(roomy),
        "/recommend, fallback=popular": recommending(roomy, "popular"),
        "/recommend, 30 pairs an item": recommending(lean),
        "best of (c - 1) / (a^0.75 b^0.25)": _plain_rule(split),
        "implicit, cosine": _implicit(split, CosineRecommender),
        "implicit, BM25": _implicit(split, BM25Recommender),
    }


def _from_weights(weights: sparse.csr_matrix | np.ndarray, join: np.ufunc, items: np.ndarray) -> _Model:
    """`weights` has a row and a column for each of `items`."""
    place = {item: at for at, item in enumerate(items.tolist())}

    def recommend(cart: np.ndarray) -> list[int]:
        known = [place[item] for item in cart.tolist() if item in place]
        scores = np.zeros(len(items))
        for row in known:
            if isinstance(weights, np.ndarray):
                scores += weights[row]
            else:
                span = slice(weights.indptr[row], weights.indptr[row + 1])
                scores[weights.indices[span]] = join(scores[weights.indices[span]], weights.data[span])
        scores[known] = 0
        listed = np.flatnonzero(scores > 0)
        if len(listed) > _K:
            listed = listed[np.argpartition(-scores[listed], _K)[:_K]]
        return items[listed].tolist()

    return recommend


def _plain_rule(split: _Split) -> _Model:
    counts = sparse.csr_matrix(split.counted.T @ split.counted)
    given = np.repeat(split.support, np.diff(counts.indptr))
    counts.data = (counts.data - 1) / (given**0.75 * split.support[counts.indices] ** 0.25)
    return _from_weights(counts, np.maximum, np.arange(len(split.support)))


def _implicit(split: _Split, kind: type) -> _Model:
    """Its `recommend` adds up the cart's rows of `similarity`, as this does."""
    model = kind(K=_NEIGHBOURS)
    with warnings.catch_warnings(action="ignore"):
        model.fit(sparse.csr_matrix(split.counted), show_progress=False)
    return _from_weights(model.similarity, np.add, np.arange(len(split.support)))


def _ease(split: _Split, penalty: float) -> _Model:
    """Steck, "Embarrassingly Shallow Autoencoders for Sparse Data" (2019)."""
    items = split.best_sellers[:_EASE_ITEMS]
    columns = split.counted[:, items]
    gram = (columns.T @ columns).toarray().astype(np.float32)
    inverse = linalg.inv(gram + penalty * np.eye(len(items), dtype=np.float32))
    return _from_weights(np.ascontiguousarray(-inverse / np.diag(inverse)), np.add, items)
