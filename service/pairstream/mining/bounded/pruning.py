"""The pairs that a fold has kept so far, and how they are cut down to the budget.

Each pair that is dropped raises its two items' error factor and error cap far enough to cover it, so the
summary's bounds stay true whatever is kept.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Flags, Floats, Ids, Longs, inline, kernel, lean_kernel, signed
from pairstream.common.intrinsics import prefetch
from pairstream.mining.bounded.combined import AHEAD
from pairstream.mining.bounded.priorities import ItemTable, priority, raise_levels, scores
from pairstream.mining.measures import denominator

_Buckets: TypeAlias = NDArray[np.uint16]
_BUCKETS = 2**16
_BUCKETS_PER_DOUBLING = 512
# The global list gets more of the budget when an item's places are too few to be of use, or more than ample.
_FEW_PLACES = 25
_AMPLE_PLACES = 50
_GLOBAL_SHARES = (0.1, 0.8)


class Cutoffs(NamedTuple):
    """A further pair must beat one of these buckets."""

    score: int
    priority: int


class Kept(NamedTuple):
    """Rows come last item first: rare items' pairs tend to score highest, and so raise the cut-offs early."""

    bounds: Longs
    partner: Ids
    count: Floats  # type: ignore[assignment]
    error: Floats
    score: _Buckets
    priority: _Buckets
    table: ItemTable
    measure: int
    bounding: int

    @staticmethod
    def empty(table: ItemTable, room: int, measure: int, bounding: int) -> "Kept":
        pairs = np.zeros(room + AHEAD, np.uint32), np.empty(room), np.empty(room)
        buckets = np.empty(room, np.uint16), np.empty(room, np.uint16)
        return Kept(np.zeros(len(table) + 1, np.int64), *pairs, *buckets, table, measure, bounding)

    def in_order(self) -> tuple[Longs, Ids, Floats, Floats]:
        """Turn the pairs, in place, into a summary's `row_start`, `partner`, `count` and `error`."""
        for values in (self.partner, self.count, self.error):
            values.resize(self.bounds[-1], refcheck=False)
            _reverse(values)
        return self.bounds[-1] - self.bounds[::-1], self.partner, self.count, self.error


def prune(kept: Kept, rows: int, budget: int, places: float) -> Cutoffs:
    """Come down to the budget. `places` is how many an ordinary item is due."""
    spare = max(1 - places / _FEW_PLACES, 1 - _AMPLE_PLACES / places)
    global_places = math.ceil(budget * np.clip(spare, *_GLOBAL_SHARES))
    # The levels have risen since the earlier rows were graded.
    grade_rows(kept, rows, False)
    keep = np.zeros(kept.bounds[rows], np.bool_)
    score_cutoff = _mark_highest(kept.score, keep, global_places)
    priority_cutoff = _mark_highest(kept.priority, keep, budget - global_places)
    _drop_all_but(kept, rows, keep)
    return Cutoffs(score_cutoff, priority_cutoff)


@inline
def _bucket(logarithm: float) -> int:
    """In steps of about 0.1%, so that a histogram can rank scores."""
    return min(max(int(logarithm * np.float32(_BUCKETS_PER_DOUBLING)) + _BUCKETS // 2, 0), _BUCKETS - 1)


@inline
def grade_row(kept: Kept, item: int, start: int, stop: int, is_new: bool) -> None:
    """Set the buckets of a row's pairs. New pairs also raise the levels of their lists."""
    table = kept.table
    own = table[item]
    for at in range(np.uint64(start), np.uint64(stop)):
        prefetch(table, kept.partner[at + np.uint64(AHEAD)])
        other = table[kept.partner[at]]
        score, similar, common_for_own, common_for_other = scores(
            kept.measure, own, other, kept.count[at], kept.error[at]
        )
        if is_new:
            raise_levels(own, similar, common_for_own)
            raise_levels(other, similar, common_for_other)
        kept.score[at] = _bucket(score)
        best = max(priority(own, similar, common_for_own), priority(other, similar, common_for_other))
        kept.priority[at] = _bucket(best)


@lean_kernel
def grade_rows(kept: Kept, rows: int, are_new: bool) -> None:
    for row in range(rows):
        grade_row(kept, len(kept.table) - 1 - row, kept.bounds[row], kept.bounds[row + 1], are_new)


@inline
def screen_row(kept: Kept, item: int, start: int, stop: int, cutoffs: Cutoffs) -> int:
    """Drop a new row's pairs that beat no cut-off, and return where it then stops."""
    for at in range(start, min(start + AHEAD, stop)):
        prefetch(kept.table, kept.partner[at])
    grade_row(kept, item, start, stop, True)
    filled = np.uint64(start)
    for at in range(np.uint64(start), np.uint64(stop)):
        if kept.score[at] > cutoffs.score or kept.priority[at] > cutoffs.priority:
            _move(kept, at, filled)
            filled += np.uint64(1)
        else:
            _drop(kept, item, at)
    return signed(filled)


@inline
def _move(kept: Kept, source: int, target: np.uint64) -> None:
    kept.partner[target] = kept.partner[source]
    kept.count[target] = kept.count[source]
    kept.error[target] = kept.error[source]


@inline
def _drop(kept: Kept, item: int, at: int) -> None:
    one, other = kept.table[item], kept.table[kept.partner[at]]
    upper = kept.count[at] + kept.error[at]
    share = _rounded_up(
        upper / denominator(kept.bounding, np.float64(one.support), np.float64(other.support))
    )
    _cover(one, share, _rounded_up(upper))
    _cover(other, share, _rounded_up(upper))


@inline
def _rounded_up(value: float) -> np.float32:
    nearest = np.float32(value)
    return np.int32(nearest.view(np.int32) + (nearest < value)).view(np.float32)


@inline
def _cover(record: Any, share: np.float32, count: np.float32) -> None:
    record.dropped_share = max(record.dropped_share, share)
    record.dropped_count = max(record.dropped_count, count)


@kernel
def _mark_highest(buckets: _Buckets, marks: Flags, wanted: int) -> int:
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
def _drop_all_but(kept: Kept, rows: int, keep: Flags) -> None:
    start = filled = np.uint64(0)
    for row in range(rows):
        stop = np.uint64(kept.bounds[row + 1])
        for at in range(start, stop):
            prefetch(kept.table, kept.partner[at + np.uint64(AHEAD)])
            if keep[at]:
                _move(kept, at, filled)
                filled += np.uint64(1)
            else:
                _drop(kept, len(kept.table) - 1 - row, at)
        kept.bounds[row + 1] = filled
        start = stop


@lean_kernel
def _reverse(values: NDArray[Any]) -> None:
    for at in range(len(values) // 2):
        mirrored = len(values) - 1 - at
        values[at], values[mirrored] = values[mirrored], values[at]
