"""The two ways to hold summaries: one for the whole stream, or one for each pane of a sliding window."""

import numpy as np

from pairstream.common.arrays import Floats, Longs
from pairstream.mining import recency
from pairstream.mining.bounded.combined import Totals
from pairstream.mining.bounded.fold import fold
from pairstream.mining.bounded.merge import merge
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.portable import Segment
from pairstream.mining.counts.recent import RecentSales
from pairstream.mining.counts.summary import Summary
from pairstream.mining.settings import MiningSettings


class Total:
    """For the landmark and the half-life models."""

    def __init__(self, settings: MiningSettings, empty: Summary) -> None:
        self._settings = settings
        self._summary = empty
        self._recent = RecentSales()
        self._time = 0

    @property
    def items(self) -> int:
        return self._summary.items

    @property
    def pairs(self) -> int:
        return self._summary.pairs

    def summary(self) -> tuple[Summary, int]:
        return self._summary, self._time

    def recent(self) -> RecentSales:
        return self._recent

    def support(self) -> Floats:
        return self._summary.support

    def advance(self, now: int) -> None:
        self._summary = self._summary.faded(recency.fade(self._settings, self._time, now))
        self._time = now

    def fold(self, batch: Batch, now: int) -> None:
        self.advance(now)
        # Widened here, so that the narrow arrays are freed before the fold needs its memory.
        self._summary = self._summary.widened(batch.item_count)
        self._summary = fold(self._summary, batch, now, self._settings, self._settings.max_pairs)
        self._recent = self._recent.folded(batch, self._settings.trend_step_ms)

    def gather(self, segments: list[Segment], now: int) -> None:
        """Add summaries without pruning."""
        self.advance(now)
        added = [
            segment.spread().faded(recency.fade(self._settings, segment.time, now)) for segment in segments
        ]
        if added:
            self._summary = merge([self._summary, merge(added)])
            parts = [self._recent, *map(Segment.spread_recent, segments)]
            self._recent = RecentSales.merged(parts, self._settings.trend_step_ms)

    def relabel(self, new_ids: Longs, items: int) -> None:
        self._summary = self._summary.relabelled(new_ids, items)
        self._recent = self._recent.relabelled(new_ids, items)

    def segments(self) -> list[Segment]:
        return [Segment(self._time, np.arange(self.items), self._summary, self._recent)]

    def restore(self, segments: list[Segment]) -> None:
        (segment,) = segments
        self._summary = segment.spread()
        self._recent = segment.spread_recent()
        self._time = segment.time


class Panes:
    """They share the budget: each is sure of an equal share, and may use what the others leave."""

    def __init__(self, settings: MiningSettings, empty: Summary) -> None:
        self._settings = settings
        self._empty = empty
        self._panes: dict[int, Segment] = {}
        self._merged: tuple[Summary, RecentSales] | None = None

    @property
    def items(self) -> int:
        return max((int(segment.items.max(initial=-1)) + 1 for segment in self._panes.values()), default=0)

    @property
    def pairs(self) -> int:
        return sum(segment.summary.pairs for segment in self._panes.values())

    def summary(self) -> tuple[Summary, int]:
        return self._whole()[0], 0

    def recent(self) -> RecentSales:
        return self._whole()[1]

    def support(self) -> Floats:
        return self._totals(Batch.empty()).support

    def advance(self, now: int) -> None:
        start = recency.window_start(self._settings, now)
        for expired in [time for time in self._panes if time < start]:
            del self._panes[expired]
            self._merged = None

    def fold(self, batch: Batch, now: int) -> None:
        totals = self._totals(batch)
        starts = self._pane_start(batch.times)
        for start in np.unique(starts).tolist():
            others = [segment.summary.pairs for time, segment in self._panes.items() if time != start]
            budget = _fair_share(self._settings.max_pairs, [*others, self._settings.max_pairs])
            self._fold_pane(start, batch.select(starts == start), budget, totals)
        share = _fair_share(self._settings.max_pairs, [segment.summary.pairs for segment in self.segments()])
        for segment in self.segments():
            if segment.summary.pairs > share:
                self._fold_pane(segment.time, Batch.empty(), share, totals)

    def gather(self, segments: list[Segment], now: int) -> None:
        """Add summaries without pruning."""
        for start in {segment.time for segment in segments}:
            held = [self._panes[start]] if start in self._panes else []
            self._store(start, *self._sum([*held, *(one for one in segments if one.time == start)]))
        self.advance(now)

    def relabel(self, new_ids: Longs, items: int) -> None:
        for segment in self.segments():
            renamed = segment._replace(items=new_ids[segment.items])
            if (renamed.items >= 0).all():
                self._panes[segment.time] = renamed
                self._merged = None
            else:
                summary = segment.summary.relabelled(renamed.items, items)
                self._store(segment.time, summary, segment.recent.relabelled(renamed.items, items))

    def segments(self) -> list[Segment]:
        return [self._panes[start] for start in sorted(self._panes)]

    def restore(self, segments: list[Segment]) -> None:
        self._panes = {segment.time: segment for segment in segments}
        self._merged = None

    def _whole(self) -> tuple[Summary, RecentSales]:
        if self._merged is None:
            self._merged = self._sum(self.segments())
        return self._merged

    def _sum(self, segments: list[Segment]) -> tuple[Summary, RecentSales]:
        recent = RecentSales.merged(map(Segment.spread_recent, segments), self._settings.trend_step_ms)
        return _merge_segments(segments) if segments else self._empty, recent

    def _pane_start(self, times: Longs) -> Longs:
        return recency.epoch(self._settings, times) * self._settings.pane_ms

    def _totals(self, batch: Batch) -> Totals:
        """Pairs are ranked by the whole window's supports, because that is what queries divide by."""
        support = np.zeros(max(self.items, batch.item_count))
        partners = np.zeros(len(support))
        for segment in self._panes.values():
            support[segment.items] += segment.summary.support
            partners[segment.items] += segment.summary.partners
        transactions = sum(segment.summary.transactions for segment in self.segments())
        return Totals(transactions, support, partners).plus(batch, np.empty(0), len(support))

    def _fold_pane(self, start: int, batch: Batch, budget: int, totals: Totals) -> None:
        held, recent = self._sum([self._panes[start]] if start in self._panes else [])
        recent = recent.folded(batch, self._settings.trend_step_ms)
        self._store(start, fold(held, batch, start, self._settings, budget, totals), recent)

    def _store(self, start: int, summary: Summary, recent: RecentSales) -> None:
        self._panes[start] = Segment.compact(start, summary, recent)
        self._merged = None


def _merge_segments(segments: list[Segment]) -> Summary:
    # Halving spreads only a few segments at a time over all the items.
    if len(segments) == 1:
        return segments[0].spread()
    middle = len(segments) // 2
    return merge([_merge_segments(segments[:middle]), _merge_segments(segments[middle:])])


def _fair_share(budget: int, wanted: list[int]) -> int:
    """The highest cap, of at least 1, under which the claims add up to no more than the budget."""
    for served, claim in enumerate(sorted(wanted)):
        share = budget // (len(wanted) - served)
        if claim > share:
            return max(share, 1)
        budget -= claim
    return max(wanted, default=1)
