"""Runs a query over a view, and returns its entries as item ids, with a bound on all that is left out."""

import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.errors import SettingsError
from pairstream.mining.measures import CONFIDENCE
from pairstream.mining.queries.all_rows import RowBounds, rank_all_rows
from pairstream.mining.queries.best_sellers import rank_best_sellers
from pairstream.mining.queries.candidates import Search
from pairstream.mining.queries.catalogue import Catalogue
from pairstream.mining.queries.ceilings import linear_measure
from pairstream.mining.queries.eligibility import Eligibility
from pairstream.mining.queries.neighbours import rank_neighbours
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.ranking import UNLISTED, Entry, Ranking
from pairstream.mining.queries.scoring import Scoring
from pairstream.mining.queries.support_classes import SupportClasses
from pairstream.mining.queries.top_pairs import rank_pairs
from pairstream.mining.queries.unheld import best_unheld

if TYPE_CHECKING:
    from pairstream.mining.queries.view import View

# Shorter lists are cut from one of this length, so that the usual requests share one pass.
_SHORTEST_PASS = 100


class Ranked(NamedTuple):
    """`unlisted` bounds every eligible candidate that is not among the entries."""

    entries: list[Entry]
    unlisted: float

    def cut(self, k: int) -> "Ranked":
        return Ranked(self.entries[:k], max([self.unlisted, *(entry.upper for entry in self.entries[k:])]))


class Ranker:
    def __init__(self, view: "View", catalogue: Catalogue | None, query: Query) -> None:
        if query.where and catalogue is None:
            raise SettingsError("--where: there is no catalogue to filter by. Give --catalogue")
        self.view = view
        self.catalogue = catalogue
        self.query = query
        self._wanted_support = query.min_support or view.settings.min_support
        self.min_support = view.support_needed(self._wanted_support)
        self.excluded = view.find(query.exclude)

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

    @property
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
        key = ("pairs", *self._filters, measure, length, query.min_similarity, query.min_lift, query.exclude)
        return self.view.results.get(key, lambda: self._walk_pairs(measure, length)).cut(query.k)

    def neighbours(self, cart: Longs, measure: int) -> Ranked:
        self.view.items_asked_at = time.monotonic()
        ranking = Ranking.empty(self.query.k, self.query.min_similarity, self.view.names)
        space = self.view.workspaces.take(self.view.names.size)
        rank_neighbours(self.search(measure), cart, self.excluded, ranking, space)
        self.view.workspaces.give_back(space)
        return Ranked(ranking.entries(), 1.0 if self.may_lack_items else float(ranking.limits[UNLISTED]))

    def rules_from(self, antecedents: Longs) -> Ranked:
        """Entries have the antecedent as `first`."""
        allowed = antecedents[~np.isin(antecedents, self.excluded)]
        lists = [self.neighbours(allowed[at : at + 1], CONFIDENCE) for at in range(len(allowed))]
        entries = [
            one._replace(first=one.second, second=one.first) for ranked in lists for one in ranked.entries
        ]
        # The sort is stable, and the antecedents come in the order of their names.
        entries.sort(key=lambda entry: (-entry.similarity, -entry.count))
        unlisted = max([float(self.may_lack_items), *(ranked.unlisted for ranked in lists)])
        return Ranked(entries, unlisted).cut(self.query.k)

    def search(self, measure: int) -> Search:
        view = self.view
        eligibility = self.eligibility
        classes = view.results.get(
            ("classes", *self._filters), lambda: SupportClasses.of(view.summary, eligibility)
        )
        return Search(view.adjacency, eligibility, classes, self._scoring(measure))

    def best_sellers(self, count: int, taken: list[int]) -> list[int]:
        """The commonest eligible items that are neither excluded nor taken."""
        # A power of two, so that requests share a list.
        length = 1 << (max(count + len(taken) + len(self.excluded), _SHORTEST_PASS)).bit_length()

        def rank() -> Longs:
            ranking = Ranking.empty(min(length, self.view.names.size + 1), 0.0, self.view.names)
            rank_best_sellers(self.eligibility, ranking)
            return ranking.first_items()

        best = self.view.results.get(("best sellers", *self._filters, length), rank)
        unwanted = np.concatenate((self.excluded, np.array(taken, np.int64)))
        items: list[int] = best[~np.isin(best, unwanted)][:count].tolist()
        return items

    @property
    def _filters(self) -> tuple[object, ...]:
        return self.min_support, self.catalogue, self.query.where

    def _scoring(self, measure: int) -> Scoring:
        return Scoring(measure, self.view.sampled is not None, self.view.counted, self.query.min_lift)

    def _cut_from_shared_list(self, measure: int) -> Ranked | None:
        """Exclusions seldom touch the best pairs. None unless their own pass would give the same."""
        without_exclusions = self.query.model_copy(update={"exclude": (), "k": _SHORTEST_PASS})
        shared = Ranker(self.view, self.catalogue, without_exclusions).pairs(measure)
        excluded = set(self.excluded.tolist())
        left = [one for one in shared.entries if excluded.isdisjoint((one.first, one.second))]
        ranked = Ranked(left, 0.0).cut(self.query.k)
        return ranked if len(left) > self.query.k and ranked.unlisted >= shared.unlisted else None

    def _walk_pairs(self, measure: int, length: int) -> Ranked:
        view = self.view
        eligibility = self.eligibility.without(self.excluded)
        ranking = Ranking.empty(length, self.query.min_similarity, view.names)
        scoring = self._scoring(measure)
        if view.walks_all_rows:
            key = (measure, self.min_support)
            row_bounds = view.row_bounds.get(key, lambda: RowBounds.blank(view.names.size))
            rank_all_rows(view.combined, eligibility, scoring, row_bounds, ranking)
        else:
            ceilings = view.ceilings(linear_measure(measure), self._wanted_support)
            space = view.workspaces.take(view.names.size)
            rank_pairs(view.adjacency_for, eligibility, scoring, ceilings, ranking, space)
            view.workspaces.give_back(space)
        entries = ranking.entries()
        items = np.count_nonzero(eligibility.status)
        lists_all = len({frozenset((one.first, one.second)) for one in entries}) == items * (items - 1) // 2
        unheld = 0.0 if lists_all else self._best_unheld(eligibility, measure)
        return Ranked(entries, 1.0 if self.may_lack_items else max(float(ranking.limits[UNLISTED]), unheld))

    def _best_unheld(self, eligibility: Eligibility, measure: int) -> float:
        view = self.view
        if view.has_long_transactions:
            return best_unheld(view.combined.summary, view.combined.long.exposure, eligibility, measure)
        return best_unheld(view.summary, None, eligibility, measure)
