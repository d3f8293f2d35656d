"""The pairs that a fold has kept so far, and how they are cut down to the budget."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pairstream.common.arrays import Ids, Longs, inline, lean_kernel, run_starts, signed
from pairstream.common.intrinsics import prefetch
from pairstream.mining.bounded.grading import (
    BLOCK_SIZE,
    BUCKETS,
    TOP_BUCKET,
    Blocks,
    ItemTable,
    cover,
    fetch_ahead,
    grade,
    new_blocks,
    put,
)
from pairstream.mining.bounded.priorities import Rule
from pairstream.mining.counts.tallies import Tallies, move_tally, read_tally, write_tally

_Buckets: TypeAlias = NDArray[np.uint16]
# The global list gets more of the budget when an item's places are too few to be of use, or more than ample.
_FEW_PLACES = 25
_AMPLE_PLACES = 50
_GLOBAL_SHARES = (0.1, 0.8)
_AHEAD = 48
_CHUNK = 2**16
# The places in `Kept.filled`.
PAIRS, SPILLED = range(2)


class Cutoffs(NamedTuple):
    """A further pair must beat one of these buckets."""

    score: int
    priority: int


class Kept(NamedTuple):
    """Rows come last item first: rare items' pairs tend to score highest, and so raise the cut-offs early."""

    row_size: Ids
    partner: Ids
    tallies: Tallies
    filled: Longs
    blocks: Blocks
    table: ItemTable
    rule: Rule
    bounding: int

    @staticmethod
    def empty(table: ItemTable, room: int, rule: Rule, bounding: int, whole: bool) -> "Kept":
        row_size = np.zeros(len(table), np.uint32)
        partner = np.zeros(room, np.uint32)
        tallies = Tallies.with_room(room, whole)
        return Kept(row_size, partner, tallies, np.zeros(2, np.int64), new_blocks(), table, rule, bounding)

    @property
    def pairs(self) -> int:
        return int(self.filled[PAIRS])

    def in_order(self) -> tuple[Longs, Ids, Tallies]:
        """Turn the pairs, in place, into a summary's `row_start`, `partner` and `tallies`."""
        tallies = self.tallies
        self.partner.resize(self.pairs, refcheck=False)
        tallies.trim(self.pairs, int(self.filled[SPILLED]))
        for values in (self.partner, *([tallies.packed] if len(tallies.packed) else tallies[1:])):
            _reverse(values)
        return run_starts(self.row_size), self.partner, tallies


@inline
def append(kept: Kept, item: int, partner: int, count: float, error: float) -> None:
    at = np.uint64(kept.filled[PAIRS])
    kept.partner[at] = partner
    kept.filled[SPILLED] = write_tally(kept.tallies, signed(at), count, error, kept.filled[SPILLED])
    kept.filled[PAIRS] += 1
    kept.row_size[np.uint64(item)] += 1


def set_levels(kept: Kept) -> None:
    """Let pairs that were kept without a grade raise the levels of their lists."""
    _grade_kept(kept, True, np.empty(0, np.uint16), np.empty(0, np.uint16))


def prune(kept: Kept, first_item: int, budget: int) -> Cutoffs:
    """Come down to the budget. The rows from `first_item` on have been filled."""
    places = float(kept.rule.similar_places)
    spare = max(1 - places / _FEW_PLACES, 1 - _AMPLE_PLACES / places)
    global_places = math.ceil(budget * np.clip(spare, *_GLOBAL_SHARES))
    # The levels have risen since the earlier rows were graded.
    score = np.empty(kept.pairs, np.uint16)
    priority = np.empty(kept.pairs, np.uint16)
    _grade_kept(kept, False, score, priority)
    score_cutoff, ties = _cutoff(score, global_places)
    _promote(score, score_cutoff, ties, priority)
    priority_cutoff, ties = _cutoff(priority, budget)
    _drop_below(kept, first_item, priority, priority_cutoff, ties)
    return Cutoffs(score_cutoff, priority_cutoff)


@lean_kernel
def _grade_kept(kept: Kept, are_new: bool, score: _Buckets, priority: _Buckets) -> None:
    pairs = kept.blocks[0]
    item = len(kept.table)
    left_in_row = 0
    for start in range(0, kept.filled[PAIRS], BLOCK_SIZE):
        size = min(BLOCK_SIZE, kept.filled[PAIRS] - start)
        upcoming = kept.partner[start + size :]
        for at in range(size):
            while not left_in_row:
                item -= 1
                left_in_row = signed(kept.row_size[np.uint64(item)])
            left_in_row -= 1
            fetch_ahead(kept.table, upcoming, 1, at)
            count, error = read_tally(kept.tallies, start + at)
            put(pairs, at, item, kept.partner[np.uint64(start + at)], count, error)
        grade(pairs, size, kept.table, kept.rule, are_new, upcoming)
        for at in range(0 if are_new else size):
            score[np.uint64(start + at)] = pairs.score[at]
            priority[np.uint64(start + at)] = pairs.priority[at]


def _cutoff(buckets: _Buckets, wanted: int) -> tuple[int, int]:
    """The lowest bucket among that many of the highest, and how many of them are in it."""
    return _find_cutoff(buckets, wanted, np.zeros(BUCKETS, np.int64))


@lean_kernel
def _find_cutoff(buckets: _Buckets, wanted: int, histogram: Longs) -> tuple[int, int]:
    for at in range(len(buckets)):
        histogram[buckets[at]] += 1
    cutoff = TOP_BUCKET
    while cutoff and histogram[cutoff] < wanted:
        wanted -= histogram[cutoff]
        cutoff -= 1
    return cutoff, wanted


@lean_kernel
def _promote(score: _Buckets, cutoff: int, ties: int, priority: _Buckets) -> None:
    """Put the global list above every other pair. Among equals, the earlier ones are taken."""
    for at in range(len(score)):
        is_tie = score[at] == cutoff
        ties -= is_tie
        priority[at] |= TOP_BUCKET * ((score[at] > cutoff) | (is_tie & (ties >= 0)))


@lean_kernel
def _drop_below(kept: Kept, first_item: int, priority: _Buckets, cutoff: int, ties: int) -> None:
    table = kept.table
    last = np.uint64(len(priority) - 1)
    start = filled = np.uint64(0)
    spilled = signed(0)
    for item in range(len(table) - 1, first_item - 1, -1):
        stop = start + kept.row_size[item]
        row_start = filled
        for at in range(start, stop):
            soon = min(at + np.uint64(_AHEAD), last)
            prefetch(table, kept.partner[soon] * (priority[soon] <= cutoff))
            is_tie = priority[at] == cutoff
            ties -= is_tie
            if (priority[at] > cutoff) | (is_tie & (ties >= 0)):
                kept.partner[filled] = kept.partner[at]
                spilled = move_tally(kept.tallies, signed(at), signed(filled), spilled)
                filled += np.uint64(1)
            else:
                count, error = read_tally(kept.tallies, signed(at))
                cover(table[item], table[kept.partner[at]], count + error, kept.bounding, kept.rule)
        kept.row_size[item] = filled - row_start
        start = stop
    kept.filled[PAIRS] = filled
    kept.filled[SPILLED] = spilled


def _reverse(values: NDArray[np.generic]) -> None:
    """A chunk at a time, since a reversed copy would raise the peak of memory."""
    half = len(values) // 2
    front = values[:half]
    back = values[::-1][:half]
    for start in range(0, half, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        front[chunk], back[chunk] = back[chunk].copy(), front[chunk].copy()
