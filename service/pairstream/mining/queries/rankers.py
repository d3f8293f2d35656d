"""Runs a query over a view, and returns its entries as item ids, with a bound on all that is left out."""

import contextlib
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Longs, run_starts
from pairstream.errors import SettingsError
from pairstream.mining.measures import CODES, CONFIDENCE, OVERLAP, RECOMMENDATION
from pairstream.mining.queries.borrowing import Links
from pairstream.mining.queries.candidates import Search
from pairstream.mining.queries.links import borrowing
from pairstream.mining.queries.neighbours import rank_neighbours
from pairstream.mining.queries.query import ESTABLISHED, Catalogue, Query, resolve_min_count
from pairstream.mining.queries.ranking import (
    COUNT,
    FIRST,
    SECOND,
    SIMILARITY,
    UNLISTED,
    UPPER,
    Ranking,
    rank_best_sellers,
)
from pairstream.mining.queries.scoring import Chance, Eligibility, Scoring, least_count
from pairstream.mining.queries.shelf import Shelf
from pairstream.mining.queries.support_classes import SupportClasses
from pairstream.mining.queries.top_pairs import rank_all_rows, rank_pairs
from pairstream.mining.queries.unheld import best_unheld
from pairstream.mining.queries.view import View

# Shorter lists are cut from one of this length, so that the usual requests share one pass.
_SHORTEST_PASS = 100
_SEARCH_FIELDS = ("strategy", "min_support", "min_count", "min_lift", "where")
_PREPARED_SEARCHES = 3


class Ranked(NamedTuple):
    """Lists end to end, with a line for each `Entry`. `unlisted` bounds all that a list leaves out."""

    measure: int
    entries: Floats
    sizes: Longs
    unlisted: Floats

    @staticmethod
    def one(measure: int, entries: Floats, unlisted: float) -> "Ranked":
        return Ranked(measure, entries, np.array([len(entries)]), np.array([unlisted]))

    @property
    def first_items(self) -> list[int]:
        return [int(item) for item in self.entries[:, FIRST].tolist()]

    def cut(self, k: int) -> "Ranked":
        """The first k entries of all, as one list."""
        unlisted = self.entries[k:, UPPER].max(initial=self.unlisted.max())
        return Ranked.one(self.measure, self.entries[:k], unlisted)


def owners_of(sizes: Longs) -> Longs:
    """For each entry of lists with these sizes, the place of its list."""
    return np.arange(len(sizes)).repeat(sizes)


def prepare(view: View, catalogue: Catalogue | None = None) -> None:
    """Do the work behind the default query now."""
    ranker = Ranker(view, catalogue, Query())
    ranker.pairs(ranker.measure)


def prepare_searches(view: View, catalogue: Catalogue | None) -> None:
    """Go through all items now for the filters that the latest questions have mostly had."""
    latest = view.searches.copy()
    for (measure, *values), times in Counter(latest).most_common(_PREPARED_SEARCHES):
        # A new catalogue may lack a filter's attribute.
        with contextlib.suppress(SettingsError):
            if 10 * times >= len(latest):
                Ranker(view, catalogue, Query(**dict(zip(_SEARCH_FIELDS, values, strict=True)))).search(
                    measure
                )


