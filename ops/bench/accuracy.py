"""Top-100 cosine recall at support 20, against SciPy's exact count, by budget and by order of arrival."""

import math
import statistics
from itertools import combinations
from pathlib import Path

import datasketches
import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from ops.bench.lab import Lab, report
from ops.bench.streams import public_matrix
from pairstream import Miner
from tests.support.matrix import ExactMatrix
from tests.support.streams import FIVE_SETS

_SUPPORT, _K = 20, 100
_PLOTTED_SHARES = (0.001, 0.003, 0.01, 0.03, 0.1)


def measure(lab: Lab) -> None:
    sets = [_Set(name) for name in FIVE_SETS]
    report("recall on", ", ".join(FIVE_SETS))
    for order in ("own order", "shuffled", "sorted"):
        _report(f"bounded, 1%, {order}", [one.mined(0.01, order=order)[0] for one in sets])
    recalls, certified = zip(*(one.mined(0.1) for one in sets), strict=True)
    _report("bounded, 10%", recalls)
    report("bounded, 10%: certified", f"{sum(certified)} of {len(sets)}")
    for name in ("jaccard", "all_confidence", "overlap"):
        _report(f"bounded, 10%, asked for {name}", [one.by_another_measure(0.1, name) for one in sets])
    for order in ("own order", "shuffled"):
        any_item, best_sellers = zip(*(one.item_recalls(order) for one in sets), strict=True)
        _report(f"an item's top 10, 30 pairs an item, {order}", any_item)
        _report("the same for the 100 best sellers", best_sellers)
    curves = {"bounded": [], "DataSketches frequent items": [], "samplecount": []}
    for share in _PLOTTED_SHARES if lab.plot else (0.01,):
        curves["bounded"].append([one.mined(share)[0] for one in sets])
        curves["DataSketches frequent items"].append([one.sketched(share) for one in sets])
        curves["samplecount"].append([one.mined(share, engine="samplecount")[0] for one in sets])
        for name in list(curves)[1:] if share == 0.01 else ():
            _report(f"{name}, 1%, own order", curves[name][-1])
    if lab.plot:
        _draw(curves, lab.plot)


class _Set:
    def __init__(self, name: str) -> None:
        self._matrix = public_matrix(name)
        self._rows = [row.tolist() for row in np.split(self._matrix.indices, self._matrix.indptr[1:-1])]
        self._exact = ExactMatrix(self._matrix.astype(float), list(map(str, range(self._matrix.shape[1]))))

    def mined(self, share: float, engine: str = "bounded", order: str = "own order") -> tuple[float, bool]:
        miner = Miner(engine=engine, max_pairs=self._budget(share), min_support=_SUPPORT)
        miner.update(self._in_order(order))
        top = miner.top_pairs(_K)
        return self._exact.recall([(pair.a, pair.b) for pair in top]), top.certified

    def by_another_measure(self, share: float, measure: str) -> float:
        miner = Miner(max_pairs=self._budget(share), min_support=_SUPPORT)
        miner.update(self._matrix)
        listed = [(pair.a, pair.b) for pair in miner.top_pairs(_K, measure=measure)]
        return self._exact.recall(listed, measure=measure)

    def item_recalls(self, order: str) -> tuple[float, float]:
        """The mean over all eligible items, and over the 100 best sellers."""
        eligible = np.flatnonzero(self._exact.support >= _SUPPORT)
        miner = Miner(max_pairs=30 * len(eligible), min_support=_SUPPORT)
        miner.update(self._in_order(order))
        best_sellers = np.argsort(-self._exact.support)[:100]
        return tuple(np.mean(self._exact.item_recalls(miner, items)) for items in (eligible, best_sellers))

    def sketched(self, share: float) -> float:
        """It gets exact supports, and the next table size that holds the budget, which favours it."""
        sketch = datasketches.frequent_strings_sketch(
            max(math.ceil(math.log2(self._budget(share) / 0.75)), 3)
        )
        for row in self._rows:
            for first, second in combinations(row, 2):
                sketch.update(f"{first} {second}")
        support, scored = self._exact.support, []
        for key, _, lower, _ in sketch.get_frequent_items(
            datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES, 1
        ):
            first, second = (support[int(item)] for item in key.split())
            # Its estimate adds the same worst-case error to every count, which would swamp rare pairs.
            if min(first, second) >= _SUPPORT:
                scored.append((lower / math.sqrt(first * second), key.split()))
        return self._exact.recall([pair for _, pair in sorted(scored, reverse=True)[:_K]])

    def _budget(self, share: float) -> int:
        return int(self._exact.distinct_pairs * share)

    def _in_order(self, order: str) -> sparse.csr_array:
        rows = list(range(len(self._rows)))
        if order == "shuffled":
            np.random.default_rng(0).shuffle(rows)
        elif order == "sorted":
            rows.sort(key=self._rows.__getitem__)
        return self._matrix[rows]


def _report(what: str, recalls: list[float]) -> None:
    mean = statistics.mean(recalls)
    figure = f"{mean:.3f} ({', '.join(f'{recall:.2f}' for recall in recalls)})"
    report(what, figure)


def _draw(curves: dict[str, list[list[float]]], path: Path) -> None:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes, percents = figure.subplots(), [100 * share for share in _PLOTTED_SHARES]
    for name, recalls in curves.items():
        axes.plot(percents, np.mean(recalls, axis=1), "o-", label=name)
        axes.fill_between(percents, np.min(recalls, axis=1), np.max(recalls, axis=1), alpha=0.12)
    axes.set(xscale="log", xlabel="Budget, as a share of the distinct pairs", ylabel="Top-100 cosine recall")
    axes.set(ylim=(0, 1.03), title="Mean and range over five public sets, at support 20")
    axes.set_xticks(percents, [f"{percent:g}%" for percent in percents])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
