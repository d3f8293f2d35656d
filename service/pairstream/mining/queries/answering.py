"""Turns a view's rankings into answers: names, bounds, the certificate, and a hint when there is nothing."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from pairstream.errors import UnknownItemError
from pairstream.mining.measures import CODES, CONFIDENCE
from pairstream.mining.queries.answers import (
    KnownItem,
    Neighbour,
    Pair,
    Rule,
    SimilarItems,
    TopPairs,
    TopRules,
)
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.ranking import Entry
from pairstream.mining.queries.view import Ranked, View
from pairstream.mining.recency import DECAY_MARGIN


@dataclass(frozen=True)
class Answering:
    """Item names in queries must already be normalised."""

    view: View
    updated_at: datetime
    stale: bool = False
    why_none: str = ""
    """Follows the hint that nothing has been counted."""

    def top_pairs(self, query: Query) -> TopPairs:
        measure = query.measure or self.view.settings.measure
        ranked = self.view.rank_pairs(query, CODES[measure])
        pairs = [
            Pair(
                self._name(entry.first),
                self._name(entry.second),
                *self._scores(entry, ranked),
                self.amount(entry.count),
                self._support(entry.first),
                self._support(entry.second),
            )
            for entry in ranked.entries
        ]
        pairs.sort(key=lambda pair: (-pair.similarity, -pair.count, pair.a, pair.b))
        return TopPairs(**self._envelope(measure, query, ranked, []), pairs=pairs)

    def similar(self, items: Iterable[str], query: Query) -> SimilarItems:
        wanted = sorted(set(items))
        cart = [item for item in self.view.names.find(wanted) if self.view.known[item]]
        if not cart:
            raise UnknownItemError(
                f"no counted transaction holds {' or '.join(map(repr, wanted[:5])) or 'a blank'}"
            )
        measure = query.measure or self.view.settings.measure
        ranked = self.view.rank_neighbours(cart, len(cart) < len(wanted), query, CODES[measure])
        neighbours = [
            Neighbour(
                self._name(entry.first),
                *self._scores(entry, ranked),
                self.amount(entry.count),
                self._support(entry.first),
                self._name(entry.second),
            )
            for entry in ranked.entries
        ]
        neighbours.sort(key=lambda neighbour: (-neighbour.similarity, -neighbour.count, neighbour.item))
        return SimilarItems(**self._envelope(measure, query, ranked, cart), items=neighbours)

    def rules(self, query: Query) -> TopRules:
        ranked = self.view.rank_pairs(query, CONFIDENCE)
        rules = [
            Rule(
                self._name(entry.first),
                self._name(entry.second),
                *self._scores(entry, ranked),
                min(entry.similarity, 1.0) * self.view.counted / self._support(entry.second),
                self.amount(entry.count),
            )
            for entry in ranked.entries
        ]
        rules.sort(key=lambda rule: (-rule.confidence, -rule.count, rule.antecedent, rule.consequent))
        return TopRules(**self._envelope("confidence", query, ranked, []), rules=rules)

    def search(self, text: str, k: int) -> list[KnownItem]:
        """The commonest items whose name contains the text in any case, after an exact match."""
        view = self.view
        found = np.flatnonzero(view.names.containing(text) & view.known)
        best = found[np.lexsort((-view.support[found], ~np.isin(found, view.names.find([text]))))[:k]]
        return [KnownItem(self._name(item), self._support(item)) for item in best.tolist()]

    def amount(self, value: float) -> float:
        return int(value) if self.view.settings.whole_counts else float(value)

    def _name(self, item: float) -> str:
        return self.view.names.name(int(item))

    def _support(self, item: float) -> float:
        return self.amount(self.view.support[int(item)])

    def _margin(self, ranked: Ranked) -> float:
        return 0.0 if self.view.settings.whole_counts else DECAY_MARGIN / min(ranked.min_support, 1.0)

    def _scores(self, entry: Entry, ranked: Ranked) -> tuple[float, float | None, float | None]:
        if self.view.sampled:
            return min(entry.similarity, 1.0), None, None
        margin = self._margin(ranked)
        return entry.similarity, max(entry.lower - margin, 0.0), min(entry.upper + margin, 1.0)

    def _envelope(self, measure: str, query: Query, ranked: Ranked, cart: list[int]) -> dict[str, Any]:
        margin = self._margin(ranked)
        unlisted = min(ranked.unlisted + margin, 1.0) if ranked.unlisted else 0.0
        complete = len(ranked.entries) == query.k or unlisted == 0 or unlisted < query.min_similarity
        # Without the margin, which would part two scores that are tied.
        unbeaten = all(entry.lower >= ranked.unlisted for entry in ranked.entries)
        return {
            "measure": measure,
            "min_support": self.amount(ranked.min_support),
            "transactions": self.amount(self.view.transactions),
            "updated_at": self.updated_at,
            "stale": self.stale,
            "certified": complete and unbeaten and not self.view.sampled,
            "unlisted_at_most": None if self.view.sampled else unlisted,
            "hint": None if ranked.entries else self._hint(query, ranked, cart),
        }

    def _hint(self, query: Query, ranked: Ranked, cart: list[int]) -> str:
        view = self.view
        needed = f"the minimum support of {ranked.min_support:,.6g}"
        if not view.transactions:
            return f"No transactions have been counted yet. {self.why_none}".rstrip()
        if cart and (highest := view.support[cart].max()) < ranked.min_support:
            return f"The item's support is {highest:,.6g}, below {needed}. Lower min_support."
        if ranked.eligible_items < 2:
            unless = " and are not excluded" if query.exclude else ""
            return f"Fewer than two items have reached {needed}{unless}. Lower min_support, or wait for more."
        if query.min_similarity and ranked.unlisted:
            return f"Nothing reaches the threshold of {query.min_similarity:g}. Lower it."
        if view.sampled:
            return (
                f"samplecount kept no such pair from the first {view.sampled.prefix:,} transactions. "
                "It needs a long stream and a high minimum support, or a higher --tau."
            )
        if ranked.unlisted:
            return "No such pair is held, but some may have been dropped. Raise --max-pairs or --max-items."
        others = " Items in exclude are left out." if query.exclude else ""
        if cart:
            return f"The item has occurred with no other that has reached {needed}.{others}"
        return f"No two items that have reached {needed} have occurred together.{others}"
