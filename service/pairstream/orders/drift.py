"""Makes ids be forgotten in about the order of their times, however far apart the partitions are read.

A backlog is read by size and not by time, so a small topic of cancellations gets far ahead of its orders.
An id that is due to be forgotten but among the newest is remembered anew. A partition with too many ids
ahead of the slowest one waits.
"""

import math

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.orders.log import GONE, OLDEST, Log
from pairstream.reading.outcomes import NO_TIME

# Shares of --max-ids. Those not spared go by arrival, so that ids with old times or none get a turn too.
_SPARED = 3 / 4
_WAIT_ABOVE = 1 / 4
_WAIT_UNTIL = 1 / 8
_SAMPLE_SIZE = 1024
_CLOCK_EVENTS = 255


class Drift:
    """Unlike a watermark's, a clock here can go back, because a backfill may begin at any moment."""

    def __init__(self, max_ids: int) -> None:
        self._max_ids = max_ids
        self._has_several_partitions = False
        self._clocks: dict[int, int] = {}
        """Of the partitions that have more to read."""
        self._ahead: set[int] = set()

    def note_unread(self, partitions: set[int] | None) -> None:
        self._has_several_partitions = partitions is not None
        self._clocks = {number: self._clocks.get(number, NO_TIME) for number in partitions or ()}

    def advance(self, partitions: Longs, times: Longs) -> None:
        """A clock is the median of a partition's last times, so a few wild ones move nothing."""
        is_timed = times != NO_TIME
        partitions, times = partitions[is_timed], times[is_timed]
        for number in self._clocks.keys() & np.unique(partitions).tolist():
            last = np.sort(times[partitions == number][-_CLOCK_EVENTS:])
            self._clocks[number] = int(last[len(last) // 2])

    def rows_to_spare(self, log: Log, excess: int) -> Longs:
        """The newest among those that would be the next `excess` to be forgotten."""
        if excess <= 0 or not self._has_several_partitions:
            return np.empty(0, np.int64)
        sample, rows_each = _sample(log)
        most = int(_SPARED * self._max_ids / rows_each)
        limit = sample[-most - 1] if most < len(sample) else NO_TIME
        stop = excess
        while True:
            times = log.stream_times(stop)
            lacking = excess - np.count_nonzero((times <= limit) & (times != GONE))
            if lacking <= 0 or len(times) < stop:
                return np.flatnonzero(times > limit) + int(log.counts[OLDEST])
            stop += max(int(lacking), stop // 4)

    def partitions_ahead(self, log: Log) -> set[int]:
        """Those with too many ids between the slowest partition's clock and their own."""
        sample, rows_each = _sample(log)
        ahead = sample[sample > min(self._clocks.values(), default=math.inf)]
        self._ahead = {
            number
            for number, clock in self._clocks.items()
            if rows_each * np.searchsorted(ahead, clock, "right")
            > self._max_ids * (_WAIT_UNTIL if number in self._ahead else _WAIT_ABOVE)
        }
        return self._ahead


def _sample(log: Log) -> tuple[Longs, int]:
    """Times in ascending order, and how many rows each stands for."""
    rows_each = 1 + int(log.ids.used[0] - log.counts[OLDEST]) // _SAMPLE_SIZE
    return np.sort(log.stream_times(step=rows_each).clip(min=NO_TIME)), rows_each
