"""Each question that can be put to a view, answered with names, bounds and the certificate."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.errors import SettingsError, UnknownItemError
from pairstream.mining.items.names import Names
from pairstream.mining.measures import CONFIDENCE, RECOMMENDATION, SCORE_NAMES
from pairstream.mining.queries.answers import (
    KnownItem,
    Neighbour,
    Pair,
    Recommendation,
    Recommendations,
    Rule,
    SimilarItems,
    TopPairs,
    TopRules,
)
from pairstream.mining.queries.lists import Lists
from pairstream.mining.queries.query import Catalogue, Fallback, Query, for_recommending
from pairstream.mining.queries.rankers import Ranked, Ranker
from pairstream.mining.queries.ranking import UPPER
from pairstream.mining.queries.view import View


class _Row(NamedTuple):
    """An entry of `Lists`, with its two items' ids and names."""

    other: str
    name: str | None
    via: str
    via_name: str | None
    scores: tuple[float, float | None, float | None]
    together: float
    support: float
    via_support: float
    confidence: float
    lift: float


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
        ranker = Ranker(self.view, self.catalogue, query)
        envelope, rows = self._listed(ranker, ranker.pairs(ranker.measure))
        return TopPairs(**envelope, pairs=list(map(_pair, rows)))

    def similar(self, items: Iterable[str], query: Query) -> SimilarItems:
        """Raises UnknownItemError if none of the items is known."""
        wanted = sorted(set(items))
        cart = self._required(wanted)
        ranker = Ranker(self.view, self.catalogue, query)
        ranked = _neighbours(ranker, cart, len(wanted), ranker.measure)
        envelope, rows = self._listed(ranker, ranked, cart)
        return SimilarItems(**envelope, items=list(map(_neighbour, rows)))

    def recommend(
        self, items: Iterable[str], query: Query, fallback: Fallback | None = None
    ) -> Recommendations:
        """Here an excluded item of the cart still leads to others, and the minimum support defaults to 1."""
        if fallback not in (None, "popular"):
            raise SettingsError(f"--fallback: {fallback!r} is no fallback. The only one is 'popular'")
        wanted = sorted(set(items))
        cart = self._known(wanted)
        ranker = Ranker(self.view, self.catalogue, for_recommending(query))
        ranked = _neighbours(ranker, cart, len(wanted), RECOMMENDATION)
        envelope, rows = self._listed(ranker, ranked, cart if len(cart) else None)
        listed = list(map(_recommendation, rows))
        if self.view.transactions and not len(cart):
            envelope["hint"] = f"Nothing is known to go with it yet: {_none_known(wanted)}."
        if fallback and len(listed) < query.k:
            best = ranker.best_sellers(query.k - len(listed), cart.tolist() + ranked.first_items)
            listed += map(_best_seller, self._described(best))
        return Recommendations(**envelope, items=listed)

    def each_recommendation(
        self, lists: Lists, min_support: float, names: Names
    ) -> Iterator[Recommendations]:
        """What `recommend` gives for each of `BulkRanker`'s lists, but with no hint.

        `names` are the catalogue's for all of the view's items, which saves looking each up.
        """
        rows = _rows(lists, lambda item: (self.view.names.name(item), names.name(item) or None))
        for at, size in enumerate(lists.sizes.tolist()):
            envelope = self._envelope(lists, at, RECOMMENDATION, min_support)
            yield Recommendations(**envelope, items=list(map(_recommendation, islice(rows, size))))

    def rules(self, query: Query, antecedents: Iterable[str] = ()) -> TopRules:
        """Raises UnknownItemError if there are antecedents, and none is known."""
        ranker = Ranker(self.view, self.catalogue, query)
        wanted = sorted(set(antecedents))
        given = self._required(wanted) if wanted else None
        ranked = ranker.pairs(CONFIDENCE) if given is None else ranker.rules_from(given)
        envelope, rows = self._listed(ranker, ranked, given)
        return TopRules(**envelope, rules=list(map(_rule, rows)))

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
        return self._described(best.tolist())

    def amount(self, value: float) -> float:
        return self.view.amount(value)

    def _known(self, items: list[str]) -> Longs:
        ids = self.view.find(items)
        return ids[self.view.known[ids]]

    def _required(self, items: list[str]) -> Longs:
        known = self._known(items)
        if not len(known):
            raise UnknownItemError(_none_known(items))
        return known

    def _named(self, item: int) -> tuple[str, str | None]:
        item_id = self.view.names.name(item)
        return item_id, None if self.catalogue is None else self.catalogue.name_of(item_id)

    def _described(self, items: list[int]) -> list[KnownItem]:
        return [
            KnownItem(item_id, self.amount(support), name)
            for (item_id, name), support in zip(
                map(self._named, items), self.view.support[items], strict=True
            )
        ]

    def _listed(
        self, ranker: Ranker, ranked: Ranked, cart: Longs | None = None
    ) -> tuple[dict[str, Any], Iterator[_Row]]:
        """The fields that every answer has, and its entries."""
        lists = Lists.of(ranker, ranked)
        envelope = self._envelope(lists, 0, ranked.measure, ranker.min_support)
        if not self.view.transactions:
            envelope["hint"] = f"No transactions have been counted yet. {self.why_none}".rstrip()
        elif not len(lists.other):
            envelope["hint"] = _why_empty(ranker, ranked.unlisted.item(), cart)
        return envelope, _rows(lists, self._named)

    def _envelope(self, lists: Lists, at: int, measure: int, min_support: float) -> dict[str, Any]:
        return {
            "measure": SCORE_NAMES[measure],
            "min_support": self.amount(min_support),
            "transactions": self.amount(self.view.transactions),
            "updated_at": self.updated_at,
            "stale": self.stale,
            "certified": lists.certified.item(at),
            "unlisted_at_most": None if lists.unlisted_at_most is None else lists.unlisted_at_most.item(at),
            "hint": None,
        }


