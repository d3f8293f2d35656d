"""Each question that can be put to a view, answered with names, bounds and the certificate."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.errors import SettingsError, UnknownItemError
from pairstream.mining.measures import CODES, CONFIDENCE, RECOMMENDATION
from pairstream.mining.queries import hints
from pairstream.mining.queries.answers import KnownItem, Recommendations, SimilarItems, TopPairs, TopRules
from pairstream.mining.queries.catalogue import Catalogue
from pairstream.mining.queries.entries import Entries
from pairstream.mining.queries.query import Fallback, Query
from pairstream.mining.queries.rankers import Ranked, Ranker
from pairstream.mining.queries.view import View


@dataclass(frozen=True)
class Answering:
    """Item names in queries must already be normalised."""

    view: View
    updated_at: datetime
    stale: bool = False
    why_none: str = ""
    """Follows the hint that nothing has been counted."""
    catalogue: Catalogue | None = None

    def top_pairs(self, query: Query) -> TopPairs:
        measure = query.measure or self.view.settings.measure
        ranker = Ranker(self.view, self.catalogue, query)
        ranked = ranker.pairs(CODES[measure])
        pairs = list(map(self._entries(ranker).pair, ranked.entries))
        pairs.sort(key=lambda pair: (-pair.similarity, -pair.count, pair.a, pair.b))
        return TopPairs(**self._envelope(measure, ranker, ranked), pairs=pairs)

    def similar(self, items: Iterable[str], query: Query) -> SimilarItems:
        """Raises UnknownItemError if none of the items is known."""
        wanted = sorted(set(items))
        cart = self._required(wanted)
        measure = query.measure or self.view.settings.measure
        ranker = Ranker(self.view, self.catalogue, query)
        ranked = ranker.neighbours(cart[~np.isin(cart, ranker.excluded)], CODES[measure])
        ranked = _allowing_for_unknown(ranked, ranker, len(wanted) - len(cart))
        neighbours = list(map(self._entries(ranker).neighbour, ranked.entries))
        neighbours.sort(key=lambda neighbour: (-neighbour.similarity, -neighbour.count, neighbour.item))
        return SimilarItems(**self._envelope(measure, ranker, ranked, cart), items=neighbours)

    def recommend(
        self, items: Iterable[str], query: Query, fallback: Fallback | None = None
    ) -> Recommendations:
        """Here an excluded item of the cart still leads to others, and the minimum support defaults to 1."""
        if fallback not in (None, "popular"):
            raise SettingsError(f"--fallback: {fallback!r} is no fallback. The only one is 'popular'")
        wanted = sorted(set(items))
        cart = self._known(wanted)
        ranker = Ranker(self.view, self.catalogue, for_recommending(query))
        ranked = _allowing_for_unknown(
            ranker.neighbours(cart, RECOMMENDATION), ranker, len(wanted) - len(cart)
        )
        entries = self._entries(ranker)
        listed = list(map(entries.recommendation, ranked.entries))
        envelope = self._envelope("recommendation", ranker, ranked, cart if len(cart) else None)
        if self.view.transactions and not len(cart):
            envelope["hint"] = f"Nothing is known to go with it yet: {hints.none_known(wanted)}."
        if fallback and len(listed) < query.k:
            taken = [*cart.tolist(), *(int(entry.first) for entry in ranked.entries)]
            listed += map(entries.best_seller, ranker.best_sellers(query.k - len(listed), taken))
        return Recommendations(**envelope, items=listed)

    def rules(self, query: Query, antecedents: Iterable[str] = ()) -> TopRules:
        """Raises UnknownItemError if there are antecedents, and none is known."""
        ranker = Ranker(self.view, self.catalogue, query)
        wanted = sorted(set(antecedents))
        given = self._required(wanted) if wanted else None
        ranked = ranker.pairs(CONFIDENCE) if given is None else ranker.rules_from(given)
        rules = list(map(self._entries(ranker).rule, ranked.entries))
        rules.sort(key=lambda rule: (-rule.confidence, -rule.count, rule.antecedent, rule.consequent))
        return TopRules(**self._envelope("confidence", ranker, ranked, given), rules=rules)

    def search(self, text: str, k: int) -> list[KnownItem]:
        """The commonest items whose id or name contains the text in any case, after an exact match."""
        view = self.view
        matches = view.known.copy()
        if text:
            by_name = False if self.catalogue is None else self.catalogue.containing(view.names, text)
            matches &= view.names.containing(text) | by_name
        if self.catalogue is not None:
            matches &= self.catalogue.listable(view.names, ())
        found = np.flatnonzero(matches)
        ranks = np.where(np.isin(found, view.find([text])), -np.inf, -view.support[found])
        if len(found) > k:
            may_be_listed = ranks <= np.partition(ranks, k)[k]
            found = found[may_be_listed]
            ranks = ranks[may_be_listed]
        best = found[np.argsort(ranks, kind="stable")[:k]]
        return list(map(Entries(view, self.catalogue, 1.0).known_item, best.tolist()))

    def amount(self, value: float) -> float:
        return self.view.amount(value)

    def _known(self, items: list[str]) -> Longs:
        ids = self.view.find(items)
        return ids[self.view.known[ids]]

    def _required(self, items: list[str]) -> Longs:
        known = self._known(items)
        if not len(known):
            raise UnknownItemError(hints.none_known(items))
        return known

    def _entries(self, ranker: Ranker) -> Entries:
        return Entries(self.view, self.catalogue, ranker.min_support)

    def _envelope(
        self, measure: str, ranker: Ranker, ranked: Ranked, cart: Longs | None = None
    ) -> dict[str, Any]:
        query = ranker.query
        unlisted = min(ranked.unlisted + self._entries(ranker).margin, 1.0) if ranked.unlisted else 0.0
        complete = len(ranked.entries) == query.k or unlisted == 0 or unlisted < query.min_similarity
        # Without the margin, which would part two scores that are tied.
        unbeaten = all(entry.lower >= ranked.unlisted for entry in ranked.entries)
        hint = None
        if not self.view.transactions:
            hint = f"{hints.NOTHING_COUNTED} {self.why_none}".rstrip()
        elif not ranked.entries:
            hint = hints.why_empty(ranker, ranked.unlisted, cart)
        return {
            "measure": measure,
            "min_support": self.amount(ranker.min_support),
            "transactions": self.amount(self.view.transactions),
            "updated_at": self.updated_at,
            "stale": self.stale,
            "certified": complete and unbeaten and not self.view.sampled,
            "unlisted_at_most": None if self.view.sampled else unlisted,
            "hint": hint,
        }


def for_recommending(query: Query) -> Query:
    """A new product gets recommendations from its first sale, since the score allows for thin evidence."""
    return query if query.min_support else query.model_copy(update={"min_support": "1"})


def _allowing_for_unknown(ranked: Ranked, ranker: Ranker, unknown_items: int) -> Ranked:
    """An unknown item of the cart may be one that was forgotten, and anything may go with that."""
    if not (unknown_items and ranker.may_lack_items):
        return ranked
    return ranked._replace(entries=[entry._replace(upper=1.0) for entry in ranked.entries])
