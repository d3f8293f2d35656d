"""A snapshot made ready for questions. It never changes, and may be queried from several threads.

What only some questions need is built when the first of them comes, and handed on to the next view.
"""

from collections.abc import Sequence
from functools import cached_property
from threading import Event

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.mining import recency
from pairstream.mining.bounded.combined import Combined, combine, totals_of
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.snapshot import Snapshot
from pairstream.mining.items.index import NameIndex
from pairstream.mining.measures import CODES
from pairstream.mining.queries.adjacency import Adjacency, IndexedBatch, Positions, index_positions
from pairstream.mining.queries.cache import RecentResults
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.rankers import Ranker
from pairstream.mining.queries.top_pairs import RowBounds

# Each entry takes megabytes for each million items.
_CACHED_ROW_BOUNDS = 3
_CACHED_RESULTS = 32


class View:
    def __init__(self, snapshot: Snapshot, previous: "View | None" = None) -> None:
        """`previous`, an earlier view of the same miner, saves work if nothing has been folded since."""
        self.snapshot = snapshot
        self.settings = snapshot.settings
        self.names = snapshot.names
        summary, summary_time, self._waiting, now, self.sampled, _ = snapshot.counts
        self.summary = summary.faded(recency.fade(self.settings, summary_time, now)).widened(self.names.size)
        self._weights = recency.weights(self.settings, self._waiting.times, now)
        self._totals = totals_of(self.summary, self._waiting, self._weights)
        self.counted, self.support = self._totals
        fade = recency.fade(self.settings, snapshot.uncounted.time, now)
        self.support_error = np.zeros(self.names.size)
        self.support_error[: len(snapshot.uncounted.support_error)] = snapshot.uncounted.support_error * fade
        self.unknown_support = snapshot.uncounted.unknown_support * fade
        self.known = np.ones(self.names.size, np.bool_) if self.sampled else self.support >= recency.FADED
        self.own_key = (CODES[self.settings.measure], self.settings.support_needed(self.counted))
        self.results = RecentResults(_CACHED_RESULTS)
        """For whoever ranks from this view."""
        self._other_row_bounds = RecentResults(_CACHED_ROW_BOUNDS)
        self._name_index: NameIndex | None = previous._name_index if previous else None
        self._indexes: tuple[Positions, Positions] | None = None
        # Shared, so that a view that is already being prepared learns of the first request.
        self._serves_neighbours: Event = previous._serves_neighbours if previous else Event()
        self._own_row_bounds: RowBounds | None = None
        if previous is not None and previous.snapshot.revision == snapshot.revision:
            self._indexes = previous._indexes
            self._own_row_bounds = self._inherited_row_bounds(previous)

    @property
    def transactions(self) -> float:
        return float(self.sampled.transactions) if self.sampled else self.counted

    @property
    def pairs_held(self) -> int:
        """As many as the summary would hold if the waiting batch were folded now."""
        self.prepare()
        return min(int(self.row_bounds(*self.own_key).size.sum()), self.settings.max_pairs)

    @cached_property
    def combined(self) -> Combined:
        return combine(self.summary, self._waiting, self._weights, self.settings, self._totals)

    @cached_property
    def adjacency(self) -> Adjacency:
        self._serves_neighbours.set()
        as_partner, in_batch = self._indexes or (None, None)
        if as_partner is None:
            as_partner = index_positions(self.summary.partner, self.summary.items)
        waiting = IndexedBatch.of(self._waiting, self._weights, in_batch)
        self._indexes = as_partner, waiting.positions
        return Adjacency(self.summary, as_partner, waiting)

    def prepare(self) -> None:
        """Do the work behind the default query now, and behind neighbours if any have been asked for."""
        Ranker(self, None, Query()).pairs(CODES[self.settings.measure])
        if self._serves_neighbours.is_set():
            _ = self.adjacency, self.name_index()

    def amount(self, value: float) -> float:
        """A count as answers give it."""
        return int(value) if self.settings.whole_counts else float(value)

    def find(self, names: Sequence[str]) -> Longs:
        """The ids of those names that are here, in the order given."""
        if not names:
            return np.empty(0, np.int64)
        ids = self.name_index().find(names)
        return ids[ids >= 0]

    def row_bounds(self, measure: int, min_support: float) -> RowBounds:
        if (measure, min_support) != self.own_key:
            return self._other_row_bounds.get(
                (measure, min_support), lambda: RowBounds.blank(self.names.size)
            )
        if self._own_row_bounds is None:
            self._own_row_bounds = RowBounds.blank(self.names.size)
        return self._own_row_bounds

    def name_index(self) -> NameIndex:
        index = self._name_index
        if index is None or index.names is not self.names:
            index = self._name_index = NameIndex(self.names) if index is None else index.extended(self.names)
        return index

    def _inherited_row_bounds(self, previous: "View") -> RowBounds | None:
        if previous._own_row_bounds is None:
            return None
        _, added = self._waiting.split(previous._waiting.size)
        # Each view samples the long transactions afresh.
        long = self._waiting.sizes > self.settings.long_transaction_size
        changed = (
            np.concatenate((added.items, self._waiting.select(long).items)) if long.any() else added.items
        )
        return previous._own_row_bounds.carried_over(self.names.size, changed, self._shrinkage(added))

    def _shrinkage(self, added: Batch) -> float:
        """The most by which removals have divided any support, once raised to the minimum.

        Without them, every form of minimum support keeps pace with the supports, under decay too.
        """
        if not added.removed.any():
            return 1.0
        removed = added.select(added.removed)
        # No transaction weighs more than 1.
        items, taken = np.unique(removed.items, return_counts=True)
        min_support = self.own_key[1]
        without_removals = self.settings.support_needed(self.counted + removed.size)
        left = np.maximum(self.support[items], min_support)
        return max(without_removals / min_support, float(((self.support[items] + taken) / left).max()))
