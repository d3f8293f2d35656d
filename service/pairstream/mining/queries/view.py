"""A snapshot made ready for questions. It never changes, and may be queried from several threads.

What only some questions need is built when the first of them comes, and handed on to the next view.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from pairstream.common.arrays import Flags, Longs
from pairstream.mining import recency
from pairstream.mining.bounded.combined import Combined, combine
from pairstream.mining.counts.snapshot import Snapshot
from pairstream.mining.counts.summary import padded
from pairstream.mining.items.index import NameIndex
from pairstream.mining.measures import CODES
from pairstream.mining.queries.adjacency import Adjacency, PartnerIndex
from pairstream.mining.queries.all_rows import count_all_rows
from pairstream.mining.queries.cache import RecentResults
from pairstream.mining.queries.ceilings import Ceilings
from pairstream.mining.queries.pair_count import PairCount
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.rankers import Ranker
from pairstream.mining.queries.supports import Supports, shrinkage
from pairstream.mining.queries.waiting import IndexedBatch
from pairstream.mining.queries.workspace import Workspaces
from pairstream.mining.settings import resolve_min_support

# Each entry takes megabytes for each million items.
_CACHED_BOUNDS = 3
_CACHED_RESULTS = 32


class View:
    def __init__(self, snapshot: Snapshot, previous: "View | None" = None, *, is_live: bool = False) -> None:
        """`previous`, an earlier view of the same miner, saves work if nothing has been folded since.

        `is_live` says that later views will follow, as they are taken to once there is a previous one.
        """
        self.snapshot = snapshot
        self.settings = snapshot.settings
        self.names = snapshot.names
        summary, summary_time, self._waiting, now, self.sampled, _ = snapshot.counts
        self.summary = summary.faded(recency.fade(self.settings, summary_time, now))
        """Items that are newer than it have no place in its arrays."""
        self._weights = recency.weights(self.settings, self._waiting.times, now)
        self._is_whole = self.settings.whole_counts
        self._is_live = is_live or previous is not None
        self._name_index: NameIndex | None = previous._name_index if previous else None
        self.workspaces: Workspaces = previous.workspaces if previous else Workspaces()
        self.items_asked_at: float = previous.items_asked_at if previous else -math.inf
        """When this view or an earlier one was last asked what goes with an item, on the monotonic clock."""
        if previous is not None and not self._continues(previous):
            previous = None
        earlier = previous._supports if previous else Supports.of_summary(self.summary)
        self._supports: Supports = earlier.updated(
            self.summary, self._waiting, self._weights, self.names.size
        )
        self.counted = self._supports.transactions
        self.support = self._supports.support
        fade = recency.fade(self.settings, snapshot.uncounted.time, now)
        errors = snapshot.uncounted.support_error * fade
        self.support_error = padded(errors, self.names.size) if len(errors) else np.zeros(self.names.size)
        self.most_support_error = float(errors.max(initial=0))
        self.unknown_support = snapshot.uncounted.unknown_support * fade
        added = self._waiting.since(previous._waiting.size if previous else 0)
        has_long = bool((added.sizes > self.settings.long_transaction_size).any())
        self.has_long_transactions: bool = has_long or bool(previous and previous.has_long_transactions)
        self.results = RecentResults(_CACHED_RESULTS)
        """For whoever ranks from this view."""
        self.row_bounds = RecentResults(_CACHED_BOUNDS)
        self._ceilings = RecentResults(_CACHED_BOUNDS)
        self._min_supports: dict[str, float] = {}
        self._partners: PartnerIndex = previous._partners if previous else PartnerIndex()
        self._indexed: IndexedBatch = previous._indexed if previous else IndexedBatch.empty()
        self._pair_count: PairCount | None = previous._pair_count if previous else None
        if previous is not None and not self.has_long_transactions:
            self._inherit_ceilings(previous)

    @property
    def transactions(self) -> float:
        return float(self.sampled.transactions) if self.sampled else self.counted

    @property
    def has_served_items(self) -> bool:
        return self.items_asked_at > -math.inf

    @cached_property
    def known(self) -> Flags:
        return np.ones(self.names.size, np.bool_) if self.sampled else self.support >= recency.FADED

    @cached_property
    def pairs_held(self) -> int:
        """As many as the summary would hold if the waiting batch were folded now."""
        budget = self.settings.max_pairs
        if self.summary.pairs >= budget and self.summary.whole and not self._waiting.removed.any():
            return budget
        if self.has_long_transactions:
            return count_all_rows(self.combined, budget)
        row = self.workspaces.take(self.names.size)
        earlier = self._pair_count or PairCount.of_held(self.summary)
        self._pair_count = count = earlier.updated(self.summary, self.indexed_batch, budget, row)
        self.workspaces.give_back(row)
        return min(count.total, budget)

    @cached_property
    def walks_all_rows(self) -> bool:
        """Whether pairs are ranked by `all_rows`, and not from ceilings."""
        return self.has_long_transactions or not self._is_live

    @cached_property
    def combined(self) -> Combined:
        summary = self.summary.widened(self.names.size)
        return combine(summary, self._waiting, self._weights, self.settings, self._supports.totals)

    @cached_property
    def indexed_batch(self) -> IndexedBatch:
        self._indexed = self._indexed.extended(self._waiting, self._weights, self.names.size)
        return self._indexed

    @cached_property
    def adjacency(self) -> Adjacency:
        return Adjacency(self.summary, self._partners.of_all(self.summary), self.indexed_batch)

    def adjacency_for(self, needed: Longs, likely: Longs) -> Adjacency:
        """One that serves the `needed` items, if no others."""
        return Adjacency(
            self.summary, self._partners.covering(self.summary, needed, likely), self.indexed_batch
        )

    def prepare(self) -> None:
        """Do the work behind the default query now."""
        Ranker(self, None, Query()).pairs(CODES[self.settings.measure])

    def make_way_for(self, snapshot: Snapshot) -> None:
        """Free the batch's index if the next view can't build on it. A query that needs it rebuilds it."""
        if snapshot.revision != self.snapshot.revision and not self.has_served_items:
            self._indexed = IndexedBatch.empty()
            vars(self).pop("indexed_batch", None)

    def amount(self, value: float) -> float:
        """A count as answers give it."""
        return int(value) if self._is_whole else float(value)

    def support_needed(self, min_support: str) -> float:
        if (needed := self._min_supports.get(min_support)) is None:
            needed = resolve_min_support(min_support, self.counted, whole=self.settings.whole_counts)
            if len(self._min_supports) < _CACHED_RESULTS:
                self._min_supports[min_support] = needed
        return needed

    def find(self, names: Sequence[str]) -> Longs:
        """The ids of those names that are here, in the order given."""
        if not names:
            return np.empty(0, np.int64)
        ids = self.name_index().find(names)
        return ids[ids >= 0]

    def name_index(self) -> NameIndex:
        index = self._name_index
        if index is None or index.names is not self.names:
            index = self._name_index = NameIndex(self.names) if index is None else index.extended(self.names)
        return index

    def ceilings(self, measure: int, min_support: str) -> Ceilings:
        """Under a linear measure."""
        uncounted = max(self.most_support_error, self.unknown_support)
        figures = (self.support, measure, self.support_needed(min_support), uncounted)
        return self._ceilings.get(
            (measure, min_support), partial(Ceilings.of, self.summary, self.indexed_batch, *figures)
        )

    def _continues(self, previous: "View") -> bool:
        is_same_summary = previous.snapshot.revision == self.snapshot.revision
        is_earlier = previous._waiting.size <= self._waiting.size and previous.names.size <= self.names.size
        return is_same_summary and is_earlier

    def _inherit_ceilings(self, previous: "View") -> None:
        first = previous._waiting.size
        fade = recency.fade(self.settings, previous.snapshot.counts.now, self.snapshot.counts.now)
        for (measure, min_support), earlier in previous._ceilings.items():
            needed = self.support_needed(min_support)
            shrunk = shrinkage(self._waiting.since(first), previous.support, fade, self.support, needed)
            carried = earlier.carried_over(self.indexed_batch, first, self.support, needed, fade, shrunk)
            figures = (self.summary, self.indexed_batch, self.support, self.counted)
            self._ceilings.get((measure, min_support), partial(carried.renewed, *figures))
