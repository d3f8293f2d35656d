"""A snapshot made ready for questions. It never changes, and may be queried from several threads."""

from typing import NamedTuple

import numpy as np

from pairstream.mining import recency
from pairstream.mining.bounded.combined import combine
from pairstream.mining.counts.snapshot import Snapshot
from pairstream.mining.counts.summary import padded
from pairstream.mining.measures import CODES
from pairstream.mining.queries.cache import RecentResults
from pairstream.mining.queries.neighbours import Waiting, rank_neighbours
from pairstream.mining.queries.query import Eligibility, Query
from pairstream.mining.queries.ranking import UNLISTED, Entry, Ranking
from pairstream.mining.queries.scoring import Scoring
from pairstream.mining.queries.top_pairs import RowBounds, rank_pairs
from pairstream.mining.queries.unheld import best_unheld
from pairstream.mining.settings import resolve_min_support

# Shorter lists are cut from one of this length, so that the usual requests share one pass.
_SHORTEST_PASS = 100
# What has a line per item takes tens of megabytes for each million items.
_CACHED_LISTS = 24
_CACHED_PER_ITEM = 3


class Ranked(NamedTuple):
    """`unlisted` bounds every eligible candidate that is not among the entries."""

    entries: list[Entry]
    unlisted: float
    min_support: float
    eligible_items: int


class View:
    def __init__(self, snapshot: Snapshot, previous: "View | None" = None) -> None:
        """`previous`, an earlier view of the same miner, saves work if nothing has been folded since."""
        self.snapshot = snapshot
        self.settings = snapshot.settings
        self.names = snapshot.names
        summary, summary_time, waiting, now, self.sampled = snapshot.counts
        summary = summary.faded(recency.fade(self.settings, summary_time, now)).widened(self.names.size)
        self._combined = combine(summary, waiting, now, self.settings)
        self._waiting = Waiting(
            waiting.items, waiting.bounds(), recency.weights(self.settings, waiting.times, now)
        )
        self.support = self._combined.support
        self.counted = self._combined.transactions
        fade = recency.fade(self.settings, snapshot.uncounted.time, now)
        self._support_error = padded(snapshot.uncounted.support_error * fade, self.names.size)
        self._unknown_support = snapshot.uncounted.unknown_support * fade
        self.known = np.ones(self.names.size, np.bool_) if self.sampled else self.support >= recency.FADED
        self._own_key = (CODES[self.settings.measure], self.settings.support_needed(self.counted))
        self._own_row_bounds = self._inherit_row_bounds(previous)
        self._lists = RecentResults(_CACHED_LISTS)
        self._row_bounds = RecentResults(_CACHED_PER_ITEM)
        self._tables = RecentResults(_CACHED_PER_ITEM)

    @property
    def transactions(self) -> float:
        return float(self.sampled.transactions) if self.sampled else self.counted

    @property
    def pairs_held(self) -> int:
        """As many as the summary would hold if the waiting batch were folded now."""
        self.prepare()
        return min(int(self._own_row_bounds.size.sum()), self.settings.max_pairs)

    def prepare(self) -> None:
        """Do the work behind the default query now."""
        self.rank_pairs(Query(), CODES[self.settings.measure])

    def rank_pairs(self, query: Query, measure: int) -> Ranked:
        eligibility = self._eligibility(query)
        length = max(query.k, _SHORTEST_PASS)
        key = (measure, eligibility.min_support)

        def walk() -> Ranked:
            ranking = Ranking.empty(length, query.min_similarity, self.names)
            row_bounds = self._own_row_bounds
            if key != self._own_key:
                row_bounds = self._row_bounds.get(key, lambda: RowBounds.blank(self.names.size))
            rank_pairs(
                self._combined, eligibility, Scoring.of(measure, bool(self.sampled)), row_bounds, ranking
            )
            return self._finish(ranking, eligibility, best_unheld(self._combined, eligibility, measure))

        ranked = self._lists.get((key, length, query.min_similarity, query.exclude), walk)
        cut_off = [entry.upper for entry in ranked.entries[query.k :]]
        return ranked._replace(entries=ranked.entries[: query.k], unlisted=max([ranked.unlisted, *cut_off]))

    def rank_neighbours(self, cart: list[int], has_unknown: bool, query: Query, measure: int) -> Ranked:
        eligibility = self._eligibility(query)
        ranking = Ranking.empty(query.k, query.min_similarity, self.names)
        scoring = Scoring.of(measure, bool(self.sampled))
        rank_neighbours(self._combined.summary, self._waiting, cart, eligibility, scoring, ranking)
        ranked = self._finish(ranking, eligibility, 0.0)
        if has_unknown and self._unknown_support >= eligibility.min_support:
            # The cart may hold an item that was forgotten, and anything may be similar to that.
            return ranked._replace(entries=[entry._replace(upper=1.0) for entry in ranked.entries])
        return ranked

    def _finish(self, ranking: Ranking, eligibility: Eligibility, unheld: float) -> Ranked:
        entries = ranking.entries()
        items = len(eligibility.candidates)
        if len({frozenset((entry.first, entry.second)) for entry in entries}) == items * (items - 1) // 2:
            unheld = 0.0
        if self._unknown_support >= eligibility.min_support:
            unheld = 1.0
        return Ranked(entries, max(float(ranking.limits[UNLISTED]), unheld), eligibility.min_support, items)

    def _eligibility(self, query: Query) -> Eligibility:
        min_support = resolve_min_support(
            query.min_support or self.settings.min_support, self.counted, whole=self.settings.whole_counts
        )
        return self._tables.get(
            (min_support, query.exclude),
            lambda: Eligibility.of(
                self.support, self._support_error, min_support, self.names.find(query.exclude)
            ),
        )

    def _inherit_row_bounds(self, previous: "View | None") -> RowBounds:
        if previous is None or previous.snapshot.revision != self.snapshot.revision:
            return RowBounds.blank(self.names.size)
        # Every form of minimum support keeps pace with the supports, under decay too, so old bounds hold.
        added = self._waiting.items[len(previous._waiting.items) :]
        resampled = np.flatnonzero(self._combined.long.members).astype(np.uint32)
        return previous._own_row_bounds.carried_over(self.names.size, np.concatenate((added, resampled)))
