"""One summary of the whole stream, for the landmark and the half-life models."""

import numpy as np

from pairstream.common.arrays import Floats, Longs
from pairstream.mining import recency
from pairstream.mining.bounded.fold import fold
from pairstream.mining.bounded.merge import merge
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.portable import Segment
from pairstream.mining.counts.summary import Summary
from pairstream.mining.settings import MiningSettings


class Total:
    def __init__(self, settings: MiningSettings, empty: Summary) -> None:
        self._settings = settings
        self._summary = empty
        self._time = 0

    @property
    def items(self) -> int:
        return self._summary.items

    @property
    def pairs(self) -> int:
        return self._summary.pairs

    def summary(self) -> tuple[Summary, int]:
        return self._summary, self._time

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

    def gather(self, segments: list[Segment], now: int) -> None:
        """Add summaries without pruning."""
        self.advance(now)
        added = [
            segment.spread().faded(recency.fade(self._settings, segment.time, now)) for segment in segments
        ]
        if added:
            self._summary = merge([self._summary, merge(added)])

    def relabel(self, new_ids: Longs, items: int) -> None:
        self._summary = self._summary.relabelled(new_ids, items)

    def segments(self) -> list[Segment]:
        return [Segment(self._time, np.arange(self.items), self._summary)]

    def restore(self, segments: list[Segment]) -> None:
        (segment,) = segments
        self._summary = segment.spread()
        self._time = segment.time
