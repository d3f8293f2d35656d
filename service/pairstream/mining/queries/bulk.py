"""Answers one query for each of many items, as columns, with the figures that `Answering` would give."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pairstream.common.arrays import Flags, Floats, Longs, kernel
from pairstream.mining.measures import CODES, RECOMMENDATION
from pairstream.mining.queries.answering import for_recommending
from pairstream.mining.queries.candidates import Search
from pairstream.mining.queries.catalogue import Catalogue
from pairstream.mining.queries.entries import Entries
from pairstream.mining.queries.neighbours import rank_neighbours
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.rankers import Ranker
from pairstream.mining.queries.ranking import SIZE, THRESHOLD, UNLISTED, Ranking, sort_best_first
from pairstream.mining.queries.view import View
from pairstream.mining.queries.workspace import Workspace

ListKind: TypeAlias = Literal["recommend", "similar"]


class Lists(NamedTuple):
    """The first four have a value for each item asked about. The rest have one for each entry, best first.

    What samplecount can't bound is None.
    """

    items: Longs
    sizes: Longs
    certified: Flags
    unlisted_at_most: Floats | None
    other: Longs
    score: Floats
    lower: Floats | None
    upper: Floats | None
    together: Floats | Longs
    """The entry's `count`."""
    support: Floats | Longs
    item_support: Floats | Longs
    confidence: Floats
    lift: Floats

    @property
    def owners(self) -> Longs:
        """For each entry, the place in `items` of the item whose list it is in."""
        return np.repeat(np.arange(len(self.items)), self.sizes)

    @property
    def ranks(self) -> Longs:
        """From 1."""
        return np.arange(1, len(self.other) + 1) - np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes)


class BulkRanker:
    def __init__(self, view: View, catalogue: Catalogue | None, query: Query, kind: ListKind) -> None:
        """Raises SettingsError for a bad filter."""
        self.view = view
        self._kind = kind
        self._ranker = Ranker(view, catalogue, for_recommending(query) if kind == "recommend" else query)
        measure = RECOMMENDATION if kind == "recommend" else CODES[query.measure or view.settings.measure]
        self._search = self._ranker.search(measure)
        self.min_support = self._ranker.min_support
        self._margin = Entries(view, catalogue, self.min_support).margin

    def lists(self, items: Longs) -> Lists:
        """The items must be known to the view. It takes memory for k entries of each."""
        view = self.view
        query = self._ranker.query
        excluded = self._ranker.excluded
        # An excluded item has no similar items, but it still leads to recommendations.
        is_asked = ~np.isin(items, excluded) if self._kind == "similar" else np.ones(len(items), np.bool_)
        ranking = Ranking.empty(query.k, query.min_similarity, view.names)
        space = view.workspaces.take(view.names.size)
        lines, sizes, unlisted = _rank_each(self._search, items, is_asked, excluded, ranking, space)
        view.workspaces.give_back(space)
        if self._ranker.may_lack_items:
            unlisted[:] = 1.0
        owners = np.repeat(np.arange(len(items)), sizes)
        if view.sampled and self._kind == "similar":
            lines = self._sorted_as_shown(lines, owners)
        score, count, first, _, lower, upper, together = np.ascontiguousarray(lines.T)
        other = first.astype(np.int64)
        given = items[owners]
        other_support = self._estimated_support(other)
        given_support = self._estimated_support(given)
        together = np.minimum(together, np.minimum(other_support, given_support))
        unlisted_at_most = np.where(unlisted > 0, np.minimum(unlisted + self._margin, 1.0), 0.0)
        is_complete = (sizes == query.k) | (unlisted_at_most == 0) | (unlisted_at_most < query.min_similarity)
        is_unbeaten = np.bincount(owners[lower < unlisted[owners]], minlength=len(items)) == 0
        return Lists(
            items=items,
            sizes=sizes,
            certified=is_complete & is_unbeaten & (view.sampled is None),
            unlisted_at_most=None if view.sampled else unlisted_at_most,
            other=other,
            score=np.minimum(score, 1.0) if view.sampled else score,
            lower=None if view.sampled else np.maximum(lower - self._margin, 0.0),
            upper=None if view.sampled else np.minimum(upper + self._margin, 1.0),
            together=self._amounts(count),
            support=self._amounts(view.support[other]),
            item_support=self._amounts(view.support[given]),
            confidence=together / given_support,
            lift=together * view.counted / (other_support * given_support),
        )

    def _amounts(self, values: Floats) -> Floats | Longs:
        return values.astype(np.int64) if self.view.settings.whole_counts else values

    def _estimated_support(self, items: Longs) -> Floats:
        return self.view.support[items] + self.view.support_error[items] / 2

    def _sorted_as_shown(self, lines: Floats, owners: Longs) -> Floats:
        """Samplecount's estimates are cut off at 1, and those that are then tied go by count and name."""
        similarity, count, other = lines.T[:3]
        names = np.array([self.view.names.name(int(item)) for item in other], object)
        return lines[np.lexsort((names, -count, -np.minimum(similarity, 1.0), owners))]


@kernel
def _rank_each(
    search: Search, items: Longs, is_asked: Flags, unwanted: Longs, ranking: Ranking, space: Workspace
) -> tuple[Floats, Longs, Floats]:
    """Return all the entries end to end, and for each list its size and its bound on what is left out."""
    heap, limits, _ = ranking
    min_similarity = limits[THRESHOLD]
    lines = np.empty((len(items) * (len(heap) - 1), heap.shape[1]))
    sizes = np.zeros(len(items), np.int64)
    unlisted = np.zeros(len(items))
    filled = 0
    for at in range(len(items)):
        if not is_asked[at]:
            continue
        limits[SIZE] = limits[UNLISTED] = 0.0
        limits[THRESHOLD] = min_similarity
        rank_neighbours(search, items[at : at + 1], unwanted, ranking, space)
        sort_best_first(ranking)
        sizes[at] = limits[SIZE]
        unlisted[at] = limits[UNLISTED]
        for line in range(sizes[at]):
            for column in range(heap.shape[1]):
                lines[filled, column] = heap[line, column]
            filled += 1
    return lines[:filled], sizes, unlisted