def _rows(lists: Lists, id_and_name: Callable[[int], tuple[str, str | None]]) -> Iterator[_Row]:
    others, vias = lists.other.tolist(), lists.via.tolist()
    # Looking items up takes most of an answer's time, and the cart's are in every entry.
    named = {item: id_and_name(item) for item in {*others, *vias}}
    bounds = ([None] * len(others) if one is None else one.tolist() for one in (lists.lower, lists.upper))
    scores = zip(lists.score.tolist(), *bounds, strict=True)
    figures = (lists.together, lists.support, lists.item_support, lists.confidence, lists.lift)
    for other, via, *rest in zip(others, vias, scores, *(one.tolist() for one in figures), strict=True):
        yield _Row(*named[other], *named[via], *rest)


def _neighbours(ranker: Ranker, cart: Longs, items_asked: int, measure: int) -> Ranked:
    """An unknown item of the cart may be one that was forgotten, and anything may go with that."""
    ranked = ranker.neighbours(cart, measure)
    if len(cart) < items_asked and ranker.may_lack_items:
        ranked.entries[:, UPPER] = 1.0
    return ranked


def _pair(row: _Row) -> Pair:
    supports = row.support, row.via_support
    return Pair(row.other, row.via, *row.scores, row.together, *supports, row.lift, row.name, row.via_name)


def _neighbour(row: _Row) -> Neighbour:
    return Neighbour(
        row.other, *row.scores, row.together, row.support, row.via, row.lift, row.name, row.via_name
    )


def _rule(row: _Row) -> Rule:
    return Rule(row.other, row.via, *row.scores, row.lift, row.together, row.name, row.via_name)


def _recommendation(row: _Row) -> Recommendation:
    return Recommendation(
        row.other,
        *row.scores,
        via=row.via,
        source="together",
        count=row.together,
        support=row.support,
        confidence=row.confidence,
        lift=row.lift,
        via_support=row.via_support,
        name=row.name,
        via_name=row.via_name,
    )


def _best_seller(known: KnownItem) -> Recommendation:
    unknown = dict.fromkeys(("score", "lower", "upper", "via", "count", "confidence", "lift", "via_support"))
    return Recommendation(known.item, source="popular", support=known.support, name=known.name, **unknown)


def _none_known(items: list[str]) -> str:
    return f"no counted transaction holds {' or '.join(map(repr, items[:5])) or 'a blank'}"


def _why_empty(ranker: Ranker, unlisted: float, cart: Longs | None) -> str:
    """Says what to change. `cart` has the known items that were asked about, if any were."""
    view = ranker.view
    query = ranker.query
    needed = f"the minimum support of {_written(ranker.min_support)}"
    if cart is not None and (highest := view.support[cart].max()) < ranker.min_support:
        return f"The item's support is {_written(highest)}, below {needed}. Lower min_support."
    if query.where and ranker.eligible_items < (2 if cart is None else 1):
        return f"Too few items pass the where filters and have reached {needed}. Loosen them."
    if ranker.eligible_items < 2 and (cart is None or ranker.catalogue is None):
        unless = " and are not excluded" if query.exclude else ""
        unless += "" if ranker.catalogue is None else " and are not hidden"
        return f"Fewer than two items have reached {needed}{unless}. Lower min_support, or wait for more."
    if query.min_similarity and unlisted:
        return f"Nothing reaches the threshold of {query.min_similarity:g}. Lower it."
    if query.min_lift:
        return f"Nothing is sure to reach the lift of {query.min_lift:g}. Lower min_lift."
    if view.sampled:
        return (
            f"samplecount kept no such pair from the first {view.sampled.prefix:,} transactions. "
            "It needs a long stream and a high minimum support, or a higher --tau."
        )
    if unlisted:
        return "No such pair is held, but some may have been dropped. Raise --max-pairs or --max-items."
    others = " Items in exclude are left out." if query.exclude else ""
    others += "" if ranker.catalogue is None else " Hidden and filtered items are left out."
    if cart is not None:
        return f"The item has occurred with no other that has reached {needed}.{others}"
    return f"No two items that have reached {needed} have occurred together.{others}"


def _written(support: float) -> str:
    return f"{support:,.0f}" if support >= 1000 else f"{support:.6g}"
