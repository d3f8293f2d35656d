"""How often recommendations hold an item that was hidden from a later transaction."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pairstream.evaluation.corpus import Corpus
from pairstream.evaluation.trials import folded
from pairstream.mining.measures import RECOMMENDATION
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.rankers import Ranker
from pairstream.mining.queries.view import View

_MOST_CASES = 10_000


class Case(NamedTuple):
    """`cart` has the transaction's other items, in random order."""

    hidden: str
    cart: list[str]


class HitRates(NamedTuple):
    """Shares of the cases. `beyond` counts only those whose hidden item is no best seller."""

    one_item: float
    cart: float
    one_item_beyond: float | None
    cart_beyond: float | None


class HeldOut:
    """A corpus's first nine tenths, to be counted, and cases from the rest."""

    def __init__(self, corpus: Corpus, k: int) -> None:
        self.k = k
        self.counted = corpus.head(corpus.transactions * 9 // 10)
        self.support = np.bincount(self.counted.items, minlength=corpus.names.size)
        random = np.random.default_rng(0)
        later = np.flatnonzero(np.diff(corpus.bounds) >= 2)
        later = random.permutation(later[later >= self.counted.transactions])[:_MOST_CASES]
        self.cases = []
        for start, stop in zip(corpus.bounds[later], corpus.bounds[later + 1], strict=True):
            hidden, *cart = map(corpus.names.name, random.permutation(corpus.items[start:stop]).tolist())
            self.cases.append(Case(hidden, cart))
        longest = max((len(case.cart) for case in self.cases), default=0)
        commonest = np.argsort(-self.support, kind="stable")[: k + longest]
        self._best_sellers = [corpus.names.name(item) for item in commonest.tolist() if self.support[item]]

    def best_sellers(self) -> HitRates:
        def hit(hidden: str, given: list[str]) -> list[bool]:
            taken = set(given)
            return [hidden in [item for item in self._best_sellers if item not in taken][: self.k]]

        return self._rates(hit)[0]

    def recommendations(self, view: View, min_support: str) -> list[HitRates]:
        """Without and with `fallback=popular`."""
        view = folded(view)
        ranker = Ranker(view, None, Query(k=self.k, min_support=min_support))

        def hits(hidden: str, given: list[str]) -> list[bool]:
            cart = view.find(sorted(given))
            listed = ranker.neighbours(cart, RECOMMENDATION).first_items
            missing = self.k - len(listed)
            filled = listed + ranker.best_sellers(missing, [*cart.tolist(), *listed]) if missing else listed
            wanted = view.find([hidden]).tolist()
            return [any(item in items for item in wanted) for items in (listed, filled)]

        return self._rates(hits)

    def _rates(self, hits: Callable[[str, list[str]], Iterable[bool]]) -> list[HitRates]:
        """`hits` says, for each of some lists, whether it holds the hidden item."""
        one_item = np.array([hits(case.hidden, case.cart[:1]) for case in self.cases]).T
        cart = np.array([hits(case.hidden, case.cart) for case in self.cases]).T
        top = set(self._best_sellers[: self.k])
        beyond = np.array([case.hidden not in top for case in self.cases])
        return [
            HitRates(
                float(ones.mean()),
                float(carts.mean()),
                float(ones[beyond].mean()) if beyond.any() else None,
                float(carts[beyond].mean()) if beyond.any() else None,
            )
            for ones, carts in zip(one_item, cart, strict=True)
        ]
