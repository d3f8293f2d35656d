"""Keeps ids from being forgotten while a slower partition may still hold an earlier message for them.

A backlog is read by size and not by time, so a small topic of cancellations gets far ahead of its orders.
Ids that are ahead of the slowest partition are remembered anew, and a partition with too many of them waits.
"""

import math

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.formats.messages.orders.log import GONE
from pairstream.formats.messages.outcomes import NO_TIME

# Shares of --max-ids. At most half are spared, since the slowest partition may be stuck or have wrong times.
_MOST_SPARED = 1 / 2
_WAIT_ABOVE = 1 / 4
_WAIT_UNTIL = 1 / 8
_SAMPLE_SIZE = 1024
_CLOCK_EVENTS = 15


class Drift:
    """`latest` is always the time of each row of the log, in the order of forgetting.

    Unlike a watermark's, a clock here can go back, because a backfill may begin at any moment.
    """

    def __init__(self, max_ids: int) -> None:
        self._max_ids = max_ids
        self._unread: set[int] = set()
        self._clocks: dict[int, int] = {}
        self._ahead: set[int] = set()

    @property
    def _slowest(self) -> float:
        """The time before which nothing is left to read."""
        return min((self._clocks.get(number, NO_TIME) for number in self._unread), default=math.inf)

    def note_unread(self, partitions: set[int]) -> None:
        self._unread = partitions
        self._clocks = {number: clock for number, clock in self._clocks.items() if number in partitions}

    def advance(self, partitions: Longs, times: Longs) -> None:
        """A clock is the median of a partition's last few times, so a wild one moves nothing."""
        is_timed = times != NO_TIME
        partitions, times = partitions[is_timed], times[is_timed]
        for number in np.unique(partitions).tolist():
            last = np.sort(times[partitions == number][-_CLOCK_EVENTS:])
            self._clocks[number] = int(last[len(last) // 2])

    def rows_to_spare(self, latest: Longs, excess: int) -> Longs:
        """The places of those that are ahead, and would be among the next `excess` to be forgotten."""
        if excess <= 0 or self._slowest == math.inf:
            return np.empty(0, np.int64)
        sample, rows_each = _sample(latest)
        most = int(_MOST_SPARED * self._max_ids / rows_each)
        limit = max(self._slowest, sample[-most - 1] if most < len(sample) else NO_TIME)
        stop = excess
        while True:
            is_spared = latest[:stop] > limit
            lacking = excess - np.count_nonzero(~is_spared & (latest[:stop] != GONE))
            if lacking <= 0 or stop >= len(latest):
                return np.flatnonzero(is_spared)
            stop += max(int(lacking), stop // 4)

    def partitions_ahead(self, latest: Longs) -> set[int]:
        """Those with too many ids between the slowest partition's clock and their own."""
        sample, rows_each = _sample(latest)
        ahead = sample[sample > self._slowest]
        self._ahead = {
            number
            for number, clock in self._clocks.items()
            if rows_each * np.searchsorted(ahead, clock, "right")
            > self._max_ids * (_WAIT_UNTIL if number in self._ahead else _WAIT_ABOVE)
        }
        return self._ahead


def _sample(latest: Longs) -> tuple[Longs, int]:
    """Times in ascending order, and how many rows each stands for."""
    rows_each = 1 + len(latest) // _SAMPLE_SIZE
    return np.sort(latest[::rows_each].clip(min=NO_TIME)), rows_each
