"""From rankings to the figures that users see, and the certificate, as columns for one list or for many."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from pairstream.common.arrays import Flags, Floats, Longs
from pairstream.mining.measures import RECOMMENDATION
from pairstream.mining.queries.query import Catalogue, Query, for_recommending
from pairstream.mining.queries.rankers import Ranked, Ranker
from pairstream.mining.queries.view import View
from pairstream.mining.recency import DECAY_MARGIN

ListKind: TypeAlias = Literal["recommend", "similar"]
_FOR_EACH_LIST = ("sizes", "certified", "unlisted_at_most", "items")
_NO_ITEMS: Longs = np.empty(0, np.int64)


class Lists(NamedTuple):
    """The first three and `items` have a value for each list, and the rest one for each entry, best first.

    An entry is the item `other`, reached from the cart's item `via`. A pair or a rule is those two, in that
    order. What samplecount can't bound is None.
    """

    sizes: Longs
    certified: Flags
    unlisted_at_most: Floats | None
    other: Longs
    via: Longs
    score: Floats
    lower: Floats | None
    upper: Floats | None
    together: Floats | Longs
    """The entry's `count`."""
    support: Floats | Longs
    item_support: Floats | Longs
    """That of `via`."""
    confidence: Floats
    lift: Floats
    items: Longs = _NO_ITEMS
    """The item that each list is for, if they come from `BulkRanker`."""

    @staticmethod
    def of(ranker: Ranker, ranked: Ranked) -> "Lists":
        view = ranker.view
        query = ranker.query
        owners = _owners(ranked.sizes)
        if view.sampled and ranked.measure != RECOMMENDATION:
            ranked = _sorted_as_shown(view, ranked, owners)
        score, count, first, second, lower, upper, together = np.ascontiguousarray(ranked.entries.T)
        other, via = first.astype(np.int64), second.astype(np.int64)
        other_support, via_support = _estimated_support(view, other), _estimated_support(view, via)
        together = np.minimum(together, np.minimum(other_support, via_support))
        # Where counts are weights, bounds are widened for rounding.
        margin = 0.0 if view.settings.whole_counts else DECAY_MARGIN / min(ranker.min_support, 1.0)
        unlisted = np.where(ranked.unlisted > 0, np.minimum(ranked.unlisted + margin, 1.0), 0.0)
        is_complete = (ranked.sizes == query.k) | (unlisted == 0) | (unlisted < query.min_similarity)
        # Without the margin, which would part two scores that are tied.
        is_unbeaten = np.bincount(owners[lower < ranked.unlisted[owners]], minlength=len(unlisted)) == 0
        return Lists(
            sizes=ranked.sizes,
            certified=is_complete & is_unbeaten & (view.sampled is None),
            unlisted_at_most=None if view.sampled else unlisted,
            other=other,
            via=via,
            score=np.minimum(score, 1.0) if view.sampled else score,
            lower=None if view.sampled else np.maximum(lower - margin, 0.0),
            upper=None if view.sampled else np.minimum(upper + margin, 1.0),
            together=_amounts(view, count),
            support=_amounts(view, view.support[other]),
            item_support=_amounts(view, view.support[via]),
            confidence=together / via_support,
            lift=together * view.counted / (other_support * via_support),
        )

    def select(self, keep: Flags) -> "Lists":
        """Some of the lists from `BulkRanker`."""
        entries = keep[self.owners]
        columns: dict[str, Any] = {
            name: column[keep if name in _FOR_EACH_LIST else entries]
            for name, column in self._asdict().items()
            if column is not None
        }
        return self._replace(**columns)

    @property
    def owners(self) -> Longs:
        """For each entry, the place of the list that it is in."""
        return _owners(self.sizes)

    @property
    def ranks(self) -> Longs:
        """From 1."""
        return np.arange(1, len(self.other) + 1) - np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes)


class BulkRanker:
    """Answers one query for each of many items."""

    def __init__(self, view: View, catalogue: Catalogue | None, query: Query, kind: ListKind) -> None:
        """Raises SettingsError for a bad filter."""
        self._ranker = Ranker(view, catalogue, for_recommending(query) if kind == "recommend" else query)
        self._measure = RECOMMENDATION if kind == "recommend" else self._ranker.measure
        self._ranker.search(self._measure)
        self.min_support = self._ranker.min_support

    def lists(self, items: Longs) -> Lists:
        """The items must be known to the view. It takes memory for k entries of each."""
        ranked = self._ranker.neighbours_of_each(items, self._measure)
        return Lists.of(self._ranker, ranked)._replace(items=items)


def _owners(sizes: Longs) -> Longs:
    return np.arange(len(sizes)).repeat(sizes)


def _amounts(view: View, values: Floats) -> Floats | Longs:
    return values.astype(np.int64) if view.settings.whole_counts else values


def _estimated_support(view: View, items: Longs) -> Floats:
    """With half of what each may have had before it was forgotten."""
    return view.support[items] + view.support_error[items] / 2


def _sorted_as_shown(view: View, ranked: Ranked, owners: Longs) -> Ranked:
    """Samplecount's estimates are cut off at 1, and those that are then tied go by count and name."""
    similarity, count, *items = ranked.entries.T[:4]
    first, second = (np.array([view.names.name(int(item)) for item in ids], object) for ids in items)
    order = np.lexsort((second, first, -count, -np.minimum(similarity, 1.0), owners))
    return ranked._replace(entries=ranked.entries[order])
