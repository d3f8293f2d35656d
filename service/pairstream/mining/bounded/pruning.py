"""The pairs that a fold has kept so far, and how they are cut down to the budget.

Each pair that is dropped raises its two items' error factor and error cap far enough to cover it, so the
summary's bounds stay true whatever is kept.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Floats, Ids, Longs, inline, kernel, lean_kernel
from pairstream.mining.measures import denominator

SUPPORT, BOOST, DROPPED_SHARE, DROPPED_COUNT = range(4)

_Buckets: TypeAlias = NDArray[np.uint16]
_ItemTable: TypeAlias = NDArray[np.float32]
_BUCKETS = 2**16
_LOWEST_BUCKET = int(np.float32(2.0**-44).view(np.int32)) >> 13


class Kept(NamedTuple):
    """Rows come last item first: rare items' pairs tend to score highest, and so raise the cut-offs early.

    `table` has a short line per item, so that a pair costs one cache miss. Single precision is safe there:
    what was dropped is rounded up, and the bounds hold whatever is taken for the supports.
    """

    bounds: Longs
    partner: Ids
    count: Floats  # type: ignore[assignment]
    error: Floats
    score: _Buckets
    boosted: _Buckets
    table: _ItemTable
    measure: int
    bounding: int

    @staticmethod
    def empty(items: int, room: int, measure: int, bounding: int) -> "Kept":
        pairs = np.empty(room, np.uint32), np.empty(room), np.empty(room)
        buckets = np.empty(room, np.uint16), np.empty(room, np.uint16)
        table = np.zeros((items, 4), np.float32)
        return Kept(np.zeros(items + 1, np.int64), *pairs, *buckets, table, measure, bounding)

    def in_order(self) -> tuple[Longs, Ids, Floats, Floats]:
        """Turn the pairs, in place, into a summary's `row_start`, `partner`, `count` and `error`."""
        for values in (self.partner, self.count, self.error):
            values.resize(self.bounds[-1], refcheck=False)
            _reverse(values)
        return self.bounds[-1] - self.bounds[::-1], self.partner, self.count, self.error


@inline
def bucket(value: float) -> int:
    """A score's logarithm in steps of about 0.1%, so that a histogram can rank scores."""
    return min(max(int(np.float32(value).view(np.int32) >> 13) - _LOWEST_BUCKET, 0), _BUCKETS - 1)


@inline
def drop(kept: Kept, item: int, partner: int, upper: float) -> None:
    table = kept.table
    supports = np.float64(table[item, SUPPORT]), np.float64(table[partner, SUPPORT])
    share = _rounded_up(upper / denominator(kept.bounding, supports[0], supports[1]))
    count = _rounded_up(upper)
    _cover(table, item, share, count)
    _cover(table, partner, share, count)


@inline
def _rounded_up(value: float) -> np.float32:
    nearest = np.float32(value)
    return np.int32(nearest.view(np.int32) + (nearest < value)).view(np.float32)


@inline
def _cover(table: _ItemTable, item: int, share: np.float32, count: np.float32) -> None:
    table[item, DROPPED_SHARE] = max(table[item, DROPPED_SHARE], share)
    table[item, DROPPED_COUNT] = max(table[item, DROPPED_COUNT], count)


def prune(kept: Kept, rows: int, budget: int) -> tuple[int, int]:
    """Come down to the budget, and return the score and the boosted of which a further pair must beat one."""
    keep = np.zeros(kept.bounds[rows], np.bool_)
    boosted_cutoff = _mark_highest(kept.boosted, keep, budget // 2)
    score_cutoff = _mark_highest(kept.score, keep, budget - budget // 2)
    _drop_all_but(kept, rows, keep)
    return score_cutoff, boosted_cutoff


@kernel
def _mark_highest(buckets: _Buckets, marks: NDArray[np.bool_], wanted: int) -> int:
    """Mark that many more, the earlier among equals, and return the lowest bucket among them."""
    histogram = np.zeros(_BUCKETS, np.int64)
    for at in range(len(marks)):
        histogram[buckets[at]] += not marks[at]
    cutoff = _BUCKETS - 1
    while histogram[cutoff] < wanted:
        wanted -= histogram[cutoff]
        cutoff -= 1
    for at in range(len(marks)):
        is_tie = (buckets[at] == cutoff) & (not marks[at])
        wanted -= is_tie
        marks[at] |= (buckets[at] > cutoff) | (is_tie & (wanted >= 0))
    return cutoff


@lean_kernel
def _drop_all_but(kept: Kept, rows: int, keep: NDArray[np.bool_]) -> None:
    start = filled = np.uint64(0)
    for row in range(rows):
        stop = np.uint64(kept.bounds[row + 1])
        item = len(kept.table) - 1 - row
        for at in range(start, stop):
            if keep[at]:
                kept.partner[filled] = kept.partner[at]
                kept.score[filled] = kept.score[at]
                kept.boosted[filled] = kept.boosted[at]
                kept.count[filled] = kept.count[at]
                kept.error[filled] = kept.error[at]
                filled += np.uint64(1)
            else:
                drop(kept, item, kept.partner[at], kept.count[at] + kept.error[at])
        kept.bounds[row + 1] = filled
        start = stop


@lean_kernel
def _reverse(values: NDArray[Any]) -> None:
    for at in range(len(values) // 2):
        mirrored = len(values) - 1 - at
        values[at], values[mirrored] = values[mirrored], values[at]
