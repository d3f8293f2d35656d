"""What leads from an item to all of its pairs, held or waiting."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Flags, Ids, Longs, lean_kernel, signed
from pairstream.common.intrinsics import prefetch
from pairstream.mining.counts.summary import Summary
from pairstream.mining.queries.waiting import AHEAD, LISTED, IndexedBatch

_ALL: Flags = np.empty(0, np.bool_)
# Each takes a quarter of the time of a complete index, and next to none of its memory.
_MOST_PARTIAL_INDEXES = 4


class Positions(NamedTuple):
    """In a summary's `partner`, item i stands at `position[start[i]:start[i + 1]]`."""

    start: Ids
    position: Ids

    @staticmethod
    def none() -> "Positions":
        return Positions(np.zeros(1, np.uint32), np.empty(0, np.uint32))

    @staticmethod
    def of(summary: Summary, wanted: Flags = _ALL) -> "Positions":
        """A counting sort. Each count is kept two places on, and ends one place on as that item's stop."""
        start = np.zeros(summary.items + 2, np.uint32)
        _count_partners(summary.partner, wanted, start)
        position = np.empty(start[-1], np.uint32)
        _place_partners(summary.partner, wanted, start, position)
        return Positions(start[:-1], position)


class Adjacency(NamedTuple):
    """A summary's row has only partners with higher ids. `as_partner` finds an item in the other rows.

    Items that are newer than the summary have no place in its arrays.
    """

    summary: Summary
    as_partner: Positions
    waiting: IndexedBatch

    def pairs_of(self, item: int) -> float:
        """Those that are held, and about as many as its waiting transactions have, repeats included."""
        summary, as_partner, waiting = self
        pairs = 0.0
        if item < summary.items:
            for starts in (summary.row_start, as_partner.start):
                pairs += starts.item(item + 1) - starts.item(item)
        if item < len(waiting.chains):
            pairs += waiting.chains.item(item, LISTED) * len(waiting.items) / waiting.size
        return pairs


class PartnerIndex:
    """Indexes one summary, for all of its views: only the items that rankings of pairs need, or else all."""

    def __init__(self) -> None:
        self.complete: Positions | None = None
        self._partial: tuple[Flags, Positions] | None = None
        self._partial_indexes = 0

    def of_all(self, summary: Summary) -> Positions:
        if self.complete is None:
            self._partial = None
            self.complete = Positions.of(summary)
        return self.complete

    def covering(self, summary: Summary, needed: Longs, likely: Longs) -> Positions:
        """If it has to be built anew, it also gets those items that are `likely` to be needed next."""
        if self.complete is not None:
            return self.complete
        partial = self._partial
        if partial is None or not partial[0][needed[needed < summary.items]].all():
            self._partial_indexes += 1
            if self._partial_indexes > _MOST_PARTIAL_INDEXES:
                return self.of_all(summary)
            wanted = np.zeros(summary.items, np.bool_)
            for items in (needed, likely):
                wanted[items[items < summary.items]] = True
            partial = self._partial = wanted, Positions.of(summary, wanted)
        return partial[1]


@lean_kernel
def _count_partners(partners: Ids, wanted: Flags, start: Ids) -> None:
    for item in partners:
        if not len(wanted) or wanted[item]:
            start[item + 2] += 1
    for item in range(len(start) - 1):
        start[item + 1] += start[item]


@lean_kernel
def _place_partners(partners: Ids, wanted: Flags, start: Ids, position: Ids) -> None:
    last = len(partners) - 1
    for at in range(len(partners)):
        item = partners[at]
        if not len(wanted):
            prefetch(start, signed(partners[min(at + 2 * AHEAD, last)]) + 1)
            prefetch(position, signed(start[partners[min(at + AHEAD, last)] + 1]))
        elif not wanted[item]:
            continue
        position[start[item + 1]] = at
        start[item + 1] += 1