class Ranker:
    def __init__(self, view: View, catalogue: Catalogue | None, query: Query) -> None:
        if query.where and catalogue is None:
            raise SettingsError("--where: there is no catalogue to filter by. Give --catalogue")
        self.view = view
        self.catalogue = catalogue
        self.query = query
        self.measure = CODES[query.measure or view.settings.measure]
        self._wanted_support = query.min_support or view.settings.min_support
        self.min_support = view.support_needed(self._wanted_support)
        self.min_count = resolve_min_count(query.min_count, self._wanted_support, view.seen)
        self.least_count = least_count(self.min_count, whole=view.settings.whole_counts)
        self.excluded = view.find(query.exclude)
        self.shelf = Shelf(view, catalogue)

    @property
    def tests_chance(self) -> bool:
        """Whether a recommendation must be clearly more common than chance."""
        return self.query.strategy == "linked" and self.view.seen >= ESTABLISHED

    @property
    def eligibility(self) -> Eligibility:
        """Before exclusions, which differ from one request to the next."""
        view = self.view
        where = self.query.where

        def decide() -> Eligibility:
            listable = None if self.catalogue is None else self.catalogue.listable(view.names, where)
            return Eligibility.of(
                view.support, view.support_error, view.most_support_error, self.min_support, listable
            )

        return view.results.get(("eligibility", *self._filters), decide)

    @cached_property
    def eligible_items(self) -> int:
        return int(np.count_nonzero(self.eligibility.without(self.excluded).status))

    @property
    def may_lack_items(self) -> bool:
        """Whether an item that has been forgotten may be eligible. Anything may go with such an item."""
        return self.view.unknown_support >= self.min_support

    def pairs(self, measure: int) -> Ranked:
        query = self.query
        if query.exclude and query.k < _SHORTEST_PASS and (ranked := self._cut_from_shared_list(measure)):
            return ranked
        length = max(query.k, _SHORTEST_PASS)
        thresholds = query.min_similarity, query.min_lift, self.min_count
        key = ("pairs", *self._filters, measure, length, thresholds, query.exclude)
        return self.view.results.get(key, lambda: self._walk_pairs(measure, length)).cut(query.k)

    def neighbours(self, cart: Longs, measure: int) -> Ranked:
        return self.neighbours_of_carts(cart, np.array([len(cart)]), measure, self.query.k)

    def neighbours_of_each(self, items: Longs, measure: int) -> Ranked:
        return self.neighbours_of_carts(items, np.ones(len(items), np.int64), measure, self.query.k)

    def neighbours_of_carts(self, items: Longs, sizes: Longs, measure: int, k: int) -> Ranked:
        """The carts have these sizes, and their items are end to end."""
        view = self.view
        view.item_queries += 1
        bounds = run_starts(sizes)
        # An excluded item has no similar items and no rules, but it still leads to recommendations.
        if len(self.excluded) and measure != RECOMMENDATION:
            kept = np.flatnonzero(~np.isin(items, self.excluded))
            items, bounds = items[kept], np.searchsorted(kept, bounds)
        ranking = Ranking.empty(k, self.query.min_similarity, view.names)
        search = self.search(measure)
        view.searches.append((measure, *(getattr(self.query, name) for name in _SEARCH_FIELDS)))
        groups = max(len(search.categories.start), len(search.variants.start))
        with view.workspaces.borrowed(view.names.size) as space, view.loans.borrowed(groups) as loans:
            found = rank_neighbours(search, items, bounds, self.excluded, ranking, space, loans)
        ranked = Ranked(measure, *found)
        return ranked._replace(unlisted=np.ones(len(sizes))) if self.may_lack_items else ranked

    def rules_from(self, antecedents: Longs) -> Ranked:
        """Entries have the antecedent as `first`."""
        ranked = self.neighbours_of_each(antecedents, CONFIDENCE)
        # The sort is stable, and the antecedents come in the order of their names.
        entries = ranked.entries[np.lexsort((-ranked.entries[:, COUNT], -ranked.entries[:, SIMILARITY]))]
        entries[:, [FIRST, SECOND]] = entries[:, [SECOND, FIRST]]
        return ranked._replace(entries=entries).cut(self.query.k)

    def search(self, measure: int) -> Search:
        view = self.view
        eligibility = self.eligibility
        classes = view.results.get(
            ("classes", *self._filters), lambda: SupportClasses.of(view.summary, eligibility)
        )
        scoring = self._scoring(measure)
        chance = view.chance if measure == RECOMMENDATION and self.tests_chance else Chance()
        # What is borrowed has no lift of its own.
        may_borrow = measure == RECOMMENDATION and not self.query.min_lift
        categories = variants = Links()
        if may_borrow:
            categories, variants = borrowing(self.shelf, scoring, chance, self.min_support)
        return Search(view.adjacency, eligibility, classes, scoring, chance, categories, variants)

    def best_sellers(self, count: int, taken: list[int]) -> list[int]:
        """The commonest eligible items that are neither excluded nor taken."""
        # A power of two, so that requests share a list.
        length = 1 << (max(count + len(taken) + len(self.excluded), _SHORTEST_PASS)).bit_length()

        def rank() -> Longs:
            ranking = Ranking.empty(min(length, self.view.names.size + 1), 0.0, self.view.names)
            rank_best_sellers(self.eligibility, ranking)
            return ranking.entries()[:, FIRST].astype(np.int64)

        best = self.view.results.get(("best sellers", *self._filters, length), rank)
        unwanted = np.concatenate((self.excluded, np.array(taken, np.int64)))
        items: list[int] = best[~np.isin(best, unwanted)][:count].tolist()
        return items

    @property
    def _filters(self) -> tuple[object, ...]:
        return self.min_support, self.catalogue, self.query.where

    def _scoring(self, measure: int) -> Scoring:
        view = self.view
        is_chance_known = not (view.most_support_error or view.unknown_support)
        return Scoring(
            measure,
            view.sampled is not None,
            view.counted,
            self.query.min_lift,
            self.least_count,
            is_chance_known,
        )

    def _cut_from_shared_list(self, measure: int) -> Ranked | None:
        """Exclusions seldom touch the best pairs. None unless their own pass would give the same."""
        without_exclusions = self.query.model_copy(update={"exclude": (), "k": _SHORTEST_PASS})
        shared = Ranker(self.view, self.catalogue, without_exclusions).pairs(measure)
        left = shared.entries[~np.isin(shared.entries[:, [FIRST, SECOND]], self.excluded).any(axis=1)]
        ranked = Ranked.one(measure, left, 0.0).cut(self.query.k)
        return ranked if len(left) > self.query.k and ranked.unlisted >= shared.unlisted else None

    def _walk_pairs(self, measure: int, length: int) -> Ranked:
        view = self.view
        eligibility = self.eligibility.without(self.excluded)
        ranking = Ranking.empty(length, self.query.min_similarity, view.names)
        scoring = self._scoring(measure)
        if view.walks_all_rows:
            key = (measure, self.min_support)
            row_bounds = view.row_bounds.get(key, lambda: np.full(view.names.size, np.inf))
            rank_all_rows(view.combined, eligibility, scoring, row_bounds, ranking)
        else:
            # A pair's overlap is the higher of its two confidences.
            ceilings = view.ceilings(
                OVERLAP if measure == CONFIDENCE else measure, self._wanted_support, self.min_count
            )
            with view.workspaces.borrowed(view.names.size) as space:
                rank_pairs(view.adjacency, eligibility, scoring, ceilings, ranking, space)
        entries = ranking.entries()
        items = np.count_nonzero(eligibility.status)
        listed = set(map(frozenset, entries[:, [FIRST, SECOND]].tolist()))
        unheld = 0.0 if len(listed) == items * (items - 1) // 2 else self._best_unheld(eligibility, measure)
        unlisted = 1.0 if self.may_lack_items else max(ranking.limits[UNLISTED], unheld)
        return Ranked.one(measure, entries, unlisted)

    def _best_unheld(self, eligibility: Eligibility, measure: int) -> float:
        view = self.view
        if view.has_long_transactions:
            return best_unheld(view.combined.summary, view.combined.long.exposure, eligibility, measure)
        return best_unheld(view.summary, None, eligibility, measure)
